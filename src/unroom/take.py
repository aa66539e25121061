"""A recording that is read piece by piece, from memory or from disk, and its levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from unroom.errors import InputError

FLAT_TOPS, FEWEST_LEVELS = 4, 1000  # what it takes to call a channel clipped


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


def check_take(take: object, role: str = "The recording") -> None:
    if not isinstance(take, Take):
        raise InputError(
            f"{role} is a {type(take).__name__}. Give unroom.Audio(samples, rate) or unroom.Audio.read(path)."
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
    """Figures per channel, over a whole take. They leave out digital silence, and are 0 if that is all."""

    offset: NDArray  # the mean
    rms: NDArray  # about the mean
    low: NDArray
    high: NDArray
    clipped: NDArray  # how many samples were cut off at `low` or `high`


def survey(take: Take) -> Levels:
    """One pass over the take. It also meets any NaN in a file before the real work starts."""
    origin = take.segment(0, 1).astype(np.float64)  # sums about it stay exact under a large offset
    (total, squares), sounding = np.zeros((2, take.channels)), 0
    extremes, counts = np.full((2, take.channels), -np.inf), np.zeros((2, take.channels), int)
    flat, finest = np.zeros_like(counts), np.full(take.channels, np.inf)
    for piece in segments(take):
        heard = piece.any(0)
        if not heard.all():
            piece = piece.compress(heard, axis=1)
        shifted, sounding = piece - origin, sounding + piece.shape[1]
        total += shifted.sum(1)
        squares += np.einsum("ct,ct->c", shifted, shifted)
        both_signs = np.array([-piece, piece])
        peaks = np.maximum(extremes, both_signs.max(2, initial=-np.inf))
        at_peak, kept = both_signs == peaks[..., None], peaks == extremes
        counts = counts * kept + np.count_nonzero(at_peak, axis=2)
        flat = flat * kept + np.count_nonzero(at_peak[..., 1:] & at_peak[..., :-1], axis=2)
        extremes, steps = peaks, np.abs(np.diff(piece))
        finest = np.minimum(finest, steps.min(1, where=steps > 0, initial=np.inf))
    if not sounding:
        return Levels(*np.zeros((5, take.channels)))
    mean = total / sounding
    rms = np.sqrt(np.maximum(squares / sounding - mean**2, 0))
    # A clipped wave has flat tops. So has a very quiet one, but that has few levels.
    cut_off = (flat.sum(0) >= FLAT_TOPS) & (extremes.sum(0) > FEWEST_LEVELS * finest)
    return Levels(origin[:, 0] + mean, rms, -extremes[0], extremes[1], counts.sum(0) * cut_off)
