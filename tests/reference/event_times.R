# The description of the supraclavicular trial's two censored times, by the survival package.
library(survival)
source("common.R")
trial <- read.csv("../../sample_data/supraclavicular.csv")
horizon <- 15

describe <- function(time, censored) {
  by_arm <- function(rows) {
    fit <- survfit(Surv(time[rows], !censored[rows]) ~ 1)
    reverse <- survfit(Surv(time[rows], censored[rows]) ~ 1)
    table <- summary(fit, rmean = horizon)$table
    at <- summary(fit, times = seq(0, 40, 10), extend = TRUE)
    list(
      events = table[["events"]], median_time = table[["median"]], restricted_mean = table[["rmean"]],
      median_follow_up = summary(reverse)$table[["median"]], at_risk = at$n.risk, survival = at$surv
    )
  }
  test <- survdiff(Surv(time, !censored) ~ trial$group)
  list(
    treated = by_arm(trial$group == 2), control = by_arm(trial$group == 1),
    log_rank = list(statistic = test$chisq, p_value = pchisq(test$chisq, 1, lower.tail = FALSE))
  )
}

save_reference(
  list(
    onset_sensory = describe(trial$onset_sensory, trial$nerve_block_censor == 1),
    med_duration = describe(trial$med_duration, trial$med_censor == 1)
  ),
  "event_times.json", "survival"
)
