"""Resampling, cross-validation, intervals and pooling: the tools that estimators are made of."""
