"""Weights, the bootstrap, pooling and diagnostics."""
