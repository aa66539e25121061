"""Mixing as a circular convolution, under which fitting the take is a small exact solve per bin."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import mix
from unroom.solvers.hermitian import inverse


def circular_length(samples: int, gap: int, hop: int) -> int:
    """The shortest multiple of `hop` with a fast FFT that leaves `gap` samples after the take."""
    return hop * fft.next_fast_len(-(-(samples + gap) // hop), real=True)


class CircularMixing:
    """x = A s on signals of `length` samples, for RIRs (mic, source, tap)."""

    def __init__(self, rirs: NDArray, length: int) -> None:
        self.length = length
        self.spectra = fft.rfft(rirs, length)

    def forward(self, sources: NDArray) -> NDArray:
        return fft.irfft(mix(self.spectra, fft.rfft(sources)), self.length)

    def on_bins(self, values: NDArray) -> NDArray:
        """Values (..., band) on any even grid from 0 Hz to half the rate, at the bins of the long FFT."""
        place = np.linspace(0, values.shape[-1] - 1, self.spectra.shape[-1], dtype=np.float32)
        below = np.minimum(place.astype(np.int32), values.shape[-1] - 2)
        share = place - below.astype(np.float32)
        return values[..., below] * (1 - share) + values[..., below + 1] * share

    def gains(self, ridge: NDArray) -> NDArray:
        """W = A^H (A A^H + ridge)^-1, (source, mic, bin), for a positive ridge (bin,)."""
        A = self.spectra.astype(np.complex128)
        mics, sources = A.shape[:2]
        if mics <= sources:
            gram = np.einsum("ijf,kjf->ikf", A, A.conj()) + np.eye(mics)[..., None] * ridge
            return np.einsum("ijf,ikf->jkf", A.conj(), inverse(gram)).astype(self.spectra.dtype)
        gram = np.einsum("ijf,ikf->jkf", A.conj(), A) + np.eye(sources)[..., None] * ridge
        return np.einsum("jkf,ikf->jif", inverse(gram), A.conj()).astype(self.spectra.dtype)

    def fit(self, y: NDArray, X: NDArray, W: NDArray) -> NDArray:
        """argmin_s |x - A s|^2 + ridge |s - y|^2 = y + W (x - A y), where X is x's long FFT."""
        Y = fft.rfft(y)
        return fft.irfft(Y + mix(W, X - mix(self.spectra, Y)), self.length)
