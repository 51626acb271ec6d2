"""Numerical methods. They see arrays and nothing else. Private."""
