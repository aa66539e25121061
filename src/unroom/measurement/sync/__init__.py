"""Finding the played signal in a take, and the drift between the clocks."""
