# Writes synthetic_times.csv, and survival.json: what the package survival gives for it.
# The times are whole numbers with heavy ties, some are zero, and the longest in one arm is an event.
source("common.R")
library(survival)
set.seed(14)
n <- 150
trial <- data.frame(arm = rep(0:1, c(85, 65)), age = round(rnorm(n), 2), site = sample(c("a", "b", "c"), n, TRUE))
event_time <- rweibull(n, 0.8 + 0.6 * trial$arm, 12 * exp(0.4 * trial$arm - 0.5 * trial$age))
censoring <- runif(n, 0, 45)
trial$time <- floor(pmin(event_time, censoring))
trial$event <- as.integer(event_time <= censoring)
trial$event[which.max(trial$time)] <- 1
write.csv(trial, "synthetic_times.csv", row.names = FALSE)
horizon <- 15

cox <- coxph(Surv(time, event) ~ arm, trial, robust = TRUE, control = coxph.control(eps = 1e-11))
curves <- survfit(Surv(time, event) ~ arm, trial)
at_horizon <- summary(curves, times = horizon)
means <- summary(curves, rmean = horizon)$table
risks <- 1 - at_horizon$surv
unadjusted <- effect_table(
  c(
    hazard_ratio = coef(cox)[["arm"]], risk_difference = diff(risks), risk_ratio = diff(log(risks)),
    rmst_difference = unname(diff(means[, "rmean"]))
  ),
  sqrt(c(vcov(cox), sum(at_horizon$std.err^2), sum((at_horizon$std.err / risks)^2), sum(means[, "se(rmean)"]^2)))
)

# Augmentation: the mean over everyone of each arm's regression of its pseudo-values on the covariates.
standardized <- function(values) {
  sapply(0:1, function(own) mean(predict(lm(values ~ age + site, cbind(trial, values)[trial$arm == own, ]), trial)))
}
in_arm <- function(type) {
  unsplit(lapply(split(trial, trial$arm), function(own) {
    drop(pseudo(do.call(survfit, list(Surv(time, event) ~ 1, own)), horizon, type))
  }), trial$arm)
}
# For the hazard ratio, the score equals what the covariates' imbalance predicts of its residuals.
score <- function(beta) {
  residuals(coxph(Surv(time, event) ~ arm, trial, init = beta, control = coxph.control(iter.max = 0)), "score")
}
residual <- score(coef(cox))
imbalance <- sum(table(trial$arm) * (tapply(residual, trial$arm, mean) - standardized(residual)))
adjusted <- list(
  hazard_ratio = uniroot(function(beta) sum(score(beta)) - imbalance, c(-3, 3), tol = 1e-12)$root,
  risk_difference = -diff(standardized(in_arm("surv"))),
  rmst_difference = diff(standardized(in_arm("rmst")))
)
save_reference(list(horizon = horizon, unadjusted = unadjusted, adjusted = adjusted), "survival.json", "survival")
