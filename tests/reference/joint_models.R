# Writes joint_models.json: both joint models fitted by OpenMx and, where all endpoints are continuous, by lavaan.
suppressPackageStartupMessages({
  library(lavaan)
  library(OpenMx)
})
source("common.R")
mxOption(key = "Number of Threads", value = 1)
trial <- read.csv("synthetic_complete.csv")

design_of <- function(covariates) {
  design <- model.matrix(reformulate(c("arm", covariates)), transform(trial, age = (age - 55) / 10))
  design[, -1, drop = FALSE]
}

fit_lavaan <- function(endpoints, covariates) {
  design <- design_of(covariates)
  data <- cbind(scale(trial[endpoints]), design)
  sds <- sapply(trial[endpoints], sd)
  regress <- function(terms) if (length(terms)) paste(endpoints, "~", paste(terms, collapse = " + "))
  fit <- function(lines, ...) {
    sem(paste(lines, collapse = "\n"), data, meanstructure = TRUE, information = "observed", ...)
  }
  one_factor <- fit(std.lv = TRUE, c(
    paste0("common =~ loading * ", paste(endpoints, collapse = " + ")), "common ~ gamma * arm",
    regress(colnames(design)[-1]), "effect := loading * gamma"
  ))
  effect <- subset(parameterEstimates(one_factor), label == "effect")
  summarize <- function(model) {
    list(log_likelihood = logLik(model)[1] - nrow(trial) * sum(log(sds)), n_parameters = length(coef(model)))
  }
  effects <- effect_table(c(mean_difference = effect$est * sds[[1]]), effect$se * sds[[1]])
  list(sem = c(summarize(one_factor), list(effects = effects)), saturated = summarize(fit(regress(colnames(design)))))
}

# Continuous endpoints are standardized. A categorical one has intercept 0, free thresholds and latent variance 1.
openmx_model <- function(endpoints, design, is_sem) {
  p <- length(endpoints)
  continuous <- sapply(trial[endpoints], type_of) == "continuous"
  data <- data.frame(lapply(trial[endpoints], function(y) {
    if (type_of(y) == "continuous") as.vector(scale(y)) else mxFactor(y, sort(unique(y)))
  }), design)
  cuts <- lapply(data[endpoints[!continuous]], function(y) head(qnorm(cumsum(table(y)) / length(y)), -1))
  cuts <- do.call(cbind, lapply(cuts, function(values) unname(values[seq_len(max(lengths(cuts)))])))
  correlations <- cor(trial[endpoints])
  own_slope <- matrix(c(rep(!is_sem, p), rep(TRUE, p * (ncol(design) - 1))), p)
  structure <- if (is_sem) list(
    mxMatrix("Full", p, 1, TRUE, 0.6 * sign(correlations[, 1]), name = "loadings"),
    mxMatrix("Full", 1, 1, TRUE, 0.5, name = "shift"),
    mxMatrix("Full", p, 1, continuous, 1, name = "variances"),
    mxMatrix("Full", 1, ncol(design), FALSE, as.numeric(colnames(design) == "arm"), name = "isArm"),
    mxAlgebra(slopes + loadings %*% shift %*% isArm, name = "coefficients"),
    mxAlgebra(loadings %*% t(loadings) + vec2diag(variances - loadings^2), name = "covariance")
  ) else list(
    mxAlgebra(slopes, name = "coefficients"),
    mxMatrix("Symm", p, p, !diag(!continuous), correlations, name = "covariance")
  )
  mxModel(
    "joint", mxData(data, "raw"), structure,
    mxMatrix("Full", p, 1, continuous, 0, name = "intercepts"),
    mxMatrix("Full", p, ncol(design), own_slope, 0, name = "slopes"),
    mxMatrix("Full", ncol(design), 1, FALSE, labels = paste0("data.", colnames(design)), name = "row"),
    mxAlgebra(t(intercepts + coefficients %*% row), name = "means"),
    if (length(cuts)) {
      mxMatrix("Full", nrow(cuts), ncol(cuts), !is.na(cuts), cuts, dimnames = dimnames(cuts), name = "cuts")
    },
    if (length(cuts)) {
      mxExpectationNormal("covariance", "means", endpoints, thresholds = "cuts", threshnames = endpoints[!continuous])
    } else {
      mxExpectationNormal("covariance", "means", endpoints)
    },
    # Conditioning on the categorical endpoints instead would be an approximation.
    mxFitFunctionML(jointConditionOn = "continuous")
  )
}

