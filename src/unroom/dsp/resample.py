"""Changes of sample rate."""

import numpy as np
from numpy.typing import NDArray


def resample(signals: NDArray, old_rate: float, new_rate: float) -> NDArray:
    """(..., sample) at `new_rate`, with the same amplitude and no delay."""
    if old_rate == new_rate:
        return signals
    import soxr

    rows = signals.reshape(-1, signals.shape[-1])
    return soxr.resample(rows.T, old_rate, new_rate, "VHQ").T.reshape(*signals.shape[:-1], -1)


def resample_filters(filters: NDArray, old_rate: int, new_rate: int) -> NDArray:
    """Impulse responses (..., tap) at `new_rate`, scaled so that their frequency response is kept."""
    if old_rate == new_rate:
        return filters
    ringing = [(0, 0)] * (filters.ndim - 1) + [(0, int(np.ceil(32 * old_rate / min(old_rate, new_rate))))]
    return resample(np.pad(filters, ringing), old_rate, new_rate) * (old_rate / new_rate)
