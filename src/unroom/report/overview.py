"""What a page shows of a track of any length: a spectrogram of fixed size, and when it sounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import moving_average, power
from unroom.dsp.stft import Stft, frame_length
from unroom.take import Take

COLUMNS, ROWS = 1400, 160
FRAME_MS = 32
FRAMES_AT_ONCE = 512
TOP_HZ = 16_000  # above it there is little to see
MEL_CORNER_HZ = 700
WORD_SECONDS = 0.3  # levels are averaged over this, so that the gaps inside words do not count
MASKED_DB, FLOOR_DB = 15, 30  # a source counts as active within these of the loudest now, and ever


@dataclass(frozen=True)
class Overview:
    picture: NDArray  # power (row, column), on a mel axis from 0 Hz upwards
    levels: NDArray  # power of each frame
    peaks: NDArray  # the largest magnitude in each column
    frame_rate: float


def overview(take: Take) -> Overview:
    """One pass over the take, in blocks."""
    frame = frame_length(FRAME_MS, take.rate)
    stft = Stft(frame, frame // (4 if take.length < COLUMNS * frame else 2), "hann")
    frames = -(-take.length // stft.hop)
    columns = min(COLUMNS, frames)
    picture, peaks, levels = np.zeros((columns, stft.bins)), np.zeros(columns), np.zeros(frames)
    column_of = np.arange(frames) * columns // frames
    lead = (frame - stft.hop) // 2  # centres each frame on its hop
    for first in range(0, frames, FRAMES_AT_ONCE):
        where = column_of[first : first + FRAMES_AT_ONCE]
        start, span = first * stft.hop, len(where) * stft.hop
        piece = take.segment(start - lead, start + span + lead)
        spectra = power(stft.forward(piece)[:, : len(where)]).mean(0)
        levels[first : first + len(where)] = spectra.sum(1)
        touched, edges = np.unique(where, return_index=True)
        picture[touched] += np.add.reduceat(spectra, edges)
        loudest = np.maximum.reduceat(np.abs(piece[:, lead : lead + span]).max(0), edges * stft.hop)
        peaks[touched] = np.maximum(peaks[touched], loudest)
    picture /= np.bincount(column_of)[:, None]
    return Overview(mel_rows(stft.bins, take.rate) @ picture.T, levels, peaks, take.rate / stft.hop)


def height_of(hertz: NDArray | float, rate: int) -> NDArray:
    """Where a frequency lies in a spectrogram, from 0 at its foot to 1 at its top."""
    return np.log1p(hertz / MEL_CORNER_HZ) / np.log1p(min(rate / 2, TOP_HZ) / MEL_CORNER_HZ)


def mel_rows(bins: int, rate: int) -> NDArray:
    """Triangular weights (row, bin) that average the bins near each row, or interpolate between two."""
    rows = ROWS * height_of(np.linspace(0, rate / 2, bins), rate)
    reach = np.maximum(np.gradient(rows), 1)
    weights = np.maximum(1 - np.abs(np.arange(ROWS)[:, None] + 0.5 - rows) / reach, 0)
    return weights / weights.sum(1, keepdims=True)


def activity(overviews: Sequence[Overview]) -> NDArray:
    """Whether each of several equally long tracks sounds: (track, frame)."""
    width = round(WORD_SECONDS * overviews[0].frame_rate) | 1
    levels = moving_average(np.array([each.levels for each in overviews]), width)
    now = levels.max(0)
    ever = np.quantile(now[now > 0], 0.99) if now.any() else 0
    return levels > np.maximum(now * 10 ** (-MASKED_DB / 10), ever * 10 ** (-FLOOR_DB / 10))


def spans(active: NDArray) -> list[tuple[float, float]]:
    """The start and width of each stretch of activity, as shares of the whole and no finer than a column."""
    columns = min(COLUMNS, len(active))
    column_of = np.arange(len(active)) * columns // len(active)
    busy = np.bincount(column_of, active) >= np.bincount(column_of) / 4  # talk has pauses
    edges = np.flatnonzero(np.diff(busy, prepend=False, append=False)).reshape(-1, 2) / columns
    return [(float(start), float(stop - start)) for start, stop in edges]
