"""The leaks as a convolution over frames, in each bin.

    x_i = s_i + sum over the paths j -> i of (h * s_j + h' * (p_j s_j)) + e_i,  or  x = A s + e

s_i ~ N(0, v_i) is the voice of channel i's owner as that channel hears it, and e_i ~ N(0, sigma_i) is noise
and what the filters miss. The pose p_j(t), one number for all bins, is how far j has swayed, and h' is what
that does to the filter h. A voice is zero outside its turns, so a path costs nothing while its source is
quiet. Inside the kernels, signals are (channel, real or imaginary, frame), with a margin of zeros.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from unroom.compiled import kernel
from unroom.separation.bleed.paths import EARLY_TAPS, TAPS, LeakPaths
from unroom.take import runs

MARGIN = 48  # frames; more than any lag with its taps


def bridged(speaking: NDArray) -> NDArray:
    """`speaking` (channel, frame), with the gaps filled that a filter would bridge."""
    padded = np.pad(speaking, ((0, 0), (TAPS, TAPS)))
    return ndimage.binary_closing(padded, np.ones((1, TAPS + 1)))[:, TAPS:-TAPS]


def passages(paths: LeakPaths, turns: NDArray) -> NDArray:
    """A row for each turn on each path: path, target, source, first tap's lag, start and stop with MARGIN."""
    edges = [runs(row) for row in bridged(turns)]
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
    # All TAPS of them, as a tuple so that they stay in registers.
    a = (taps[0], taps[1], taps[2], taps[3], taps[4], taps[5], taps[6], taps[7])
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
