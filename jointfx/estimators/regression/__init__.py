"""The regression that an analysis plan names: the estimator in `planned.py`, and a file for each model."""
