"""Optimisation and inference on plain arrays. Nothing here knows of audio."""
