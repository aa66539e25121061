"""A learned prior on speech: one small network that sets a last gain on each coefficient."""

from typing import Literal

Prior = Literal["speech", "none"]  # the values of the option `prior`
