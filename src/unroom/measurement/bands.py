"""The sixth-octave bands in which a measurement's error is given."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import power

LOWEST_HZ = 20.0  # the foot of hearing, and of what `excite` plays
PER_OCTAVE = 6  # finer follows the edge of a voice's range more closely, but holds fewer values to average


def band_hertz(rate: int) -> NDArray:
    """The centres, from 20 Hz up to half the rate."""
    return LOWEST_HZ * 2 ** (np.arange(int(PER_OCTAVE * np.log2(rate / 2 / LOWEST_HZ)) + 1) / PER_OCTAVE)


def band_edges(rate: int) -> NDArray:
    """(band + 1,) in Hz. The last band reaches half the rate."""
    return np.append(band_hertz(rate) * 2 ** (-0.5 / PER_OCTAVE), rate / 2)


def band_shares(rate: int) -> NDArray:
    """Each band's share of the spectrum: `band_powers(x) @ band_shares` is the energy of x."""
    return np.diff(band_edges(rate)) / (rate / 2)


def band_means(values: NDArray, size: int, rate: int) -> NDArray:
    """(..., bin) of an FFT of that size -> (..., band). A band narrower than a bin has that bin's value."""
    edges = np.round(band_edges(rate) * size / rate).astype(int).clip(0, values.shape[-1] - 1)
    sums = np.add.reduceat(values, edges, -1, np.float64)[..., :-1]
    return sums / np.maximum(np.diff(edges), 1)


def band_powers(signals: NDArray, rate: int) -> NDArray:
    """(..., sample) -> (..., band): the mean of |X(f)|^2."""
    size = fft.next_fast_len(max(signals.shape[-1], rate // 2), real=True)
    rows = [
        band_means(power(fft.rfft(row, size)), size, rate) for row in signals.reshape(-1, signals.shape[-1])
    ]
    return np.reshape(rows, (*signals.shape[:-1], -1))
