"""Level differences between microphones, and which microphone they show the talker to be near."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.stft import frame_length

LATENCY_MS = 64
BAND_HZ = (100, 4000)  # where speech is strong, above wind and rumble
MISMATCH_DB = 2  # how far a microphone's gain may lie from the mean of all
WIDEST_DB = 40  # no mouth is closer than this implies; beyond it, a channel is silent


def frame_within(milliseconds: float, rate: int, hops: int) -> int:
    """The longest frame with a fast FFT that lasts no longer than that."""
    frames = (frame_length(milliseconds * percent / 100, rate, hops) for percent in range(100, 0, -1))
    return next(frame for frame in frames if frame <= milliseconds * rate / 1000)


def level_difference(powers: NDArray, floor: NDArray) -> NDArray:
    """10 log10(powers[0] / powers[1])."""
    return np.clip(10 * np.log10((powers[0] + floor) / (powers[1] + floor)), -WIDEST_DB, WIDEST_DB)


def level_sums(P: NDArray, frame: int, rate: int) -> NDArray:
    """What `closeness` needs of the powers (mic, frame, bin), as (3, mic). Sums of it serve too."""
    low, high = (round(hertz * frame / rate) for hertz in BAND_HZ)
    P = P[:, P[..., low:high].any((0, 2)), low:high].astype(float)
    decibels = 10 * np.log10(P + 1e-9 * P.mean((0, 2))[:, None]) if P.size else P
    return np.array([P.sum((1, 2)), decibels.sum((1, 2)), np.full(len(P), P[0].size)])


def closeness(sums: NDArray) -> NDArray:
    """Each microphone's level in dB, less most of what its gain explains.

    The talker holds the loud points and the background holds most points. So the mean of the
    decibels shows the microphones' gains, unless the take is so clean that it shows the talker too.
    """
    energy, decibels, count = sums
    gains = decibels / np.maximum(count, 1e-300)
    mismatch = np.clip(gains - np.median(gains), -MISMATCH_DB, MISMATCH_DB)
    return 10 * np.log10(energy + 1e-300) - 0.7 * mismatch
