"""From samples to the complex amplitude of each of a tone's harmonics, frame by frame, and back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from unroom.dsp.spectra import power
from unroom.separation.pipeline.interference.spectra import hann
from unroom.separation.pipeline.interference.tones import Tone

HOPS = 4  # in a frame. A hop is one period of the mains, so every other harmonic falls on a window's zero
WHINE_HOPS_PER_SECOND = 50


class Phasors:
    """Frame t ends at sample (t + 1) * hop, and its phasors hold at its centre."""

    def __init__(self, rate: int, tone: Tone) -> None:
        self.rate, self.hop = rate, round(rate / (tone.hertz if tone.mains else WHINE_HOPS_PER_SECOND))
        self.frame, self.hertz = HOPS * self.hop, tone.hertz * np.array(tone.harmonics)
        aside = tone.hertz / 2 if tone.mains else WHINE_HOPS_PER_SECOND  # on the window's zeros again
        sides, self.sides = np.unique(
            np.round([self.hertz - aside, self.hertz + aside], 6), return_inverse=True
        )
        seconds = (np.arange(self.frame) - self.frame / 2) / rate
        waves = np.exp(-2j * np.pi * np.outer(seconds, np.r_[self.hertz, sides])) * hann(self.frame)[:, None]
        self.waves = waves.astype(np.complex64).view(np.float32)  # (sample, real and imaginary part of each)

    def of_frames(self, frames: NDArray) -> tuple[NDArray, NDArray]:
        """(channel, frame, sample) -> phasors, and the power beside each, (channel, harmonic, frame)."""
        centred = frames - frames.mean(-1, keepdims=True)
        Z = (centred @ self.waves).view(np.complex64).swapaxes(1, 2).astype(complex) * (4 / self.frame)
        beside = power(Z[:, len(self.hertz) :])[:, self.sides.reshape(2, -1)].mean(1)
        return Z[:, : len(self.hertz)], beside

    def analyse(self, samples: NDArray) -> tuple[NDArray, NDArray]:
        """`of_frames` for all that touch `samples`. One that reaches into digital silence gives zeros."""
        padding = self.frame - self.hop
        padded = np.pad(samples, ((0, 0), (padding, padding + -samples.shape[1] % self.hop)))
        frames = sliding_window_view(padded, self.frame, axis=1)[:, :: self.hop]
        each = [self.of_frames(channel[None]) for channel in frames]
        Z, beside = (np.concatenate(parts) for parts in zip(*each, strict=True))
        gaps = sliding_window_view(silent(padded, self.hop // 4), self.frame, axis=1)[:, :: self.hop]
        whole = np.logical_not(gaps.any(2))
        return Z * whole[:, None], beside * whole[:, None]

    def synthesise(self, Z: NDArray, length: int) -> NDArray:
        """Phasors (channel, harmonic, frame) -> (channel, length), by overlap-add."""
        parts = np.ascontiguousarray(Z.swapaxes(1, 2), np.complex64).view(np.float32)
        waves = self.waves[:, : parts.shape[-1]].reshape(HOPS, self.hop, -1) * np.float32(2 / HOPS)
        count = Z.shape[-1] - HOPS + 1
        hops = np.sum([parts[:, HOPS - 1 - part :][:, :count] @ waves[part].T for part in range(HOPS)], 0)
        return hops.reshape(len(Z), -1)[:, :length]

    def response(self, hertz: NDArray) -> NDArray:
        """The window's gain for a sinusoid that is off by `hertz`."""
        bins = np.minimum(np.abs(hertz) * self.frame / self.rate, 0.99)
        return np.sinc(bins) / (1 - bins**2)


def silent(samples: NDArray, least: int) -> NDArray:
    """Where a channel of (channel, sample) holds its value for `least` samples or more."""
    marks = np.zeros(samples.shape, bool)
    for wave, marked in zip(samples, marks, strict=True):
        lengths = np.diff(np.flatnonzero(np.r_[True, wave[1:] != wave[:-1], True]))
        if lengths.max() >= least:
            marked[:] = np.repeat(lengths >= least, lengths)
    return marks
