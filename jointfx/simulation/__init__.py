"""Scenarios to trials, through the same inference, to summaries."""
