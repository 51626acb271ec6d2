"""Errors, limits, argument checks and CSV output, which every other folder uses."""
