# Writes saturated.json: the saturated estimates from lm, glm and MASS::polr, with and without covariates.
# Standard errors are the infinitesimal jackknife's (the sandwich), with the small-sample factors of `inflation`.
source("common.R")
trial <- read.csv("synthetic_complete.csv")
in_arm <- function(value) transform(trial, arm = value)

continuous_effects <- function(formula, weights) {
  c(mean_difference = coef(do.call(lm, list(formula, trial, weights = weights)))[["arm"]])
}

binary_effects <- function(formula, weights) {
  fit <- function(link) {
    do.call(glm, list(formula, quasibinomial(link), trial, weights, control = list(epsilon = 1e-14, maxit = 100)))
  }
  logistic <- fit("logit")
  risks <- sapply(0:1, function(arm) weighted.mean(predict(logistic, in_arm(arm), "response"), weights))
  contrasts <- contrasts_of(c(1 - risks[1], risks[1]), c(1 - risks[2], risks[2]))
  c(contrasts, probit_coefficient = coef(fit("probit"))[["arm"]])
}

ordinal_effects <- function(formula, weights) {
  arguments <- list(update(formula, factor(.) ~ .), trial, weights, method = "probit", control = list(reltol = 1e-15))
  fit <- suppressWarnings(do.call(MASS::polr, arguments)) # its starting values complain of fractional weights
  residuals <- outer(trial$grade, sort(unique(trial$grade)), "==") - fitted(fit)
  probabilities <- function(arm) {
    standardized <- apply(predict(fit, in_arm(arm), type = "probs"), 2, weighted.mean, weights)
    standardized + apply(residuals, 2, weighted.mean, weights * (trial$arm == arm))
  }
  c(contrasts_of(probabilities(0), probabilities(1)), probit_coefficient = coef(fit)[["arm"]])
}

# Without covariates each arm's part is scaled as in Welch's test, unless the endpoint is binary. With them it is HC2
# for a continuous endpoint, and HC3 for the others.
inflation <- function(formula, primary) {
  type <- type_of(trial[[primary]])
  design <- model.matrix(formula, trial)
  if (ncol(design) == 2) {
    arm_size <- ave(trial$arm, trial$arm, FUN = length)
    return(if (type == "binary") 1 else arm_size / (arm_size - 1))
  }
  (1 - hatvalues(lm(formula, trial)))^(if (type == "continuous") -1 else -2)
}

summarize <- function(primary, effects_of, covariates) {
  formula <- reformulate(c("arm", sub("age", "I((age - 55) / 10)", covariates)), primary)
  ones <- rep(1, nrow(trial))
  influence <- do.call(rbind, lapply(seq_along(ones), function(i) {
    (effects_of(formula, replace(ones, i, 1.05)) - effects_of(formula, replace(ones, i, 0.95))) / 0.1
  }))
  # Arm sizes are fixed. Only the adjusted least squares variance takes no account of that.
  if (type_of(trial[[primary]]) != "continuous") influence <- influence - apply(influence, 2, ave, trial$arm)
  list(
    endpoints = lapply(trial[c(primary, "marker", "score")], type_of), covariates = I(covariates),
    effects = effect_table(effects_of(formula, ones), sqrt(colSums(inflation(formula, primary) * influence^2)))
  )
}

effects <- list(walk = continuous_effects, response = binary_effects, grade = ordinal_effects)
cases <- list()
for (primary in names(effects)) {
  type <- type_of(trial[[primary]])
  cases[[type]] <- summarize(primary, effects[[primary]], character())
  cases[[paste0(type, "-adjusted")]] <- summarize(primary, effects[[primary]], c("age", "site"))
}
stopifnot(all.equal(cases$continuous$effects$mean_difference$std_error, t.test(walk ~ arm, trial)$stderr, 1e-5))

# The first 30 participants, where the degrees of freedom matter. CR2 with clusters of one is HC2.
few <- head(trial, 30)
ancova <- lm(walk ~ arm + age + site, few)
test <- clubSandwich::coef_test(ancova, "CR2", cluster = seq_len(30), coefs = "arm")
limits <- clubSandwich::conf_int(ancova, "CR2", cluster = seq_len(30), coefs = "arm")
small <- list(std_error = test$SE, conf_low = limits$CI_L, conf_high = limits$CI_U, p_value = test$p_Satt)
save_reference(list(cases = cases, small_ancova = small), "saturated.json", c("MASS", "clubSandwich"))
