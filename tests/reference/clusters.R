# Makes a synthetic trial of three arms in 27 clusters, and R's values for it. Run in this folder: Rscript clusters.R
library(clubSandwich)
library(jsonlite)
set.seed(15)
sizes <- pmax(1, rpois(27, 8) + sample(-5:8, 27, TRUE))
d <- data.frame(clinic = rep(1:27, sizes))
d$arm <- c("usual", "low", "high")[1 + d$clinic %% 3]
d$region <- paste0("r", (d$clinic - 1) %/% 6)
n <- nrow(d)
d$age <- round(rnorm(n, 60, 8))
d$band <- sample(c("a", "b", "c"), n, TRUE)
common <- rnorm(27, sd = 0.4)[d$clinic] + rnorm(n) + 0.3 * (d$arm == "low") + 0.8 * (d$arm == "high")
d$y <- round(common + 0.03 * d$age + rnorm(n), 3)
d$a <- round(common + rnorm(n), 3)
d$b <- round(common + rnorm(n), 3)
d$event <- as.integer(d$y > 2.5)
write.csv(d, "synthetic_clusters.csv", row.names = FALSE, quote = FALSE)

pair <- function(arm) {
  part <- d[d$arm %in% c(arm, "usual"), ]
  transform(part, treated = as.integer(part$arm != "usual"))
}
high <- pair("high")
cr2 <- function(formula) {
  test <- coef_test(lm(formula, high), vcov = "CR2", cluster = high$clinic, coefs = "treated")
  list(estimate = test$beta, std_error = test$SE, p_value = test$p_Satt)
}
squares <- anova(lm(y ~ treated + factor(clinic), high))[["Mean Sq"]]
by_arm <- tapply(high$clinic, high$treated, function(clinic) sum(table(clinic)^2) / length(clinic))
usual_size <- (nrow(high) - sum(by_arm)) / (length(unique(high$clinic)) - 2)
welch <- sapply(list(low = "low", high = "high", any = c("low", "high")), function(arm) t.test(y ~ treated, pair(arm))$p.value)
oneway <- oneway.test(y ~ band, d)
values <- list(
  plain = cr2(y ~ treated), adjusted = cr2(y ~ treated + age + region), binary = cr2(event ~ treated),
  icc = (squares[2] - squares[3]) / (squares[2] + (usual_size - 1) * squares[3]),
  holm = as.list(p.adjust(welch, "holm")),
  oneway = unname(c(oneway$statistic, oneway$parameter, oneway$p.value))
)
write_json(values, "clusters.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
