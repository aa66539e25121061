"""The inter-microphone level difference (ILD)."""

import numpy as np
from numpy.typing import NDArray

BAND_HZ = (100, 4000)  # where speech is strong, above wind and rumble


def speech_band(frame: int, rate: int) -> slice:
    return slice(round(BAND_HZ[0] * frame / rate), round(BAND_HZ[1] * frame / rate))


def level_difference(primary: NDArray, others: NDArray, floor: NDArray | np.float32) -> NDArray:
    """10 log10 of the ratio of two powers."""
    return 10 * np.log10((primary + floor) / (others + floor))
