"""The records of results.json."""
