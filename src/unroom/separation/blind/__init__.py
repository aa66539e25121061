"""Separation with nothing known of the room."""
