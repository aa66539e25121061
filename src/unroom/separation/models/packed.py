"""Spatial covariances by the million, as flat real vectors, so that their products run as real BLAS.

Each is packed as in `solvers.hermitian`, then flattened: trace(A B) = sum(a * b * weights).
"""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.solvers import hermitian


def size_of(entries: int) -> int:
    return round(entries**0.5)


def weights(size: int) -> NDArray:
    return hermitian.trace_weights(size).ravel()


def unpack(flat: NDArray) -> NDArray:
    """(..., size * size) -> complex (..., size, size)."""
    size = size_of(flat.shape[-1])
    matrices = hermitian.unpack(flat.reshape(-1, size, size).transpose(1, 2, 0))
    return matrices.transpose(2, 0, 1).reshape(*flat.shape[:-1], size, size)


def invert(flat: NDArray) -> NDArray:
    """Invert contiguous (bin, size * size, frame) in place, and return the pivots (bin, size, frame)."""
    size = size_of(flat.shape[1])
    return hermitian.sweep(flat.reshape(len(flat), size, size, -1))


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
                        row[t] = a[t].real * b[t].imag - a[t].imag * b[t].real
    return out


@kernel
def multiply(flat: NDArray, X: NDArray) -> NDArray:
    """A x, for each packed A (bin, size * size, frame) and its x in X (bin, size, frame)."""
    bins, size, frames = X.shape
    out = np.empty_like(X)
    real, imag = np.empty(frames, np.float32), np.empty(frames, np.float32)
    for f in range(bins):
        for i in range(size):
            real[:], imag[:] = 0, 0
            for j in range(size):
                low, high, sign = min(i, j), max(i, j), np.float32(np.sign(j - i))
                re, im, x = flat[f, low * size + high], flat[f, high * size + low], X[f, j]
                for t in range(frames):
                    real[t] += re[t] * x[t].real - sign * im[t] * x[t].imag
                    imag[t] += re[t] * x[t].imag + sign * im[t] * x[t].real
            row = out[f, i]
            for t in range(frames):
                row[t] = complex(real[t], imag[t])
    return out


@kernel
def congruence(flat: NDArray, steps: NDArray) -> NDArray:
    """(I + R S) R (I + R S)^H for each R in `flat` and S in `steps`, both (count, size * size)."""
    count, entries = flat.shape
    size = round(entries**0.5)
    out = np.empty_like(flat)
    R, S = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    H, left = np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    for n in range(count):
        for i in range(size):
            for j in range(size):
                re, im, sign = min(i, j) * size + max(i, j), max(i, j) * size + min(i, j), np.sign(j - i)
                R[i, j] = complex(flat[n, re], sign * flat[n, im])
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
                out[n, i * size + j] = total.real if i <= j else -total.imag
    return out


def loaded(flat: NDArray, load: float) -> NDArray:
    """Each matrix at a mean eigenvalue of 1, plus `load` times the identity. Zero becomes isotropic."""
    size = size_of(flat.shape[-1])
    identity = np.eye(size, dtype=np.float32).ravel()
    return flat * (size / (flat @ identity + 1e-20))[..., None] + load * identity
