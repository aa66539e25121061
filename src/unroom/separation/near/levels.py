"""Level differences between microphones, and which microphone they show the talker to be near."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel

BAND_HZ = (100, 4000)  # where speech is strong, above wind and rumble
MISMATCH_DB = 2  # how far a microphone's gain may lie from the mean of all


def speech_band(frame: int, rate: int) -> slice:
    return slice(round(BAND_HZ[0] * frame / rate), round(BAND_HZ[1] * frame / rate))


def level_difference(primary: NDArray, others: NDArray, floor: NDArray | np.float32) -> NDArray:
    """10 log10 of the ratio of two powers."""
    return 10 * np.log10((primary + floor) / (others + floor))


@kernel
def closeness(P: NDArray, sums: NDArray, keep: float) -> NDArray:
    """Each microphone's level in dB so far, less most of what its gain explains: (frame, mic).

    The talker holds the loud points of the powers P (mic, frame, bin), and the background holds most
    points. So the mean of the decibels shows the microphones' gains, unless the take is so clean that
    it shows the talker too. `sums` (3, mic) carries energy, decibels and count from call to call, and
    each frame keeps the share `keep` of them.
    """
    mics, frames, bins = P.shape
    energy, decibels, count = sums[0], sums[1], sums[2]
    scores = np.empty((frames, mics))
    for t in range(frames):
        typical = 0.0
        for mic in range(mics):
            total = logs = 0.0
            for f in range(bins):
                total += P[mic, t, f]
            for f in range(0, bins, 4):  # neighbours would add little
                logs += 10 * np.log10(P[mic, t, f] + 1e-35)
            energy[mic] = keep * energy[mic] + total
            decibels[mic] = keep * decibels[mic] + logs
            count[mic] = keep * count[mic] + (bins + 3) // 4
            typical += decibels[mic] / count[mic] / mics
        for mic in range(mics):
            mismatch = min(max(decibels[mic] / count[mic] - typical, -MISMATCH_DB), MISMATCH_DB)
            scores[t, mic] = 10 * np.log10(energy[mic] + 1e-300) - 0.7 * mismatch
    return scores
