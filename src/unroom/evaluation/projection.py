"""How much of a signal lies in the span of delayed copies of others: the core of BSS Eval.

Only energies are needed, and they follow from correlations, so no projection is ever formed.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.take import Take

FFT_TAPS = 8  # the FFT's size in filter lengths: little overlap, and it stays in the cache
FFTS_AT_ONCE = 32
STEP_ROWS = 12  # a step of the recursion with fewer rows spends its time in Python
# Added to a unit diagonal. The first is below what float32 audio resolves; the others are for
# references that are copies of each other to within rounding.
LOADINGS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)


def correlate(
    references: Sequence[Take], estimates: Sequence[Take], length: int, taps: int
) -> tuple[NDArray, NDArray, NDArray]:
    """Correlations over the first `length` samples, read in blocks. With every channel as a row:

    auto[lag, a, b] = sum_t x_a(t - lag) x_b(t), cross[lag, a, m] = sum_t x_a(t - lag) y_m(t), and
    energy[m] = sum_t y_m(t)^2, for the references x, the estimates y and lags below `taps`.
    """
    size = FFT_TAPS * taps
    hop, takes = size - taps, [*references, *estimates]
    known, rows = sum(take.channels for take in references), sum(take.channels for take in takes)
    spectra, energy = np.zeros((size // 2 + 1, known, rows), complex), np.zeros(rows)
    for start in range(0, length, hop * FFTS_AT_ONCE):
        span = min(FFTS_AT_ONCE, -((start - length) // hop)) * hop
        piece = np.concatenate([take.segment(start, start + span + taps) for take in takes], dtype=float)
        piece[:, length - start :] = 0
        frames = np.lib.stride_tricks.sliding_window_view(piece, size, axis=1)[:, ::hop]
        early, late = fft.rfft(frames[:known, :, :hop], size).conj(), fft.rfft(frames)
        spectra += np.ascontiguousarray(early.transpose(2, 0, 1)) @ np.ascontiguousarray(late.T)
        energy += np.einsum("rt,rt->r", piece[:, :span], piece[:, :span])
    lags = fft.irfft(spectra, size, axis=0)[:taps]
    return lags[..., :known], lags[..., known:], energy[known:]


def explained_energy(auto: NDArray, cross: NDArray) -> NDArray:
    """||P y_m||^2, where P projects on every x_a(t - lag): (..., lag, a, b), (..., lag, a, m) -> (..., m)."""
    power = np.diagonal(auto[..., :1, :, :], axis1=-2, axis2=-1)
    scale = 1 / np.sqrt(np.where(power > 0, power, 1))[..., None]
    auto, cross = group_lags(auto * scale * scale.mT, cross * scale)
    for loading in LOADINGS[:-1]:
        try:
            return levinson_energy(auto, cross, loading)
        except np.linalg.LinAlgError:
            continue
    return levinson_energy(auto, cross, LOADINGS[-1])


def group_lags(auto: NDArray, cross: NDArray) -> tuple[NDArray, NDArray]:
    """The same equations with several consecutive lags as rows of one, so they take fewer, larger steps."""
    *batch, taps, rows, _ = auto.shape
    size = math.gcd(taps, 1 << (max(STEP_ROWS // rows, 1).bit_length() - 1))
    both_ways = np.concatenate([auto, auto[..., :0:-1, :, :].mT], axis=-3)  # negative lags index from the end
    lags = np.arange(taps).reshape(-1, size, 1) - np.arange(size)
    shape = (*batch, taps // size, size * rows, -1)
    return both_ways[..., lags, :, :].swapaxes(-3, -2).reshape(shape), cross.reshape(shape)


def levinson_energy(auto: NDArray, cross: NDArray, loading: float) -> NDArray:
    """`explained_energy` by Whittle's multichannel Levinson recursion, in taps^2 steps and not taps^3.

    The backward prediction errors of orders 0, 1, ... are orthogonal and span the delayed references,
    so the energies that they explain add up. Raises LinAlgError if rounding breaks the recursion.
    """
    *batch, taps, rows, _ = auto.shape
    falling = auto[..., ::-1, :, :].mT.reshape(*batch, taps * rows, rows)
    cross = cross.reshape(*batch, taps * rows, -1)
    # The backward predictor is kept at the right edge, so that widening it delays it.
    forward, backward = np.zeros((2, *batch, rows, taps * rows))
    forward[..., :rows] = backward[..., -rows:] = np.eye(rows)
    forward_error = auto[..., 0, :, :] + loading * np.eye(rows)
    errors, shares = [forward_error], [cross[..., :rows, :]]
    for width in range(2 * rows, taps * rows + 1, rows):
        a, b = forward[..., :width], backward[..., -width:]
        overlap = a @ falling[..., -width:, :]
        gain_a = np.linalg.solve(errors[-1], overlap.mT).mT
        gain_b = np.linalg.solve(forward_error, overlap).mT
        step_a, step_b = gain_a @ b, gain_b @ a
        a -= step_a
        b -= step_b
        forward_error = forward_error - gain_a @ overlap.mT
        errors.append(errors[-1] - gain_b @ overlap)
        shares.append(b @ cross[..., :width, :])
    return (np.linalg.solve(np.linalg.cholesky(errors), np.array(shares)) ** 2).sum((0, -2))
