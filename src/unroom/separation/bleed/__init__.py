"""A microphone for each person, each without the others."""
