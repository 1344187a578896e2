# Makes a synthetic trial of 99, and the posterior of `bayes` for three analyses of it by JAGS. Needs rjags and posterior.
# JAGS has no latent values here: it sums the exact likelihood, as regressions of each endpoint on those before it.
source("common.R")
set.seed(16)
n <- 99
d <- data.frame(arm = rep(0:1, length.out = n), age = round(rnorm(n, 60, 9)))
common <- rnorm(n) + 0.7 * d$arm
d$a <- round(0.8 * common + 0.6 * rnorm(n) + 0.02 * d$age, 3)
d$b <- round(0.6 * common + 0.8 * rnorm(n) + 0.3 * d$arm, 3)
d$y <- round(0.6 * common + 0.8 * rnorm(n) - 0.3 * d$arm, 3)
d$rare <- as.integer(0.7 * common + 0.7 * rnorm(n) > 1.65)
d$grade <- findInterval(0.6 * common + 0.8 * rnorm(n) + 0.05 * (d$age - 60), c(-0.6, 0.3, 1.3))
write.csv(d, "synthetic_bayes.csv", row.names = FALSE, quote = FALSE)

# The columns are arm, a, b, then the primary endpoint. L is the Cholesky factor of their correlations.
shared <- "
  misfit ~ dnorm(0, 1 / 0.1^2) T(0, )
  for (j in 1:4) { loading[j] ~ dunif(-1, 1) }
  for (j in 2:4) { for (k in 1:(j - 1)) {
    departure[j, k] ~ dnorm(0, 1)
    rho[j, k] <- loading[j] * loading[k] + misfit * departure[j, k]
  } }
  for (j in 2:4) { L[j, 1] <- rho[j, 1] }
  for (j in 3:4) { L[j, 2] <- (rho[j, 2] - L[j, 1] * L[2, 1]) / L[2, 2] }
  L[4, 3] <- (rho[4, 3] - L[4, 1] * L[3, 1] - L[4, 2] * L[3, 2]) / L[3, 3]
  for (j in 2:4) {
    left[j] <- 1 - sum(L[j, 1:(j - 1)]^2)
    L[j, j] <- sqrt(max(left[j], 1e-6))
  }
  possible ~ dbern(step(min(left[2:4])))
  for (j in 2:4) { log_sd[j] ~ dunif(-5, 5); sd[j] <- exp(log_sd[j]) }
  for (j in 2:3) { for (k in 1:2) { slope[j, k] ~ dunif(-10, 10) } }
  mean_a <- slope[2, 1] + slope[2, 2] * x + sd[2] * L[2, 1] * arm
  e2 <- (a - mean_a) / (sd[2] * L[2, 2])
  mean_b <- slope[3, 1] + slope[3, 2] * x + sd[3] * (L[3, 1] * arm + L[3, 2] * e2)
  e3 <- (b - mean_b) / (sd[3] * L[3, 3])
  given <- L[4, 1] * arm + L[4, 2] * e2 + L[4, 3] * e3
  for (i in 1:n) {
    a[i] ~ dnorm(mean_a[i], 1 / (sd[2] * L[2, 2])^2)
    b[i] ~ dnorm(mean_b[i], 1 / (sd[3] * L[3, 3])^2)
  }"
continuous <- "
  intercept ~ dunif(-10, 10)
  mean_y <- intercept + sd[4] * given
  for (i in 1:n) { y[i] ~ dnorm(mean_y[i], 1 / (sd[4] * L[4, 4])^2) }"
binary <- "
  intercept ~ dnorm(0, 1 / 2.5^2)
  for (i in 1:n) { y[i] ~ dbern(phi((intercept + given[i]) / L[4, 4])) }"
