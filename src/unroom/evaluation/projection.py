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
# Added to a unit diagonal. The first is as small as the rounding of float32 audio; the others are for
# references that are copies of each other to within rounding.
LOADINGS = (1e-15, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6)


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
            return schur_energy(auto, cross, loading)
        except np.linalg.LinAlgError:
            continue
    return schur_energy(auto, cross, LOADINGS[-1])


def group_lags(auto: NDArray, cross: NDArray) -> tuple[NDArray, NDArray]:
    """The same equations with several consecutive lags as rows of one, so they take fewer, larger steps."""
    *batch, taps, rows, _ = auto.shape
    size = math.gcd(taps, 1 << (max(STEP_ROWS // rows, 1).bit_length() - 1))
    both_ways = np.concatenate([auto, auto[..., :0:-1, :, :].mT], axis=-3)  # negative lags index from the end
    lags = np.arange(taps).reshape(-1, size, 1) - np.arange(size)
    shape = (*batch, taps // size, size * rows, -1)
    return both_ways[..., lags, :, :].swapaxes(-3, -2).reshape(shape), cross.reshape(shape)


def schur_energy(auto: NDArray, cross: NDArray, loading: float) -> NDArray:
    """`explained_energy` = |R^-T cross|^2, where R^T R is the block Toeplitz matrix of `auto`.

    The Schur algorithm gets each block row u of R from the one before by a delay and a hyperbolic
    rotation against a second row v, in taps^2 steps and not taps^3. Unlike Levinson's recursion, it is
    as exact as Cholesky's. Raises LinAlgError if the matrix is not positive definite to within rounding.
    """
    *batch, taps, rows, _ = auto.shape
    first_row = auto.reshape(*batch, taps * rows, rows).mT.copy()
    first_row[..., :rows] += loading * np.eye(rows)
    u = v = np.linalg.solve(np.linalg.cholesky(first_row[..., :rows]), first_row)
    rest, energy = cross.reshape(*batch, taps * rows, -1), np.zeros((*batch, cross.shape[-1]))
    while True:
        share = np.linalg.solve(u[..., :rows].mT, rest[..., :rows, :])
        energy += (share**2).sum(-2)
        if u.shape[-1] == rows:
            return energy
        rest = rest[..., rows:, :] - u[..., rows:].mT @ share
        u, v = rotate(u[..., :-rows], v[..., rows:])


def rotate(u: NDArray, v: NDArray) -> tuple[NDArray, NDArray]:
    """Rows with the same u^T u - v^T v, where v starts with a square of zeros."""
    rows = u.shape[-2]
    left, tanh, right = np.linalg.svd(np.linalg.solve(u[..., :rows].mT, v[..., :rows].mT))
    if not tanh.max() < 1:
        raise np.linalg.LinAlgError("the correlations are not positive definite")
    tanh = tanh[..., None]
    sech = np.sqrt((1 - tanh) * (1 + tanh))
    u, v = left.mT @ u, right @ v
    u -= tanh * v
    u /= sech
    return u, sech * v - tanh * u
