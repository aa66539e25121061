"""A few microphones that stand for a whole array, as a spatial model's cost grows with their cube."""

import numpy as np
from numpy.typing import NDArray


def spread_mics(count: int, most: int) -> NDArray:
    """The indices of at most `most` of `count` microphones, evenly spread, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
