"""The text of cells to numbers, levels and missing values."""
