"""Statistical tests, on arrays."""
