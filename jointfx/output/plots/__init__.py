"""Plots, written directly as SVG: importing a plotting library takes as long as an analysis's fits."""
