"""What a page shows of a track of any length: a spectrogram of fixed size, and its peaks."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import power
from unroom.dsp.stft import Stft, frame_length
from unroom.take import Take

COLUMNS, ROWS = 1400, 160
FRAME_MS = 32
FRAMES_AT_ONCE = 512
TOP_HZ = 16_000  # above it there is little to see
MEL_CORNER_HZ = 700


@dataclass(frozen=True)
class Overview:
    picture: NDArray  # power (row, column), on a mel axis from 0 Hz upwards
    peaks: NDArray  # the largest magnitude in each column


def overview(take: Take) -> Overview:
    """One pass over the take, in blocks."""
    frame = frame_length(FRAME_MS, take.rate)
    stft = Stft(frame, frame // (4 if take.length < COLUMNS * frame else 2), "hann")
    frames = -(-take.length // stft.hop)
    columns = min(COLUMNS, frames)
    picture, peaks = np.zeros((columns, stft.bins)), np.zeros(columns)
    column_of = np.arange(frames) * columns // frames
    lead = (frame - stft.hop) // 2  # centres each frame on its hop
    for first in range(0, frames, FRAMES_AT_ONCE):
        where = column_of[first : first + FRAMES_AT_ONCE]
        start, span = first * stft.hop, len(where) * stft.hop
        piece = take.segment(start - lead, start + span + lead)
        spectra = power(stft.forward(piece)[:, : len(where)]).mean(0)
        touched, edges = np.unique(where, return_index=True)
        picture[touched] += np.add.reduceat(spectra, edges)
        loudest = np.maximum.reduceat(np.abs(piece[:, lead : lead + span]).max(0), edges * stft.hop)
        peaks[touched] = np.maximum(peaks[touched], loudest)
    picture /= np.bincount(column_of)[:, None]
    return Overview(mel_rows(stft.bins, take.rate) @ picture.T, peaks)


def height_of(hertz: NDArray | float, rate: int) -> NDArray:
    """Where a frequency lies in a spectrogram, from 0 at its foot to 1 at its top."""
    return np.log1p(hertz / MEL_CORNER_HZ) / np.log1p(min(rate / 2, TOP_HZ) / MEL_CORNER_HZ)


def mel_rows(bins: int, rate: int) -> NDArray:
    """Triangular weights (row, bin) that average the bins near each row, or interpolate between two."""
    rows = ROWS * height_of(np.linspace(0, rate / 2, bins), rate)
    reach = np.maximum(np.gradient(rows), 1)
    weights = np.maximum(1 - np.abs(np.arange(ROWS)[:, None] + 0.5 - rows) / reach, 0)
    return weights / weights.sum(1, keepdims=True)
