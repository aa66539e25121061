"""The modified discrete cosine transform (MDCT) with a sine window: an orthonormal basis."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import convolve
from unroom.dsp.spectra import power
from unroom.dsp.stft import taper


class Mdct:
    """Circular frames of `frame` samples, a multiple of 4, each with frame / 2 bins.

        atom[t, k](t hop + n) = sqrt(2 / hop) window(n) cos(pi / hop (n + 1/2 + hop / 2) (k + 1/2))

    `inverse` is both the inverse and the adjoint of `forward`.
    """

    def __init__(self, frame: int) -> None:
        self.frame, self.hop = frame, frame // 2
        self.window = taper("sine", frame)

    def forward(self, x: NDArray) -> NDArray:
        """(..., sample) -> (..., frame, bin); the hop divides the length."""
        a, b = np.split(x.reshape(*x.shape[:-1], -1, self.hop), 2, -1)
        low, high = self.slopes(x.dtype)
        rising, falling = low * a - high * b[..., ::-1], -(high * a + low * b[..., ::-1])
        folded = np.concatenate([np.roll(falling[..., ::-1], -1, -2), rising], -1)
        return fft.dct(folded, 4, norm="ortho", overwrite_x=True)

    def inverse(self, coefficients: NDArray) -> NDArray:
        """(..., frame, bin) -> (..., sample)."""
        falling, rising = np.split(fft.dct(coefficients, 4, norm="ortho"), 2, -1)
        falling = np.roll(falling[..., ::-1], 1, -2)
        low, high = self.slopes(coefficients.dtype)
        a, b = low * rising - high * falling, -(high * rising + low * falling)
        return np.concatenate([a, b[..., ::-1]], -1).reshape(*coefficients.shape[:-2], -1)

    def slopes(self, dtype: np.dtype) -> tuple[NDArray, NDArray]:
        """The window's first quarter and its second reversed: the sine and cosine of a rotation."""
        low, high = np.split(self.window[: self.hop].astype(dtype), 2)
        return low, high[::-1]

    def filtered_energy(self, filters: NDArray) -> NDArray:
        """|filter * atom|^2, which is the same in every frame: (..., tap) -> (..., bin).

        It is sum_n r_filter(n) r_window(n) cos(pi n (k + 1/2) / hop) / hop, for autocorrelations r.
        """
        r_window = convolve(self.window, self.window[::-1])[self.frame - 1 :]
        size = fft.next_fast_len(filters.shape[-1] + self.frame, real=True)
        r = fft.irfft(power(fft.rfft(filters.astype(float), size)), size)[..., : self.frame] * r_window
        energy = (2 * fft.rfft(r, 2 * self.frame)[..., 1::2].real - r[..., :1]) / self.hop
        return np.maximum(energy, 0).astype(filters.dtype)
