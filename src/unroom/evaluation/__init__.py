"""Scores, simulated scenes and comparisons of methods."""
