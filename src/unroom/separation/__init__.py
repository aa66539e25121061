"""Separation with a known room."""
