"""Small Hermitian matrices by the million, packed as real vectors so that products run as real BLAS.

A packed matrix has the real parts on and above its diagonal, and the imaginary parts below. With
`weights`, trace(A B) = sum(a * b * weights) for their packed forms a and b.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel


@cache
def weights(size: int) -> NDArray:
    return (2 - np.eye(size, dtype=np.float32)).ravel()


def unpack(packed: NDArray) -> NDArray:
    """(..., size * size) -> complex (..., size, size)."""
    size = round(packed.shape[-1] ** 0.5)
    square = packed.reshape(*packed.shape[:-1], size, size).astype(float)
    lower = np.tril(square, -1)
    return square - lower + np.triu(square, 1).mT + 1j * (lower - lower.mT)


@kernel
def outer_products(X: NDArray) -> NDArray:
    """x x^H for each x in X (bin, size, frame), packed: (bin, size * size, frame)."""
    bins, size, frames = X.shape
    out = np.empty((bins, size * size, frames), np.float32)
    for f in range(bins):
        for i in range(size):
            for j in range(size):
                a, b, row = X[f, i], X[f, j], out[f, i * size + j]
                if i <= j:
                    for t in range(frames):
                        row[t] = a[t].real * b[t].real + a[t].imag * b[t].imag
                else:
                    for t in range(frames):
                        row[t] = a[t].imag * b[t].real - a[t].real * b[t].imag
    return out


@kernel
def invert(packed: NDArray) -> NDArray:
    """Invert the positive definite `packed` (batch, size * size, count) in place; return the pivots.

    The pivots (batch, size, count) multiply to the determinant. This is Gauss-Jordan elimination as
    the sweep operator, which keeps each matrix Hermitian, with `count` matrices side by side.
    """
    batch, entries, count = packed.shape
    size = round(entries**0.5)
    pivots = np.empty((batch, size, count), np.float32)
    real, imag = np.empty((size, count), np.float32), np.empty((size, count), np.float32)
    scale = np.empty(count, np.float32)
    for n in range(batch):
        A = packed[n]
        for k in range(size):
            pivot, kept = A[k * size + k], pivots[n, k]
            for t in range(count):
                kept[t] = pivot[t]
                scale[t] = np.float32(1) / pivot[t]
                pivot[t] = -scale[t]
            for i in range(size):  # column k, before and after it is scaled
                if i != k:
                    low, high = min(i, k), max(i, k)
                    re, im, sign = A[low * size + high], A[high * size + low], np.float32(1 if i > k else -1)
                    a, b = real[i], imag[i]
                    for t in range(count):
                        a[t], b[t] = re[t], sign * im[t]
                        re[t] *= scale[t]
                        im[t] *= scale[t]
            for i in range(size):
                for j in range(i + 1):
                    if i != k and j != k:
                        a, b, c, d = real[i], imag[i], real[j], imag[j]
                        re, im = A[j * size + i], A[i * size + j]
                        for t in range(count):
                            re[t] -= (a[t] * c[t] + b[t] * d[t]) * scale[t]
                        if j < i:
                            for t in range(count):
                                im[t] -= (b[t] * c[t] - a[t] * d[t]) * scale[t]
        for entry in range(entries):
            row = A[entry]
            for t in range(count):
                row[t] = -row[t]
    return pivots


@kernel
def multiply(packed: NDArray, X: NDArray) -> NDArray:
    """A x, for each packed A (bin, size * size, frame) and its x in X (bin, size, frame)."""
    bins, size, frames = X.shape
    out = np.empty_like(X)
    real, imag = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for f in range(bins):
        for i in range(size):
            real[:], imag[:] = 0, 0
            for j in range(size):
                low, high, sign = min(i, j), max(i, j), np.float32(np.sign(i - j))
                re, im, x = packed[f, low * size + high], packed[f, high * size + low], X[f, j]
                for t in range(frames):
                    real[t] += re[t] * x[t].real - sign * im[t] * x[t].imag
                    imag[t] += re[t] * x[t].imag + sign * im[t] * x[t].real
            row = out[f, i]
            for t in range(frames):
                row[t] = complex(real[t], imag[t])
    return out


@kernel
def congruence(packed: NDArray, steps: NDArray) -> NDArray:
    """(I + R S) R (I + R S)^H for each R in `packed` and S in `steps`, both (count, size * size)."""
    count, entries = packed.shape
    size = round(entries**0.5)
    out = np.empty_like(packed)
    R, S = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    H, left = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    for n in range(count):
        for i in range(size):
            for j in range(size):
                re, im, sign = min(i, j) * size + max(i, j), max(i, j) * size + min(i, j), np.sign(i - j)
                R[i, j] = complex(packed[n, re], sign * packed[n, im])
                S[i, j] = complex(steps[n, re], sign * steps[n, im])
        for i in range(size):
            for j in range(size):
                total = 1 + 0j if i == j else 0j
                for k in range(size):
                    total += R[i, k] * S[k, j]
                H[i, j] = total
        for i in range(size):
            for j in range(size):
                total = 0j
                for k in range(size):
                    total += H[i, k] * R[k, j]
                left[j] = total
            for j in range(size):
                total = 0j
                for k in range(size):
                    total += left[k] * H[j, k].conjugate()
                out[n, i * size + j] = total.real if i <= j else total.imag
    return out


def loaded(packed: NDArray, load: float) -> NDArray:
    """Each matrix at a mean eigenvalue of 1, plus `load` times the identity. Zero becomes isotropic."""
    size = round(packed.shape[-1] ** 0.5)
    identity = np.eye(size, dtype=np.float32).ravel()
    return packed * (size / (packed @ identity + 1e-20))[..., None] + load * identity