primary_effects <- function(model, primary, design) {
  coefficients <- mxEval(coefficients, model, compute = TRUE)[1, ]
  if (type_of(primary) == "continuous") return(c(mean_difference = coefficients[1] * sd(primary)))
  cuts <- na.omit(model$cuts$values[, 1])
  probabilities <- function(arm) {
    design[, "arm"] <- arm
    diff(c(0, sapply(cuts, function(cut) mean(pnorm(cut - design %*% coefficients))), 1))
  }
  c(contrasts_of(probabilities(0), probabilities(1)), probit_coefficient = coefficients[1])
}

# With three categorical endpoints OpenMx's integrals are too rough to differentiate twice (standard errors move by
# 1%). The information then comes from this likelihood instead, which integrates the factor out on a grid.
grid_log_likelihood <- function(model, endpoints, design) {
  grid <- seq(-7, 7, 0.25)
  loadings <- model$loadings$values
  means <- design %*% t(model$slopes$values + loadings %*% model$shift$values %*% model$isArm$values)
  given_factor <- lapply(seq_along(endpoints), function(j) {
    y <- model$data$observed[[endpoints[j]]]
    centre <- outer(model$intercepts$values[j] + means[, j], loadings[j] * grid, "+")
    sd <- sqrt(model$variances$values[j] - loadings[j]^2)
    if (!is.factor(y)) return(dnorm(y - centre, 0, sd))
    limits <- c(-Inf, na.omit(model$cuts$values[, endpoints[j]]), Inf)
    pnorm((limits[as.integer(y) + 1] - centre) / sd) - pnorm((limits[as.integer(y)] - centre) / sd)
  })
  sum(log(Reduce(`*`, given_factor) %*% dnorm(grid) * 0.25))
}

fit_openmx <- function(endpoints, covariates) {
  design <- design_of(covariates)
  sds <- sapply(trial[endpoints], function(y) if (type_of(y) == "continuous") sd(y) else 1)
  is_rough <- sum(sapply(trial[endpoints], type_of) != "continuous") > 2
  fit <- function(is_sem) {
    model <- mxOption(openmx_model(endpoints, design, is_sem), "mvnRelEps", 1e-5)
    if (!is_sem || is_rough) model <- mxOption(mxOption(model, "Calculate Hessian", "No"), "Standard Errors", "No")
    model <- mxRun(model, silent = TRUE)
    stopifnot(model$output$status$code == 0)
    model
  }
  summarize <- function(model) {
    list(log_likelihood = -model$output$fit / 2 - nrow(trial) * sum(log(sds)), n_parameters = length(coef(model)))
  }
  one_factor <- fit(TRUE)
  best <- coef(one_factor)
  moved_to <- function(values) omxSetParameters(one_factor, names(best), values = values)
  effects_at <- function(values) primary_effects(moved_to(values), trial[[endpoints[1]]], design)
  on_grid <- function(values) grid_log_likelihood(moved_to(values), endpoints, design)
  stopifnot(abs(on_grid(best) + one_factor$output$fit / 2) < 0.001)
  covariance <- if (is_rough) solve(-optimHess(best, on_grid)) else vcov(one_factor)
  jacobian <- numDeriv::jacobian(effects_at, best, method = "simple", method.args = list(eps = 1e-6))
  effects <- effect_table(effects_at(best), sqrt(diag(jacobian %*% covariance %*% t(jacobian))))
  list(sem = c(summarize(one_factor), list(effects = effects)), saturated = summarize(fit(FALSE)))
}

endpoint_sets <- list(
  continuous = c("walk", "marker", "score"),
  binary_primary = c("response", "marker", "score"),
  ordinal_primary = c("grade", "walk", "marker", "score"),
  two_categorical = c("walk", "relapse", "pain"),
  three_categorical = c("response", "relapse", "pain", "marker")
)
cases <- list()
for (name in names(endpoint_sets)) {
  for (covariates in list(character(), c("age", "site"))) {
    endpoints <- endpoint_sets[[name]]
    programs <- c(list(OpenMx = fit_openmx), if (name == "continuous") list(lavaan = fit_lavaan))
    for (program in names(programs)) {
      case <- paste(c(name, if (length(covariates)) "adjusted", program), collapse = "-")
      message(case)
      fits <- programs[[program]](endpoints, covariates)
      cases[[case]] <- c(list(endpoints = lapply(trial[endpoints], type_of), covariates = I(covariates)), fits)
    }
  }
}
save_reference(list(cases = cases), "joint_models.json", c("OpenMx", "lavaan"))
