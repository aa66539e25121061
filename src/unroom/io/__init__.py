"""Files and devices, in plain arrays."""
