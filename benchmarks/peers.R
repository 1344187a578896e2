# Usage: Rscript peers.R DATA.csv REFITS
# Prints "peer seconds estimate" lines: the processor time of one refit of the SEM in each peer's own bootstrap, and
# gamma * lambda of its first endpoint. The data hold `arm`, then the endpoints; one with two values is binary.
suppressPackageStartupMessages({
  library(lavaan)
  library(OpenMx)
})
mxOption(key = "Number of Threads", value = 1)
set.seed(1)
arguments <- commandArgs(trailingOnly = TRUE)
trial <- read.csv(arguments[1])
refits <- as.integer(arguments[2])
endpoints <- names(trial)[-1]
is_binary <- sapply(trial[endpoints], function(y) length(unique(y)) == 2)

report <- function(peer, estimate, count, bootstrap) {
  seconds <- system.time(suppressWarnings(suppressMessages(bootstrap)))
  cat(peer, (seconds[["user.self"]] + seconds[["sys.self"]]) / count, estimate, "\n")
}

data <- trial
data[endpoints[is_binary]] <- lapply(trial[endpoints[is_binary]], mxFactor, levels = 0:1)
model <- mxModel(
  "sem", type = "RAM", manifestVars = c("arm", endpoints), latentVars = "common", mxData(data, "raw"),
  mxPath("arm", "common", values = 0.5, labels = "gamma"),
  mxPath("common", endpoints, values = 1, labels = paste0("loading", seq_along(endpoints))),
  mxPath("common", arrows = 2, free = FALSE, values = 1),
  mxPath(c("arm", endpoints), arrows = 2, free = c(TRUE, !is_binary), values = c(0.25, rep(1, length(endpoints)))),
  mxPath("one", c("arm", endpoints), free = c(TRUE, !is_binary), values = colMeans(trial) * c(TRUE, !is_binary)),
  if (any(is_binary)) mxThreshold(endpoints[is_binary], nThresh = 1, free = TRUE, values = 0.5)
)
# OpenMx is timed with its default likelihood, which is the faster one but only approximate for a mix of types.
fit <- mxRun(model, silent = TRUE)
exact <- mxRun(mxModel(fit, mxFitFunctionML(jointConditionOn = "continuous")), silent = TRUE)
report("OpenMx", prod(coef(exact)[c("gamma", "loading1")]), refits, mxBootstrap(fit, refits))

# lavaan has no full maximum likelihood for a mix of endpoint types.
if (!any(is_binary)) {
  syntax <- paste("common =~ loading *", paste(endpoints, collapse = " + "), "\n common ~ gamma * arm")
  fit <- sem(syntax, trial, std.lv = TRUE)
  report("lavaan", prod(coef(fit)[c("gamma", "loading")]), refits %/% 5, bootstrapLavaan(fit, R = refits %/% 5))
}
