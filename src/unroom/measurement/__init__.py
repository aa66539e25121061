"""Measuring a room: signals, alignment, estimators and room acoustics."""
