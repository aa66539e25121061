"""From a take to its tracks. A mode imports `pipeline` and `models`, never another mode."""
