"""The two linear problems that `mixing` poses: the voices given the filters, and the reverse."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.separation.bleed.mixing import MARGIN, add_echoes, adjoint, forward, join, split, twice
from unroom.separation.bleed.paths import TAPS

RIDGE = 1e-4  # overlapping frames make the taps nearly dependent


@kernel
def posterior_mean(
    X: NDArray,
    S: NDArray,
    H: NDArray,
    rows: NDArray,
    poses: NDArray,
    W: NDArray,
    U: NDArray,
    M: NDArray,
    steps: int,
) -> tuple[NDArray, NDArray]:
    """Move S towards the minimum of sum W |X - A S|^2 + U |S|^2. Return X - A S, and its pull on the poses.

    H is (bin, h and perhaps h', path, tap), `poses` are (channel, frame), and the rest (bin, channel, frame).
    Conjugate gradients run in each bin, preconditioned by M. S and M are zero outside the turns.
    """
    bins, channels, frames = X.shape
    R, work = np.empty_like(X), np.zeros((11, channels, 2, frames + 2 * MARGIN), np.float32)
    flat, sway, scratch = work.reshape(11, -1), work[8], work[9]
    s, r, g, d, q, w, u, m = flat[0], flat[1], flat[2], flat[3], flat[4], flat[5], flat[6], flat[7]
    swayed, pull = flat[9], flat[10]
    twice(poses, sway)
    for f in range(bins):
        split(S[f], work[0])
        split(X[f], work[1])
        twice(W[f], work[5])
        twice(U[f], work[6])
        twice(M[f], work[7])
        forward(H[f], rows, sway, work[0], work[4], scratch)
        conjugates, before, step = np.conj(H[f]), np.float32(np.inf), np.float32(1)
        d[:] = 0
        for done in range(steps + 1):
            for k in range(len(s)):
                s[k] += step * d[k]
            for k in range(len(s)):
                r[k] -= step * q[k]
                q[k] = w[k] * r[k]
            if done == steps:
                break
            adjoint(conjugates, rows, sway, work[4], work[2], scratch)
            slope, curvature = np.float32(1e-20), np.float32(1e-20)
            for k in range(len(s)):
                descent = g[k] - u[k] * s[k]
                g[k] = m[k] * descent
                slope += descent * g[k]
            keep, before = slope / before, slope
            for k in range(len(s)):
                d[k] = g[k] + keep * d[k]
            forward(H[f], rows, sway, work[3], work[4], scratch)
            for k in range(len(s)):
                curvature += w[k] * q[k] * q[k] + u[k] * d[k] * d[k]
            step = slope / curvature
        if H.shape[1] > 1:
            swayed[:] = 0
            add_echoes(conjugates[1], rows, work[4], scratch)
            for k in range(len(s)):
                pull[k] += s[k] * swayed[k]
        join(work[0], S[f])
        join(work[1], R[f])
    return R, (work[10, :, 0] + work[10, :, 1])[:, MARGIN:-MARGIN]


def fit_filters(
    Y: NDArray, S: NDArray, W: NDArray, H: NDArray, rows: NDArray, mean: NDArray, spread: NDArray
) -> NDArray:
    """Each path's filter (bin, path, tap) by weighted least squares, with the other paths' held.

    Y is X less the leaks through H. The prior on the filters is N(`mean`, `spread`).
    """
    gram, pull = normal_equations(Y, S, W, rows, H.shape[1])
    taps = np.arange(TAPS)
    gram[..., taps, taps] += RIDGE * gram[..., taps, taps].mean(-1, keepdims=True) + 1 / spread
    return H + np.linalg.solve(gram, (pull + (mean - H) / spread)[..., None])[..., 0].astype(np.complex64)


@kernel
def normal_equations(
    Y: NDArray, S: NDArray, W: NDArray, rows: NDArray, paths: int
) -> tuple[NDArray, NDArray]:
    """sum_t w z* z^T and sum_t w z* y for each bin and path, where z holds the source's last frames."""
    bins, channels, frames = Y.shape
    gram, pull = (
        np.zeros((bins, paths, TAPS, TAPS), np.complex64),
        np.zeros((bins, paths, TAPS), np.complex64),
    )
    work = np.zeros((3, channels, 2, frames + 2 * MARGIN), np.float32)
    y, s, w, weighted = work[0], work[1], work[2], np.empty((2, frames + TAPS), np.float32)
    for f in range(bins):
        split(Y[f], y)
        split(S[f], s)
        twice(W[f], w)
        for row in range(len(rows)):
            path, target, source, lag, start, stop = rows[row]
            count = stop - start + TAPS - 1
            for k in range(TAPS):
                for part in range(2):
                    out, z, weights = (
                        weighted[part],
                        s[source, part, start - k :],
                        w[target, 0, start + lag :],
                    )
                    for t in range(count):
                        out[t] = weights[t] * z[t]
                pull[f, path, k] += inner(weighted, y[target], start + lag, count)
                for n in range(k, TAPS):
                    gram[f, path, k, n] += inner(weighted, s[source], start - n, count)
                    gram[f, path, n, k] = np.conj(gram[f, path, k, n])
    return gram, pull


@kernel
def inner(a: NDArray, b: NDArray, first: int, count: int) -> complex:
    """sum_t conj(a(t)) b(first + t)."""
    a_real, a_imag, b_real, b_imag = a[0], a[1], b[0, first:], b[1, first:]
    real, imag = np.float32(0), np.float32(0)
    for t in range(count):
        real += a_real[t] * b_real[t] + a_imag[t] * b_imag[t]
        imag += a_real[t] * b_imag[t] - a_imag[t] * b_real[t]
    return complex(real, imag)
