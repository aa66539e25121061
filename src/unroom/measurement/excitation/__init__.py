"""The signals that are played."""
