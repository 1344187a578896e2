"""Counts of events, with or without each participant's exposure."""
