"""Where the played signal lies in a recording, by whitened correlation."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.resample import resample
from unroom.measurement.bayes.noise import frame_means, loudness
from unroom.measurement.excitation.played import whitening
from unroom.take import window

SEARCH_RATE = 8000  # a drifting clock smears what lies above half of it
PIECE_SECONDS, MOST_PIECES = 1.0, 8  # pieces are short enough to stay coherent under drift
CELL_SECONDS, SPREAD_CELLS = 0.01, 2  # direct sounds arrive within so many cells of a common time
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


def correlations(heard: NDArray, signals: NDArray, rate: int, pieces: int = 1) -> Iterator[NDArray]:
    """For each piece of each signal, (mic, lag) from lag -(the signals' length) to the recording's end."""
    samples = signals.shape[1]
    size = fft.next_fast_len(samples + heard.shape[1], real=True)
    weights = whitening(heard, rate, size, 1e-6) * whitening(signals, rate, size)
    spectra = fft.rfft(window(heard, -samples, heard.shape[1]), size) * weights
    edges = np.linspace(0, samples, pieces + 1).astype(int)
    for signal in signals:
        for first, last in pairwise(edges):
            piece = fft.rfft(window(signal[first:last], -first, last - first), size)
            yield fft.irfft(spectra * piece.conj(), size)[:, : samples + heard.shape[1]]


def find_roughly(heard: NDArray, signals: NDArray, rate: int) -> int:
    """The lag of the direct sounds to within some tens of milliseconds; negative if recording began late."""
    search_rate = min(rate, SEARCH_RATE)
    edge = round(CELL_SECONDS * rate)  # holds the resampler's ringing about a first or last pulse
    signals = window(signals, -edge, signals.shape[1] + edge)
    low = resample(signals, rate, search_rate)
    if np.sum(low**2) * rate / search_rate < 0.02 * np.sum(signals**2):  # a signal for tweeters
        low, search_rate = signals, rate
    heard = resample(heard, rate, search_rate)
    cell = round(CELL_SECONDS * search_rate)
    cells = (low.shape[1] + heard.shape[1]) // cell + 1
    pieces = int(np.clip(low.shape[1] / search_rate / PIECE_SECONDS, 1, MOST_PIECES))
    score, sharp = np.zeros(cells), np.zeros(cells)
    for match in correlations(heard, low, search_rate, pieces):
        peaks = window(np.abs(match), 0, cells * cell).reshape(-1, cells, cell).max(-1)
        score += np.max([np.roll(peaks, k, -1) for k in range(-SPREAD_CELLS, SPREAD_CELLS + 1)], 0).sum(0)
        sharp += peaks.sum(0)
    best = np.argmax(score + 0.1 * sharp)
    return round(((best + 0.5) * cell - low.shape[1]) * rate / search_rate) + edge


def matched_responses(heard: NDArray, signals: NDArray, rate: int) -> NDArray:
    """Rough responses (loudspeaker, mic, lag), for the lags at which the signals lie within `heard`."""
    return np.array(
        [match[:, signals.shape[1] : heard.shape[1]].copy() for match in correlations(heard, signals, rate)]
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
