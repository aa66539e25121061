"""The leaks as a convolution over frames, and the two linear problems that it poses in each bin.

    x_i = s_i + sum over the paths j -> i of (h * s_j + h' * (p_j s_j)) + e_i,  or  x = A s + e

s_i ~ N(0, v_i) is the voice of channel i's owner as that channel hears it, and e_i ~ N(0, sigma_i) is noise
and what the filters miss. The pose p_j(t), one number for all bins, is how far j has swayed, and h' is
what that does to the filter h. A voice is zero outside its turns, so the cost grows with the number of
microphones and not with its square. Inside the kernels, signals are (channel, real or imaginary, frame),
with a margin of zeros.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from unroom.compiled import kernel
from unroom.separation.bleed.paths import EARLY_TAPS, TAPS, Paths

MARGIN = 48  # frames; more than any lag with its taps
RIDGE = 1e-4  # overlapping frames make the taps nearly dependent


def bridged(speaking: NDArray) -> NDArray:
    """`speaking` (channel, frame), with the gaps filled that a filter would bridge."""
    padded = np.pad(speaking, ((0, 0), (TAPS, TAPS)))
    return ndimage.binary_closing(padded, np.ones((1, TAPS + 1)))[:, TAPS:-TAPS]


def passages(paths: Paths, turns: NDArray) -> NDArray:
    """A row for each turn on each path: path, target, source, first tap's lag, start and stop with MARGIN."""
    edges = [
        np.flatnonzero(np.diff(row, prepend=False, append=False)).reshape(-1, 2) for row in bridged(turns)
    ]
    rows = [
        (path, target, source, lag - EARLY_TAPS, start, stop)
        for path, (target, source, lag) in enumerate(paths.table.tolist())
        for start, stop in (edges[source] + MARGIN).tolist()
    ]
    return np.array(rows, np.int64).reshape(-1, 6)


@kernel
def correlate(out: NDArray, signal: NDArray, taps: NDArray, start: int, stop: int, first: int) -> None:
    """out(start + t) += sum_l taps(l) signal(first + t + l), up to `stop`."""
    out_real, out_imag, real, imag = (
        out[0, start:stop],
        out[1, start:stop],
        signal[0, first:],
        signal[1, first:],
    )
    a = (taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6], taps[7])  # held in registers
    for t in range(stop - start):
        x, y = out_real[t], out_imag[t]
        for k in range(TAPS):
            x += a[k].real * real[t + k] - a[k].imag * imag[t + k]
            y += a[k].real * imag[t + k] + a[k].imag * real[t + k]
        out_real[t], out_imag[t] = x, y


@kernel
def add_leaks(H: NDArray, rows: NDArray, s: NDArray, out: NDArray) -> None:
    """out += h * s, for filters H (path, tap) and `passages`."""
    for k in range(len(rows)):
        path, target, source, lag, start, stop = rows[k]
        correlate(out[target], s[source], H[path, ::-1], start + lag, stop + lag + TAPS - 1, start - TAPS + 1)


@kernel
def add_echoes(conjugates: NDArray, rows: NDArray, x: NDArray, out: NDArray) -> None:
    """The adjoint of `add_leaks` within the turns, given conj(H)."""
    for k in range(len(rows)):
        path, target, source, lag, start, stop = rows[k]
        correlate(out[source], x[target], conjugates[path], start, stop, start + lag)


@kernel
def forward(H: NDArray, rows: NDArray, poses: NDArray, s: NDArray, out: NDArray, swayed: NDArray) -> None:
    """out = A s, for H (h and perhaps h', path, tap). `swayed` is scratch space."""
    p, a, b, c = poses.ravel(), s.ravel(), out.ravel(), swayed.ravel()
    for k in range(len(a)):
        b[k] = a[k]
    add_leaks(H[0], rows, s, out)
    if len(H) > 1:
        for k in range(len(a)):
            c[k] = p[k] * a[k]
        add_leaks(H[1], rows, swayed, out)


@kernel
def adjoint(
    conjugates: NDArray, rows: NDArray, poses: NDArray, x: NDArray, out: NDArray, swayed: NDArray
) -> None:
    """out = A^H x within the turns, given conj(H). `swayed` becomes the adjoint of h' alone."""
    p, a, b, c = poses.ravel(), x.ravel(), out.ravel(), swayed.ravel()
    if len(conjugates) > 1:
        c[:] = 0
        add_echoes(conjugates[1], rows, x, swayed)
    for k in range(len(a)):
        b[k] = a[k] + p[k] * c[k]
    add_echoes(conjugates[0], rows, x, out)


@kernel
def split(X: NDArray, out: NDArray) -> None:
    for n in range(len(X)):
        x, real, imag = X[n], out[n, 0, MARGIN:], out[n, 1, MARGIN:]
        for t in range(len(x)):
            real[t], imag[t] = x[t].real, x[t].imag


@kernel
def join(parts: NDArray, X: NDArray) -> None:
    for n in range(len(X)):
        x, real, imag = X[n], parts[n, 0, MARGIN:], parts[n, 1, MARGIN:]
        for t in range(len(x)):
            x[t] = complex(real[t], imag[t])


@kernel
def twice(values: NDArray, out: NDArray) -> None:
    """Real `values` (channel, frame), once for each part."""
    for n in range(len(values)):
        row, real, imag = values[n], out[n, 0, MARGIN:], out[n, 1, MARGIN:]
        for t in range(len(row)):
            real[t] = imag[t] = row[t]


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
