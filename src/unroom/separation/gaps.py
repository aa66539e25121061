"""Samples that were not recorded: before and after the take, in a dropout, or clipped."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.separation.circular import DataStep
from unroom.solvers.linear import conjugate_gradient

EDGE_SECONDS = 0.002
LOUD_EDGE_DB = -30  # against the take's mean power; above it, the sound goes on beyond the edge
TAIL_DB = -30  # reverberation is followed this far down


def has_loud_edge(mixture: NDArray, rate: int) -> bool:
    count = max(1, round(EDGE_SECONDS * rate))
    edge = max(np.mean(mixture[:, :count] ** 2), np.mean(mixture[:, -count:] ** 2))
    return bool(edge > np.mean(mixture**2) * 10 ** (LOUD_EDGE_DB / 10))


def ringing(rirs: NDArray, level_db: float = TAIL_DB) -> int:
    """The number of taps after which less than that much of any source's energy is left."""
    left = np.cumsum(np.sum(rirs[..., ::-1] ** 2, 0, dtype=float), axis=-1)
    return int(np.max(np.count_nonzero(left > left[:, -1:] * 10 ** (level_db / 10), axis=-1)))


def fill(
    x: NDArray, missing: NDArray, predicted: NDArray, data: DataStep, scale: NDArray, steps: int
) -> NDArray:
    """Move the missing samples of x (mic, sample) towards the values that leave the fit no worse:

        argmin (X - predicted)^H C^-1 (X - predicted),  C = scale G

    by conjugate gradients, with C itself as the preconditioner. `predicted` is a long FFT.
    """
    precision = 1 / scale

    def whiten(R: NDArray) -> NDArray:
        return fft.irfft(data.whiten(R) * precision) * missing

    return x + conjugate_gradient(
        lambda change: whiten(fft.rfft(change)),
        whiten(predicted - fft.rfft(x)),
        precondition=lambda slope: fft.irfft(data.colour(fft.rfft(slope)) * scale) * missing,
        steps=steps,
    )
