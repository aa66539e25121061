"""Separation with a measured room: planning, calibration and diagnosis."""
