"""Small operations on spectra and levels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def power(spectra: NDArray) -> NDArray:
    return spectra.real**2 + spectra.imag**2


def decibels(ratio: ArrayLike) -> NDArray:
    """Of a ratio of powers; nothing at all is -300 dB."""
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def moving_average(values: NDArray, width: int, axis: int = -1) -> NDArray:
    """Over an odd `width`, repeating the ends. Unlike a running sum, it keeps tiny values beside large."""
    values = np.moveaxis(values, axis, 0)
    padded = np.pad(values, [(width // 2, width // 2)] + [(0, 0)] * (values.ndim - 1), "edge")
    total = padded[: len(values)].copy()
    for shift in range(1, width):
        total += padded[shift : shift + len(values)]
    return np.moveaxis(total / width, 0, axis)
