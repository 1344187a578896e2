"""Whether to believe the results: checks of fit, and the warnings of an analysis."""
