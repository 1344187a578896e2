# Writes the synthetic trials that the reference values are computed on. No real participant is in them.
set.seed(2718)
n <- 240
arm <- sample(rep(0:1, c(110, 130)))
age <- round(rnorm(n, 55, 10))
site <- sample(c("East", "North", "West"), n, replace = TRUE, prob = c(0.5, 0.3, 0.2))
common <- 0.6 * arm + rnorm(n)

latent <- function(loading, per_year = 0, in_north = 0) {
  loading * common + per_year * (age - 55) + in_north * (site == "North") + sqrt(1 - loading^2) * rnorm(n)
}
trial <- data.frame(
  id = seq_len(n), arm, age, site,
  walk = round(400 + 60 * latent(0.7, -0.04, 0.3), 1),
  marker = round(0.2 + 0.05 * latent(-0.75, 0.02), 4),
  score = round(50 + 10 * latent(0.65, 0, -0.4), 1),
  response = findInterval(latent(0.7, -0.04, 0.4), 0.7),
  relapse = findInterval(latent(-0.6, 0.02), 0.1),
  working = findInterval(latent(0.55), 0),
  admitted = findInterval(latent(-0.5), 0.3),
  grade = findInterval(latent(0.7, -0.03, 0.3), c(-0.6, 0.3, 1.1)),
  pain = findInterval(latent(-0.6), c(-0.5, 0.5))
)
write.csv(trial, "synthetic_complete.csv", row.names = FALSE, quote = FALSE)

# The primary endpoints go missing by the marker, which is always seen; the other holes are scattered.
incomplete <- trial[c("id", "arm", "age", "walk", "response", "marker", "score")]
chance <- plogis(-1.3 - 1.2 * as.vector(scale(trial$marker)) * ifelse(arm == 1, 1, -1))
for (column in c("walk", "response")) incomplete[runif(n) < chance, column] <- NA
for (column in c("score", "age")) incomplete[runif(n) < 0.1, column] <- NA
write.csv(incomplete, "synthetic_incomplete.csv", row.names = FALSE, quote = FALSE)
