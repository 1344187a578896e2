"""Treatment effects on a primary endpoint, made more precise by secondary endpoints."""
