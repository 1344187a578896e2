"""What the summary and the report of each command say, as blocks."""
