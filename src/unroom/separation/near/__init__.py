"""The talker who is close to one microphone, from a take or a stream."""
