# Writes many_categorical.json: the saturated log-likelihood with four and with six categorical endpoints.
# The maximum is located on a quick quasi-Monte Carlo likelihood; the stored value is mvtnorm's at that point.
source("common.R")
set.seed(1)
trial <- read.csv("synthetic_complete.csv")
POINTS <- 200

# Given arm and any continuous endpoint, the categorical ones are a multivariate ordered probit regression.
rectangles <- function(parameters, codes, design) {
  fitted <- design %*% parameters$slopes
  limit <- function(offset) {
    sapply(seq_along(codes), function(j) c(-Inf, parameters$cuts[[j]], Inf)[codes[[j]] + offset]) - fitted
  }
  root <- diag(length(codes))
  root[lower.tri(root)] <- parameters$root
  list(lower = limit(1), upper = limit(2), root = root / sqrt(rowSums(root^2)))
}

# Each row's log probability by conditioning on one endpoint after another, at fixed antithetic points.
quick_rows <- function(box) {
  n <- nrow(box$lower)
  points <- outer(seq_len(POINTS / 2), sqrt(c(2, 3, 5, 7, 11, 13))) %% 1
  points <- rbind(points, 1 - points)
  errors <- matrix(0, n * POINTS, ncol(box$root))
  chance <- 1
  for (j in seq_len(ncol(box$root))) {
    centre <- errors %*% box$root[j, ]
    below <- pnorm((box$lower[, j] - centre) / box$root[j, j])
    inside <- pnorm((box$upper[, j] - centre) / box$root[j, j]) - below
    chance <- chance * inside
    errors[, j] <- qnorm(below + inside * rep(points[, j], each = n))
  }
  log(rowMeans(matrix(chance, n)))
}

exact_rows <- function(box) {
  algorithm <- mvtnorm::GenzBretz(maxpts = 2e5, abseps = 0, releps = 1e-4)
  sapply(seq_len(nrow(box$lower)), function(i) {
    log(mvtnorm::pmvnorm(box$lower[i, ], box$upper[i, ], sigma = tcrossprod(box$root), algorithm = algorithm))
  })
}

maximize <- function(rows_at, start) {
  repeat {
    rows <- rows_at(start)
    scores <- sapply(seq_along(start), function(k) (rows_at(replace(start, k, start[k] + 1e-6)) - rows) / 1e-6)
    step <- solve(crossprod(scores), colSums(scores))
    if (sum(step * colSums(scores)) < 2e-4) return(start)
    while (!isTRUE(sum(rows_at(start + step)) > sum(rows))) step <- step / 2
    start <- start + step
  }
}

saturated_fit <- function(categorical, continuous = NULL) {
  codes <- trial[categorical]
  design <- cbind(trial$arm, if (length(continuous)) scale(trial[continuous]))
  skeleton <- list(
    slopes = matrix(0, ncol(design), length(codes)),
    cuts = lapply(codes, function(y) as.vector(head(qnorm(cumsum(table(y)) / length(y)), -1))),
    root = numeric(choose(length(codes), 2))
  )
  box_at <- function(values) rectangles(relist(values, skeleton), codes, design)
  best <- maximize(function(values) quick_rows(box_at(values)), unlist(skeleton))
  gaussian <- structure(0, df = 0)
  if (length(continuous)) gaussian <- logLik(lm(trial[[continuous]] ~ trial$arm))
  list(
    endpoints = lapply(trial[c(categorical, continuous)], type_of), covariates = I(character()),
    saturated = list(
      log_likelihood = gaussian[1] + sum(exact_rows(box_at(best))), n_parameters = attr(gaussian, "df") + length(best)
    )
  )
}

cases <- list(
  four_categorical = saturated_fit(c("response", "relapse", "working", "pain"), "marker"),
  six_categorical = saturated_fit(c("response", "relapse", "working", "admitted", "grade", "pain"))
)
save_reference(list(cases = cases), "many_categorical.json", "mvtnorm")
