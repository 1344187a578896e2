"""Files to plain arrays. The only package that reads tables."""