ordinal <- "
  intercept ~ dnorm(0, 1 / 2.5^2)
  own_slope ~ dnorm(0, 1 / 2.5^2)
  for (k in 1:2) { width[k] ~ dgamma(1 / 2, 1 / 4) }
  cut <- c(0, width[1], width[1] + width[2]) - (width[1] + width[2]) / 2
  bounds <- c(-100, cut, 100)
  index <- intercept + own_slope * x + given
  for (i in 1:n) {
    one[i] ~ dbern(phi((bounds[y[i] + 2] - index[i]) / L[4, 4]) - phi((bounds[y[i] + 1] - index[i]) / L[4, 4]))
  }"

unit <- function(values) (values - mean(values)) / sqrt(mean((values - mean(values))^2))

posterior_of <- function(likelihood, y, x, watched, effects) {
  residual <- resid(lm(d$arm ~ x))
  arm_sd <- sqrt(mean(residual^2))
  data <- list(n = n, arm = residual / arm_sd, x = x, a = unit(d$a), b = unit(d$b), y = y, possible = 1, one = rep(1, n))
  starts <- lapply(1:2, function(chain) list(
    .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain, misfit = 0.05, loading = runif(4, -0.5, 0.5), intercept = 0
  ))
  text <- textConnection(paste("model {", shared, likelihood, "}"))
  model <- suppressWarnings(rjags::jags.model(text, data, starts, n.chains = 2, quiet = TRUE))
  chains <- rjags::coda.samples(model, c("misfit", "rho[4,1]", watched), 20000, thin = 2, progress.bar = "none")
  found <- lapply(chains, function(draws) t(apply(draws, 1, function(draw) {
    # Everyone's standardized residual of arm, were they controls and were they treated.
    arms <- lapply(0:1, function(arm) draw[["rho[4,1]"]] * (arm - d$arm + residual) / arm_sd)
    c(effects(draw, arms, sqrt(1 - draw[["rho[4,1]"]]^2)), misfit = draw[["misfit"]])
  })))
  lapply(setNames(nm = colnames(found[[1]])), function(name) {
    draws <- sapply(found, function(chain) chain[, name])
    levels <- c(0.025, 0.5, 0.975)
    list(
      quantiles = unname(quantile(draws, levels)), quantile_errors = unname(posterior::mcse_quantile(draws, levels)),
      sd = sd(draws), sd_error = posterior::mcse_sd(draws), above_zero = mean(draws > 0), r_hat = posterior::rhat(draws)
    )
  })
}

none <- rep(0, n)
y_sd <- sqrt(mean((d$y - mean(d$y))^2))
values <- list(
  y = posterior_of(continuous, unit(d$y), none, "sd[4]", function(draw, arms, error_sd) {
    c(mean_difference = y_sd * draw[["sd[4]"]] * mean(arms[[2]] - arms[[1]]))
  }),
  rare = posterior_of(binary, d$rare, none, "intercept", function(draw, arms, error_sd) {
    risks <- sapply(arms, function(shift) mean(pnorm((draw[["intercept"]] + shift) / error_sd)))
    contrasts_of(c(1 - risks[1], risks[1]), c(1 - risks[2], risks[2]))
  }),
  grade = posterior_of(ordinal, d$grade, unit(d$age), c("intercept", "own_slope", "cut"), function(draw, arms, error_sd) {
    shares <- lapply(arms, function(shift) {
      index <- draw[["intercept"]] + draw[["own_slope"]] * unit(d$age) + shift
      diff(c(0, colMeans(pnorm(outer(-index, draw[paste0("cut[", 1:3, "]")], "+") / error_sd)), 1))
    })
    c(contrasts_of(shares[[1]], shares[[2]]) - 0.5, probit_coefficient = mean(arms[[2]] - arms[[1]]) / error_sd)
  })
)

# Chains with ties, skewness, a drift and one that lies apart, and the diagnostics that `posterior` gives them.
chains <- sapply(1:4, function(chain) round(exp(arima.sim(list(ar = 0.2 * chain), 101) / 2) + 0.3 * (chain == 4), 1))
values$diagnostics <- list(
  chains = t(chains), r_hat = posterior::rhat(chains), bulk = posterior::ess_bulk(chains), tail = posterior::ess_tail(chains)
)
save_reference(values, "bayes.json", c("rjags", "posterior"))
