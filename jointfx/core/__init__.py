"""Trials, endpoint families, estimands, settings and errors: what every layer shares."""
