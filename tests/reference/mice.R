# Writes mice.json and synthetic_stacked.csv: Rubin's rules, and imputation within arm, by the package mice.
suppressPackageStartupMessages(library(mice))
source("common.R")
set.seed(31)
trial <- transform(read.csv("synthetic_incomplete.csv"), response = factor(response))
IMPUTATIONS <- 400

rubin <- function(estimates, variances, complete_df) {
  pooled <- pool.scalar(estimates, variances, n = complete_df, k = 0)
  list(
    estimate = pooled$qbar, variance = pooled$t, degrees_of_freedom = pooled$df,
    fraction_missing_information = pooled$fmi
  )
}

rules_case <- function(estimates, variances, complete_df) {
  list(
    estimates = estimates, variances = variances, complete_df = complete_df,
    pooled = rubin(estimates, variances, complete_df)
  )
}

# The difference in means or risks, pooled. A mean's variance divides by n - 1 and a proportion's by n.
pooled_difference <- function(completed, primary) {
  each <- sapply(completed, function(data) {
    arms <- split(as.numeric(data[[primary]]), data$arm)
    variances <- sapply(arms, var) * if (is.factor(data[[primary]])) 1 - 1 / lengths(arms) else 1
    c(diff(sapply(arms, mean)), sum(variances / lengths(arms)))
  })
  c(rubin(each[1, ], each[2, ], nrow(trial) - 2), between_variance = var(each[1, ]))
}

imputed_within_arm <- function(primary, binary_method) {
  chains <- lapply(split(trial[c(primary, "marker", "score", "age")], trial$arm), function(arm) {
    mice(arm, IMPUTATIONS, defaultMethod = c("norm", binary_method, "polyreg", "polr"), printFlag = FALSE)
  })
  lapply(seq_len(IMPUTATIONS), function(i) {
    rbind(cbind(complete(chains[[1]], i), arm = 0), cbind(complete(chains[[2]], i), arm = 1))
  })
}

rules <- list(
  typical = rules_case(rnorm(5, 2, 0.3), rchisq(5, 20) / 80, 97),
  two_imputations = rules_case(c(0.1, 0.4), c(0.01, 0.02), 10),
  large_sample = rules_case(rnorm(20), rchisq(20, 50) / 10, Inf),
  identical_estimates = rules_case(rep(0.25, 4), c(1, 2, 3, 4), 48),
  mostly_missing = rules_case(rnorm(10, sd = 30), rep(1, 10), 238)
)
primaries <- setNames(nm = c("walk", "response"))
chained <- lapply(primaries, function(primary) pooled_difference(imputed_within_arm(primary, "logreg.boot"), primary))
# The default method adds pseudo-observations, half of them events, which pull each arm's risk towards one half.
augmented <- pooled_difference(imputed_within_arm("response", "logreg"), "response")

predictors <- make.predictorMatrix(trial)
predictors[, "id"] <- 0
stacked <- mice(trial, 3, predictorMatrix = predictors, printFlag = FALSE)
write.csv(complete(stacked, "long", include = TRUE), "synthetic_stacked.csv")
provided <- lapply(primaries, function(primary) pooled_difference(complete(stacked, "all"), primary))

values <- list(rules = rules, imputations = IMPUTATIONS, chained = chained, augmented = augmented, provided = provided)
save_reference(values, "mice.json", "mice")
