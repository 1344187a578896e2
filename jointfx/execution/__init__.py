"""Numbered chunks of work on threads, shards or Dask. Knows no statistics."""
