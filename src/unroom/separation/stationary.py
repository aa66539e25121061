"""The take seen as steady sources in the room, which shows its noise and whether the room fits.

In one long FFT a reverberant room has a fine structure that sources share and noise does not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import mix
from unroom.dsp.spectra import moving_average, power
from unroom.solvers.hermitian import inverse, pack, unpack

BAND_HZ = 32  # over which a source's spectrum counts as flat
NOISE_BANDS = 9  # over which the noise does
LEAST_BINS = 32  # in a band
ROUNDS = 16
FLOOR = 1e-5


@dataclass(frozen=True)
class SteadyFit:
    """Figures per band, on an even grid from 0 Hz to half the rate."""

    power: NDArray  # of the take, per sample and microphone
    noise: NDArray  # the part of it that no source in this room can have made
    advantage: NDArray  # dB by which the room predicts the take better than no room does


def fit_steady(mixture: NDArray, rirs: NDArray, rate: int) -> SteadyFit:
    """The most likely p and n in each band, for X ~ N(0, sum_j p_j a_j a_j^H + n I) in each bin."""
    mics, samples = mixture.shape
    bands = max(1, min(rate // (2 * BAND_HZ), samples // (2 * LEAST_BINS)))
    size = 2 * bands * fft.next_fast_len(-(-max(samples, rirs.shape[-1]) // (2 * bands)), real=True)
    window = np.sin(np.pi / 2 * np.minimum(2 - np.abs(np.linspace(-2, 2, samples + 2)[1:-1]), 1)) ** 2
    window = (window / np.linalg.norm(window)).astype(np.float32)
    X = fft.rfft(mixture * window, size)[:, 1:]
    # The window does not commute with the room. To first order that adds its slope times t a(t).
    taps, energy = np.arange(rirs.shape[-1], dtype=np.float32), np.sum(rirs**2, 0) + 1e-30
    lags = (taps - (energy @ taps / energy.sum(1))[:, None]) * np.linalg.norm(np.diff(window))
    R = sum(outer(fft.rfft(h, size)[..., 1:]) for h in (rirs, rirs * lags))
    white = np.broadcast_to(np.eye(mics, dtype=np.float32)[..., None, None], (mics, mics, 1, X.shape[1]))
    R = by_band(np.concatenate([R, white], axis=2), bands)  # (band, source, entry and bin)
    twice = (2 - np.eye(mics, dtype=np.float32))[..., None, None]

    level = power(X).reshape(mics, bands, -1).mean((0, 2)) + 1e-12
    gains = R.reshape(bands, -1, mics**2, X.shape[1] // bands)[:, :-1, :: mics + 1].mean((2, 3)).sum(1)
    p = np.column_stack([*[level / (gains + 1e-4 * gains.mean())] * rirs.shape[1], 0.03 * level])
    for _ in range(ROUNDS):
        C = (p[:, None] @ R).reshape(bands, mics, mics, -1).transpose(1, 2, 0, 3).reshape(mics, mics, -1)
        P = inverse(unpack(C))
        seen, expected = (
            p * (R @ by_band(twice * M[:, :, None], bands).mT)[..., 0] for M in (outer(mix(P, X)), pack(P))
        )
        for part in (seen, expected):
            part[:, -1] = moving_average(part[:, -1], NOISE_BANDS)
        p = p * ((seen + 1e-9) / (expected + 1e-9)) ** 1.5
        p[:, -1] = np.maximum(p[:, -1], FLOOR * level)
    plain = outer(X).reshape(mics, mics, bands, -1).mean(3) + FLOOR * level * np.eye(mics)[..., None]
    gain = surprise(X, np.repeat(plain, X.shape[1] // bands, axis=2)) - surprise(X, C)
    return SteadyFit(level, p[:, -1], 10 / np.log(10) / mics * gain.reshape(bands, -1).mean(1))


def outer(a: NDArray) -> NDArray:
    """a a^H over the first axis, packed."""
    return pack(a[:, None] * a.conj())


def by_band(M: NDArray, bands: int) -> NDArray:
    """(mic, mic, source, bin) -> (band, source, mic^2 * bins in a band)."""
    M = M.reshape(-1, M.shape[2], bands, M.shape[3] // bands)
    return M.transpose(2, 1, 0, 3).reshape(bands, M.shape[1], -1)


def surprise(X: NDArray, C: NDArray) -> NDArray:
    """-log N(X; 0, C) per bin, but for a constant; C is packed."""
    C = unpack(C)
    return np.linalg.slogdet(C.transpose(2, 0, 1))[1] + np.sum(X.conj() * mix(inverse(C), X), 0).real
