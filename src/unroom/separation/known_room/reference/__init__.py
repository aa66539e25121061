"""The papers' methods for a known room, and their baselines."""
