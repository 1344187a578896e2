"""The guarded estimator: the saturated test, tilted by a working model."""
