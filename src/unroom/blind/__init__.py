"""Separation without a known room: a near talker, or a number of unknown sources."""
