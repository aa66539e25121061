"""Whitened correlation of a recording with the played signals, and the first arrival that it shows."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.measurement.bayes.noise import frame_means, loudness
from unroom.measurement.excitation.played import flattening_gains
from unroom.take import window

CELL_SECONDS = 0.01  # the step of levels over time, and of a rough lag
CLEAR = 120  # a peak this far above the median before it is an arrival: noise reaches about 50
AUDIBLE = 1e-4  # of the strongest path's peak; anything weaker may be crosstalk or distortion
ONSET = 1e-2  # ISO 3382: a response starts where it first comes within 20 dB of its peak
ONSET_SECONDS = 0.05  # how far before its peak that may be


def limit_bangs(heard: NDArray, signals: NDArray, rate: int) -> NDArray:
    """`heard`, with what is brief and louder than the played signal's stretch brought down to its level."""
    hop = round(CELL_SECONDS * rate)
    powers = (frame_means(np.sum(x**2, 0), hop).astype(np.float64) for x in (heard, signals))
    gain = np.sqrt(np.minimum(1, 2 / loudness(*powers)))
    return heard * np.interp(np.arange(heard.shape[1]) / hop, np.arange(len(gain)), gain).astype(np.float32)


def correlations(
    heard: NDArray, signals: NDArray, rate: int, colour: NDArray, pieces: int = 1
) -> Iterator[NDArray]:
    """For each piece of each signal, (mic, lag) from lag -(the signals' length) to the recording's end.

    The recording is whitened by the spectrum of `colour`: itself, or excerpts of a longer one.
    """
    samples = signals.shape[1]
    size = fft.next_fast_len(samples + heard.shape[1], real=True)
    weights = flattening_gains(colour, rate, size, 1e-6) * flattening_gains(signals, rate, size)
    spectra = fft.rfft(window(heard, -samples, heard.shape[1]), size) * weights
    edges = np.linspace(0, samples, pieces + 1).astype(int)
    for signal in signals:
        for first, last in pairwise(edges):
            piece = fft.rfft(window(signal[first:last], -first, last - first), size)
            yield fft.irfft(spectra * piece.conj(), size)[:, : samples + heard.shape[1]]


def matched_responses(heard: NDArray, signals: NDArray, rate: int) -> NDArray:
    """Rough responses (loudspeaker, mic, lag), for the lags at which the signals lie within `heard`."""
    return np.array(
        [
            match[:, signals.shape[1] : heard.shape[1]].copy()
            for match in correlations(heard, signals, rate, heard)
        ]
    )


def first_arrival(responses: NDArray, rate: int, first: int = 0) -> int | None:
    """The earliest onset of the paths (..., tap) whose peak, from tap `first` on, stands clear."""
    paths, reach = responses.reshape(-1, responses.shape[-1]) ** 2, round(ONSET_SECONDS * rate)
    audible = AUDIBLE * paths[:, first:].max()
    onsets = []
    for power in paths:
        peak = first + int(np.argmax(power[first:]))
        start = max(peak - reach, 0)
        before = power[max(start - reach, 0) : start]
        floor = np.median(before if len(before) > reach // 4 else power)
        if power[peak] > max(CLEAR * floor, audible):
            onsets.append(start + int(np.argmax(power[start:] > max(ONSET * power[peak], CLEAR * floor))))
    return min(onsets, default=None)
