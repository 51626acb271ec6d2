"""The master equation itself, truncated."""
