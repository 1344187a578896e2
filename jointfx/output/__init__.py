"""Results to the terminal, JSON, CSV, plots and the report. Computes nothing."""
