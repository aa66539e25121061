"""A recording that is read piece by piece, from memory or from disk, and its levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from unroom.errors import InputError

DEAD_DB = -70  # a channel this far below the loudest one carries nothing


@runtime_checkable
class Take(Protocol):
    """`Audio` is one; so are audio files that are opened but not loaded."""

    @property
    def name(self) -> str: ...
    @property
    def rate(self) -> int: ...
    @property
    def channels(self) -> int: ...
    @property
    def length(self) -> int: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...

    def segment(self, start: int, stop: int) -> NDArray:
        """A new, finite float32 array (channel, stop - start), with zeros outside the take."""


def check_take(take: object) -> None:
    if not isinstance(take, Take):
        raise InputError(
            f"The recording is a {type(take).__name__}. Give unroom.Audio(samples, rate) or "
            "unroom.Audio.read(path)."
        )


def segments(take: Take, size: int = 1 << 17, start: int = 0) -> Iterator[NDArray]:
    """The take from `start` on, in consecutive pieces of at most `size` samples."""
    for first in range(start, take.length, size):
        yield take.segment(first, min(first + size, take.length))


def window(samples: NDArray, start: int, stop: int) -> NDArray:
    """A copy of samples[..., start:stop], with zeros where that range leaves the array."""
    out = np.zeros((*samples.shape[:-1], stop - start), samples.dtype)
    first, last = max(start, 0), min(stop, samples.shape[-1])
    if first < last:
        out[..., first - start : last - start] = samples[..., first:last]
    return out


@dataclass(frozen=True)
class Levels:
    """Figures per channel, over a whole take. The mean and the RMS leave out digital silence."""

    offset: NDArray  # the mean
    rms: NDArray  # about the mean
    low: NDArray
    high: NDArray
    at_extremes: NDArray  # how many samples equal `low` or `high`; many mean clipping

    @property
    def alive(self) -> NDArray:
        return self.rms > self.rms.max() * 10 ** (DEAD_DB / 20)


def survey(take: Take) -> Levels:
    """One pass over the take. It also meets any NaN in a file before the real work starts."""
    origin = take.segment(0, 1).astype(np.float64)  # sums about it stay exact under a large offset
    (total, squares), sounding = np.zeros((2, take.channels)), 0
    extremes, counts = np.full((2, take.channels), -np.inf), np.zeros((2, take.channels), int)
    for piece in segments(take):
        heard = piece.any(0)
        shifted, sounding = (piece - origin) * heard, sounding + np.count_nonzero(heard)
        total += shifted.sum(1)
        squares += np.einsum("ct,ct->c", shifted, shifted)
        both_signs = np.array([-piece, piece])
        peaks = np.maximum(extremes, both_signs.max(2))
        counts = counts * (peaks == extremes) + np.count_nonzero(both_signs == peaks[..., None], axis=2)
        extremes = peaks
    mean = total / max(sounding, 1)
    rms = np.sqrt(np.maximum(squares / max(sounding, 1) - mean**2, 0))
    return Levels(origin[:, 0] + mean, rms, -extremes[0], extremes[1], counts.sum(0))
