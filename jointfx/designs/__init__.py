"""The designs: each owns its units, resampling, variances, fit test and words. The interface is `core.design`."""
