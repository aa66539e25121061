"""The faults of a signal that is still arriving."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.separation.pipeline.screening import fault_warnings, name_faults, sort_out

NAME = "the stream"
MEMORY_SECONDS = 5  # of the offsets and levels
QUIETEST = 1e-12  # an amplitude whose power float32 still holds with ease


class Monitor:
    """Hears a stream hop by hop, and knows what was wrong with its last seconds."""

    def __init__(self, rate: int, channels: int, hop: int) -> None:
        self.keep = float(np.exp(-hop / (MEMORY_SECONDS * rate)))  # a hop
        self.offset, self.covariance = np.zeros((2, channels)), np.zeros((channels, channels))

    @property
    def warnings(self) -> tuple[str, ...]:
        left_out = sort_out(self.covariance, {})[2] if self.covariance.any() else {}
        return fault_warnings(NAME, name_faults(left_out))

    def clean(self, hops: NDArray) -> NDArray:
        """The next hops (channel, hop index, sample), without their offsets."""
        hops = hops.copy()
        remove_offsets(hops, self.offset, self.keep)
        centred = hops.reshape(len(hops), -1).astype(float)
        self.covariance = self.keep ** hops.shape[1] * self.covariance + centred @ centred.T
        return hops


@kernel
def remove_offsets(hops: NDArray, state: NDArray, keep: float) -> None:
    """Subtract each channel's running mean, in place. A hop that does not vary becomes silence.

    `state` (2, channel) carries the means and the number of samples behind them. Zeros before and
    after a hop's sound are digital silence, and stay zero.
    """
    channels, count, size = hops.shape
    mean, heard = state[0], state[1]
    for t in range(count):
        for channel in range(channels):
            x, first, last = hops[channel, t], 0, size
            while first < last and x[first] == 0:
                first += 1
            while first < last and x[last - 1] == 0:
                last -= 1
            total, varies = 0.0, False
            for n in range(first, last):
                total += x[n] - mean[channel]
                varies |= abs(x[n] - x[first]) > QUIETEST
            if varies:
                heard[channel] = keep * heard[channel] + last - first
                mean[channel] += total / heard[channel]
            for n in range(first, last):
                x[n] = x[n] - mean[channel] if varies else 0
