"""Many small Hermitian matrices at once, with the batch on the last axis so that loops vectorise.

A packed matrix is real (n, n, batch): M[i, k] holds Re H_ik for i <= k, and M[k, i] holds Im H_ik.
"""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel


def pack(H: NDArray) -> NDArray:
    """Complex Hermitian (n, n, ...) -> packed."""
    upper = np.tri(len(H), dtype=bool).T.reshape(H.shape[:2] + (1,) * (H.ndim - 2))
    return np.where(upper, H.real, -H.imag)


@kernel
def unpack_into(packed: NDArray, real: NDArray, imag: NDArray) -> None:
    n, _, batch = real.shape
    for i in range(n):
        for k in range(n):
            sign = np.float32(np.sign(k - i))
            for b in range(batch):
                real[i, k, b] = packed[min(i, k), max(i, k), b]
            for b in range(batch):
                imag[i, k, b] = sign * packed[max(i, k), min(i, k), b]


@kernel
def invert_in_place(real: NDArray, imag: NDArray) -> None:
    """Gauss-Jordan on positive definite matrices (n, n, batch), which need no pivoting."""
    n, _, batch = real.shape
    a, b = np.empty((2, batch), real.dtype)
    for p in range(n):
        for f in range(batch):
            a[f] = np.float32(1) / real[p, p, f]
        real[p, p], imag[p, p] = 1, 0
        for k in range(n):
            for f in range(batch):
                real[p, k, f] *= a[f]
                imag[p, k, f] *= a[f]
        for i in range(n):
            if i == p:
                continue
            for f in range(batch):
                a[f], b[f] = real[i, p, f], imag[i, p, f]
            real[i, p], imag[i, p] = 0, 0
            for k in range(n):
                row_real, row_imag, out_real, out_imag = real[p, k], imag[p, k], real[i, k], imag[i, k]
                for f in range(batch):
                    out_real[f] -= a[f] * row_real[f] - b[f] * row_imag[f]
                for f in range(batch):
                    out_imag[f] -= a[f] * row_imag[f] + b[f] * row_real[f]


@kernel
def invert_packed(M: NDArray) -> None:
    """In place, for packed positive definite matrices (n, n, batch)."""
    n, _, batch = M.shape
    if n == 2:  # by far the most common size, and ten times faster in closed form
        a, real, imag, d = M[0, 0], M[0, 1], M[1, 0], M[1, 1]
        for f in range(batch):
            scale = np.float32(1) / (a[f] * d[f] - real[f] ** 2 - imag[f] ** 2)
            a[f], real[f], imag[f], d[f] = d[f] * scale, -real[f] * scale, -imag[f] * scale, a[f] * scale
        return
    reals, imags = np.empty_like(M), np.empty_like(M)
    unpack_into(M, reals, imags)
    invert_in_place(reals, imags)
    for i in range(n):
        for k in range(n):
            entries = reals[i, k] if i <= k else imags[k, i]
            for f in range(batch):
                M[i, k, f] = entries[f]


def inverse(H: NDArray) -> NDArray:
    """Of complex positive definite matrices (n, n, ...)."""
    real, imag = (np.array(part.reshape(*H.shape[:2], -1), order="C") for part in (H.real, H.imag))
    invert_in_place(real, imag)
    return (real + 1j * imag).reshape(H.shape)


@kernel
def unpack_to(packed: NDArray, out: NDArray) -> None:
    n, _, batch = packed.shape
    for i in range(n):
        for k in range(n):
            real, imag, sign = packed[min(i, k), max(i, k)], packed[max(i, k), min(i, k)], np.sign(k - i)
            for f in range(batch):
                out[i, k, f] = complex(real[f], sign * imag[f])


def unpack(packed: NDArray) -> NDArray:
    """The inverse of `pack`, for (n, n, batch), in single precision."""
    out = np.empty(packed.shape, np.complex64)
    unpack_to(np.ascontiguousarray(packed), out)
    return out
