"""Likelihoods, the optimizer and estimands: arrays in, arrays out."""
