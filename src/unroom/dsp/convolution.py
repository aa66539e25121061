"""Multichannel convolution as a linear operator, for measuring and separating alike."""

from numpy.typing import NDArray
from scipy import fft


class Convolution:
    """y_m = sum_j h_mj * x_j, cut to its first `length_out` samples (by default, the whole of it).

    `filters` is (out, in, tap); `forward` maps (..., in, length_in) to (..., out, length_out).
    Convolution commutes, so the filters may be RIRs and x sources, or the filters played signals
    (1, loudspeaker, sample) and x the RIRs (mic, loudspeaker, tap).
    """

    def __init__(self, filters: NDArray, length_in: int, length_out: int | None = None) -> None:
        full = length_in + filters.shape[-1] - 1
        self.length_in, self.length_out = length_in, full if length_out is None else length_out
        self.size = fft.next_fast_len(max(full, self.length_out), real=True)
        self.spectra = fft.rfft(filters, self.size)

    def forward(self, x: NDArray) -> NDArray:
        return fft.irfft(mix(self.spectra, fft.rfft(x, self.size)), self.size)[..., : self.length_out]

    def adjoint(self, y: NDArray) -> NDArray:
        spectra = mix(self.spectra.swapaxes(0, 1), fft.rfft(y, self.size).conj()).conj()
        return fft.irfft(spectra, self.size)[..., : self.length_in]


def mix(matrices: NDArray, vectors: NDArray) -> NDArray:
    """A matrix product per bin: (out, in, bin) and (..., in, bin) -> (..., out, bin)."""
    out = matrices[:, 0] * vectors[..., :1, :]
    for j in range(1, matrices.shape[1]):
        out += matrices[:, j] * vectors[..., j : j + 1, :]
    return out


def convolve(signals: NDArray, filters: NDArray) -> NDArray:
    """Full convolution along the last axis; the other axes broadcast."""
    length = signals.shape[-1] + filters.shape[-1] - 1
    size = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(signals, size) * fft.rfft(filters, size), size)[..., :length]
