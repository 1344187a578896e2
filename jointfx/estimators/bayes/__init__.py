"""The estimator `bayes`."""
