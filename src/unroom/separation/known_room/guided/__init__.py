"""The room as a prior, for people who sit off their mark, sway and turn."""
