"""Likelihoods, the optimizer and influence functions: arrays in, arrays out."""
