"""What every mode does to a take before and after its method."""
