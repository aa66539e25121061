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


def trace_weights(n: int) -> NDArray:
    """w (n, n) such that trace(A B) = sum(w a b) for packed a and b, where an entry may stand for two."""
    return 2 - np.eye(n, dtype=np.float32)


@kernel
def sweep(stack: NDArray) -> NDArray:
    """Invert positive definite matrices (stack, n, n, batch) in place; return the pivots (stack, n, batch).

    They multiply to the determinant. This is Gauss-Jordan elimination as the sweep operator, which
    keeps each matrix Hermitian, and so packed.
    """
    count, n, _, batch = stack.shape
    pivots, scale = np.empty((count, n, batch), stack.dtype), np.empty(batch, stack.dtype)
    real, imag = np.empty((n, batch), stack.dtype), np.empty((n, batch), stack.dtype)
    for index in range(count):
        M = stack[index]
        for k in range(n):
            pivot, kept = M[k, k], pivots[index, k]
            for f in range(batch):
                kept[f] = pivot[f]
                scale[f] = np.float32(1) / pivot[f]
                pivot[f] = -scale[f]
            for i in range(n):  # row k, before and after it is scaled
                if i != k:
                    low, high = min(i, k), max(i, k)
                    re, im, sign = M[low, high], M[high, low], np.float32(1 if i > k else -1)
                    a, b = real[i], imag[i]
                    for f in range(batch):
                        a[f], b[f] = re[f], sign * im[f]
                        re[f] *= scale[f]
                        im[f] *= scale[f]
            for i in range(n):
                for j in range(i + 1):
                    if i != k and j != k:
                        a, b, c, d = real[i], imag[i], real[j], imag[j]
                        re, im = M[j, i], M[i, j]
                        for f in range(batch):
                            re[f] -= (a[f] * c[f] + b[f] * d[f]) * scale[f]
                        if j < i:
                            for f in range(batch):
                                im[f] -= (b[f] * c[f] - a[f] * d[f]) * scale[f]
        for i in range(n):
            for j in range(n):
                entries = M[i, j]
                for f in range(batch):
                    entries[f] = -entries[f]
    return pivots


@kernel
def invert_packed(M: NDArray) -> None:
    """In place, for packed positive definite matrices (n, n, batch)."""
    n, _, batch = M.shape
    if n == 2:  # by far the most common size, and faster in closed form
        a, real, imag, d = M[0, 0], M[0, 1], M[1, 0], M[1, 1]
        for f in range(batch):
            scale = np.float32(1) / (a[f] * d[f] - real[f] ** 2 - imag[f] ** 2)
            a[f], real[f], imag[f], d[f] = d[f] * scale, -real[f] * scale, -imag[f] * scale, a[f] * scale
    else:
        sweep(M[None])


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
