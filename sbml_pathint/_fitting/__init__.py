"""Likelihoods, fits, intervals and rankings."""
