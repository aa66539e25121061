"""The short-time Fourier transform as a Parseval frame."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.compiled import kernel

Shape = Literal["sine", "hann", "hamming"]


def frame_length(milliseconds: float, rate: int, hops: int = 4) -> int:
    """Samples in a frame of about that duration that splits into `hops` hops and has a fast FFT."""
    return 2 * hops * fft.next_fast_len(max(1, round(milliseconds * rate / 2000 / hops)), real=True)


def taper(shape: Shape, frame: int) -> NDArray:
    sine = np.sin(np.pi * (np.arange(frame) + 0.5) / frame)
    return {"sine": sine, "hann": sine**2, "hamming": 0.08 + 0.92 * sine**2}[shape]


class Stft:
    """Frames of `frame` samples every `hop`, which divides it; frame t starts at sample t * hop.

    The window is scaled so that `inverse` is both the inverse and the adjoint of `forward`, with
    each bin but the first and last counted twice. White noise of variance 1 has power hop / frame.
    `forward` and `inverse` are circular; `analyse` and `synthesise` pad, for signals of any length.
    """

    def __init__(self, frame: int, hop: int, window: Shape | NDArray = "sine") -> None:
        self.frame, self.hop, self.bins = frame, hop, frame // 2 + 1
        parts = (taper(window, frame) if isinstance(window, str) else window).reshape(-1, hop)
        self.window = (parts / np.sqrt((parts**2).sum(0))).ravel()

    def forward(self, x: NDArray) -> NDArray:
        """(..., sample) -> (..., frame, bin); the hop divides the length."""
        hops = np.ascontiguousarray(x).reshape(-1, x.shape[-1] // self.hop, self.hop)
        frames = cut_frames(hops, self.scaled_window(x.dtype))
        return fft.rfft(frames.reshape(*x.shape[:-1], -1, self.frame))

    def inverse(self, spectra: NDArray) -> NDArray:
        """(..., frame, bin) -> (..., sample)."""
        frames = fft.irfft(spectra, self.frame, norm="forward")
        window = self.scaled_window(frames.dtype)
        hops = overlap_add(frames.reshape(-1, spectra.shape[-2], *window.shape), window)
        return hops.reshape(*spectra.shape[:-2], -1)

    def analyse(self, x: NDArray) -> NDArray:
        """Every frame that touches `x`, taken as zero outside; the first starts at hop - frame."""
        padding = (self.frame - self.hop, -x.shape[-1] % self.hop)
        return self.forward(np.pad(x, [(0, 0)] * (x.ndim - 1) + [padding]))

    def synthesise(self, spectra: NDArray, length: int) -> NDArray:
        """The inverse of `analyse`."""
        return self.inverse(spectra)[..., self.frame - self.hop :][..., :length]

    def scaled_window(self, dtype: np.dtype) -> NDArray:
        return (self.window / np.sqrt(self.frame)).astype(dtype).reshape(-1, self.hop)


@kernel
def cut_frames(hops: NDArray, window: NDArray) -> NDArray:
    """(row, hop index, hop) and (part, hop) -> windowed frames (row, frame, part, hop), wrapping round."""
    rows, count, hop = hops.shape
    frames = np.empty((rows, count, len(window), hop), hops.dtype)
    for row in range(rows):
        for t in range(count):
            for part in range(len(window)):
                out, samples, weights = frames[row, t, part], hops[row, (t + part) % count], window[part]
                for n in range(hop):
                    out[n] = samples[n] * weights[n]
    return frames


@kernel
def overlap_add(frames: NDArray, window: NDArray) -> NDArray:
    """The adjoint of `cut_frames`."""
    rows, count, parts, hop = frames.shape
    hops = np.zeros((rows, count, hop), frames.dtype)
    for row in range(rows):
        for t in range(count):
            for part in range(parts):
                out, samples, weights = hops[row, (t + part) % count], frames[row, t, part], window[part]
                for n in range(hop):
                    out[n] += samples[n] * weights[n]
    return hops
