"""Mixing as a circular convolution, under which fitting the take is a small exact solve per bin."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.compiled import kernel
from unroom.dsp.convolution import adjoints, multiply_bins
from unroom.solvers.hermitian import invert_packed, pack, unpack_to

CHUNK = 256  # bins that are inverted together


def circular_length(samples: int, gap: int, hop: int) -> int:
    """The shortest multiple of `hop` with a fast FFT that leaves `gap` samples after the take."""
    return hop * fft.next_fast_len(-(-(samples + gap) // hop), real=True)


def in_fours(transform: Callable[[NDArray], NDArray], rows: NDArray) -> NDArray:
    """SciPy transforms four rows in the time of one and a half, so a spare row makes three faster."""
    return transform(np.concatenate([rows, rows[:1]]))[:-1] if len(rows) % 4 == 3 else transform(rows)


def regrid(values: NDArray, bins: int) -> NDArray:
    """Values (band,) on an even grid from 0 Hz to half the rate, on another such grid."""
    return interpolate(values.astype(np.float32), bins)


class CircularMixing:
    """x = A s on signals of an even `length`, for RIRs (mic, source, tap) that are no longer."""

    def __init__(self, rirs: NDArray, length: int) -> None:
        self.length, self.spectra = length, fft.rfft(rirs, length)
        self.adjoints = adjoints(self.spectra)
        mics, sources, self.bins = self.spectra.shape
        self.wide = mics <= sources
        # Of A A^H and A^H A, the smaller one: the other is singular.
        side = (self.spectra if self.wide else self.adjoints).astype(np.complex128)
        self.gram = pack(np.einsum("ijf,kjf->ikf", side, side.conj()))

    def forward(self, sources: NDArray) -> NDArray:
        return fft.irfft(multiply_bins(self.spectra, in_fours(fft.rfft, sources)))


class DataStep:
    """Solves with G = A A^H + ridge, for a positive ridge (bin,). The `held_out` bins are not fitted.

    With a microphone for each source, G^-1 spans more than single precision holds and stops being
    positive definite, so conjugate gradients on it run away. They need it `precise`.
    """

    def __init__(
        self, A: CircularMixing, ridge: NDArray, held_out: NDArray | None = None, *, precise: bool = False
    ) -> None:
        self.A, self.ridge, self.precision = A, ridge, 1 / ridge
        self.dtype = np.dtype(complex) if precise and len(A.spectra) >= len(A.adjoints) else A.spectra.dtype
        self.spectra, self.adjoints = (M.astype(self.dtype, copy=False) for M in (A.spectra, A.adjoints))
        self.inverse = np.empty(A.gram.shape, self.dtype)
        invert_with_ridge(A.gram, ridge, self.inverse)
        if held_out is not None:
            self.inverse[..., held_out], self.precision[held_out] = 0, 0

    def correction(self, R: NDArray) -> NDArray:
        """A^H G^-1 R: the spectra of the sources that explain a residual R (mic, bin)."""
        if self.A.wide:
            return multiply_bins(self.adjoints, multiply_bins(self.inverse, R)).astype(R.dtype, copy=False)
        return multiply_bins(self.inverse, multiply_bins(self.adjoints, R)).astype(R.dtype, copy=False)

    def whiten(self, R: NDArray) -> NDArray:
        """G^-1 R."""
        if self.A.wide:
            return multiply_bins(self.inverse, R)
        return (R - multiply_bins(self.spectra, self.correction(R))) * self.precision

    def colour(self, R: NDArray) -> NDArray:
        """G R."""
        return multiply_bins(self.spectra, multiply_bins(self.adjoints, R)) + self.ridge * R

    def fit(self, Y: NDArray, X: NDArray) -> NDArray:
        """argmin_S |X - A S|^2 + ridge |S - Y|^2, all as long FFTs."""
        return Y + self.correction(X - multiply_bins(self.A.spectra, Y))


@kernel
def invert_with_ridge(gram: NDArray, ridge: NDArray, out: NDArray) -> None:
    """out = (gram + ridge)^-1 per bin, in double precision, from packed matrices (n, n, bin)."""
    n = len(gram)
    for first in range(0, len(ridge), CHUNK):
        packed = gram[:, :, first : first + CHUNK].copy()
        for i in range(n):
            for f in range(packed.shape[2]):
                packed[i, i, f] += ridge[first + f]
        invert_packed(packed)
        unpack_to(packed, out[:, :, first : first + CHUNK])


@kernel
def interpolate(values: NDArray, count: int) -> NDArray:
    out = np.empty(count, values.dtype)
    stride = (len(values) - 1) / (count - 1)
    for k in range(count):
        below = min(int(k * stride), len(values) - 2)
        out[k] = values[below] + (k * stride - below) * (values[below + 1] - values[below])
    return out
