# Writes synthetic_planned.csv, and regression.json: the regressions that plans name, on three arms.
# Times are heavily tied, visits are missed both by dropout and now and then, and wards share an effect.
source("common.R")
library(MASS); library(nlme); library(survival); library(sandwich)
set.seed(24)
n <- 180
trial <- data.frame(id = 1:n, ward = rep(1:30, each = 6), age = round(rnorm(n, 60, 9)), site = sample(letters[1:3], n, TRUE))
trial$arm <- factor(c("placebo", "low", "high")[trial$ward %% 3 + 1], c("placebo", "low", "high"))
latent <- rnorm(30, 0, 0.3)[trial$ward] + (trial$age - 60) / 15 + 0.3 * (trial$site == "b") - 0.3 * as.integer(trial$arm)
noisy <- function() latent + rnorm(n)
own <- rnorm(n)
for (visit in 1:4) {
  values <- round(10 + visit * latent + 2 * own + rnorm(n, 0, 1 + visit / 2), 2)
  trial[[paste0("v", visit)]] <- ifelse(runif(n) < 0.08 | (own > 2.2 - 0.4 * visit & visit > 1), NA, values)
}
trial$response <- ifelse(runif(n) < 0.1, NA, as.integer(noisy() > -0.3))
trial$grade <- findInterval(noisy(), c(-1.5, -0.6, 0.2, 1))
trial$years <- round(runif(n, 0.2, 2), 2)
trial$flares <- rpois(n, 2 * trial$years * exp(0.7 * noisy()))
event_time <- rexp(n, exp(latent) / 4); censoring <- runif(n, 0, 25)
trial$time <- ceiling(pmin(event_time, censoring)); trial$event <- as.integer(event_time <= censoring)
write.csv(trial, "synthetic_planned.csv", row.names = FALSE, na = "")

arms <- c(low = "armlow", high = "armhigh")
summarized <- function(fit, ...) c(list(
  effects = effect_table(setNames(coef(fit)[arms], names(arms)), sqrt(diag(vcov(fit))[arms])),
  log_likelihood = as.numeric(logLik(fit))
), list(...))
by_ward <- function(fit) sqrt(vcovCL(fit, cluster = ~ward, type = "HC0", cadjust = FALSE)["armhigh", "armhigh"])
exact <- glm.control(1e-13, 100)
ancova <- lm(v4 ~ arm + age + site, trial)
logistic <- glm(response ~ arm + age + site, binomial, trial, control = exact)
odds <- polr(factor(grade) ~ arm + I(age / 10 - 6) + site, trial, Hess = TRUE, control = list(reltol = 1e-14))
counts <- glm.nb(flares ~ arm + age + site + offset(log(years)), trial, control = glm.control(1e-11, 100))
cox <- coxph(Surv(time, event) ~ arm + age + strata(site), trial)
two <- droplevels(subset(trial, arm != "low"))

long <- na.omit(reshape(trial[c("id", "arm", "age", "site", paste0("v", 1:4))], paste0("v", 1:4), "y", "number", "id", direction = "long"))
long <- long[order(long$id, long$number), ]; long$visit <- factor(long$number)
long$low <- 1 * (long$arm == "low"); long$high <- 1 * (long$arm == "high"); long$b <- 1 * (long$site == "b"); long$c <- 1 * (long$site == "c")
repeated <- function(formula) {
  fit <- gls(formula, long, corSymm(form = ~ number | id), varIdent(form = ~ 1 | visit),
             control = glsControl(tolerance = 1e-10, msTol = 1e-12, msMaxIter = 500))
  own <- paste0("visit", 1:4, ":high")
  list(effects = effect_table(setNames(coef(fit)[own], paste0("v", 1:4)), sqrt(diag(vcov(fit))[own])),
       log_likelihood = as.numeric(logLik(fit)))
}

crude <- glm(flares ~ arm + offset(log(years)), poisson, two, control = exact)
adjusted <- glm(flares ~ arm + age + site + offset(log(years)), poisson, two, control = exact)
rate_under <- function(own) sum(predict(adjusted, transform(two, arm = factor(own, levels(arm))), "response")) / sum(two$years)
save_reference(list(
  ancova = summarized(ancova, by_ward = by_ward(ancova), cr2 = sqrt(clubSandwich::vcovCR(ancova, trial$ward[!is.na(trial$v4)], "CR2")[3, 3])),
  logistic = summarized(logistic, by_ward = by_ward(logistic)),
  proportional_odds = summarized(odds, by_ward = by_ward(odds)),
  negative_binomial = summarized(counts, by_ward = by_ward(counts), dispersion = 1 / counts$theta),
  cox = summarized(cox, by_ward = sqrt(vcov(update(cox, cluster = ward))[2, 2]),
                   log_rank = survdiff(Surv(time, event) ~ arm + strata(site), two)$chisq),
  mmrm = list(
    every = repeated(y ~ 0 + visit + visit:(low + high + age + b + c)),
    age = repeated(y ~ 0 + visit + visit:(low + high + age) + site)
  ),
  rates = list(
    crude = list(estimate = coef(crude)[[2]], std_error = sqrt(vcovHC(crude, "HC0")[2, 2])),
    adjusted = list(estimate = coef(adjusted)[[2]], std_error = sqrt(vcovHC(adjusted, "HC3")[2, 2])),
    standardized = c(rate_under("placebo"), rate_under("high"))
  )
), "regression.json", c("MASS", "nlme", "survival", "sandwich", "clubSandwich"))
