"""Multichannel convolution as a linear operator, for measuring and separating alike."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.compiled import kernel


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
        self.adjoints = adjoints(self.spectra)

    def forward(self, x: NDArray) -> NDArray:
        return fft.irfft(multiply_bins(self.spectra, fft.rfft(x, self.size)), self.size)[
            ..., : self.length_out
        ]

    def adjoint(self, y: NDArray) -> NDArray:
        return fft.irfft(multiply_bins(self.adjoints, fft.rfft(y, self.size)), self.size)[
            ..., : self.length_in
        ]


def adjoints(matrices: NDArray) -> NDArray:
    """The conjugate transpose per bin: (out, in, bin) -> (in, out, bin)."""
    return np.ascontiguousarray(matrices.conj().swapaxes(0, 1))


def multiply_bins(matrices: NDArray, vectors: NDArray) -> NDArray:
    """A matrix product per bin: (out, in, bin) and (..., in, bin) -> (..., out, bin)."""
    dtype = np.result_type(matrices, vectors)
    batch = np.ascontiguousarray(vectors, dtype).reshape(-1, *vectors.shape[-2:])
    out = np.zeros((len(batch), len(matrices), vectors.shape[-1]), dtype)
    add_products(out, np.ascontiguousarray(matrices, dtype), batch)
    return out.reshape(*vectors.shape[:-2], *out.shape[1:])


@kernel
def add_products(out: NDArray, matrices: NDArray, vectors: NDArray) -> None:
    """out (batch, row, bin) += matrices (row, column, bin) times vectors (batch, column, bin)."""
    for n in range(len(out)):
        for row in range(matrices.shape[0]):
            for column in range(matrices.shape[1]):
                total, entries, values = out[n, row], matrices[row, column], vectors[n, column]
                for k in range(len(total)):
                    total[k] += entries[k] * values[k]


def convolve(signals: NDArray, filters: NDArray) -> NDArray:
    """Full convolution along the last axis; the other axes broadcast."""
    length = signals.shape[-1] + filters.shape[-1] - 1
    size = fft.next_fast_len(length, real=True)
    return fft.irfft(fft.rfft(signals, size) * fft.rfft(filters, size), size)[..., :length]
