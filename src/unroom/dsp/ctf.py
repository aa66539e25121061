"""The convolutive transfer function (CTF): a long filter as a short one along the frames of each STFT bin."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import adjoints, convolve, multiply_bins
from unroom.dsp.stft import Stft


def acausal_lags(stft: Stft) -> int:
    """Frames overlap, so even a causal filter reaches this many frames back."""
    return stft.frame // stft.hop - 1


def ctf(filters: NDArray, stft: Stft) -> NDArray:
    """(..., tap) -> (..., bin, lag), from lag -acausal_lags(stft) on.

        c[k, p] = sum_n filter(p hop + n) r(n) exp(-2 pi i k n / frame) / frame

    where r is the window's autocorrelation: Li 2017, eqs. 4 and 5, divided by the frame's length.
    """
    frame = stft.frame
    r = np.append(0, convolve(stft.window, stft.window[::-1]) / frame).astype(filters.dtype)
    padding = [(0, 0)] * (filters.ndim - 1) + [(2 * frame - stft.hop, 2 * frame - 2)]
    parts = sliding_window_view(np.pad(filters, padding), 2 * frame, -1)[..., :: stft.hop, :] * r
    return fft.rfft(parts[..., :frame] + parts[..., frame:]).swapaxes(-1, -2)


def lag_spectra(lags: NDArray, stft: Stft, size: int) -> NDArray:
    """A CTF's FFT of `size` points along the lags, counted from lag 0."""
    padded = np.pad(lags, [(0, 0)] * (lags.ndim - 1) + [(0, size - lags.shape[-1])])
    return fft.fft(np.roll(padded, -acausal_lags(stft), -1))


class FrameConvolution:
    """x_m = sum_j c_mj * s_j along the frames of each bin, circular, and seen in its first `frames` only.

    `spectra` is (mic, source, bin, size), and `forward` maps (source, bin, size) to (mic, bin, frames).
    """

    def __init__(self, spectra: NDArray, frames: int) -> None:
        self.shape, self.frames = spectra.shape[2:], frames
        self.matrices = spectra.reshape(*spectra.shape[:2], -1)
        self.adjoints = adjoints(self.matrices)

    def forward(self, S: NDArray) -> NDArray:
        return self.filter(self.matrices, S)[..., : self.frames]

    def adjoint(self, X: NDArray) -> NDArray:
        return self.filter(self.adjoints, X)

    def filter(self, matrices: NDArray, coefficients: NDArray) -> NDArray:
        spectra = fft.fft(coefficients, self.shape[-1]).reshape(len(coefficients), -1)
        return fft.ifft(multiply_bins(matrices, spectra).reshape(-1, *self.shape), overwrite_x=True)
