"""Counts, likelihoods, fitting and ranking. Private."""
