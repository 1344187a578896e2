"""File formats: bytes to a Table."""
