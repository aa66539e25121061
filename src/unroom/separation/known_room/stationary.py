"""The take seen as steady sources in the room, which shows its noise and whether the room fits.

In one long FFT a reverberant room has a fine structure that sources share and noise does not.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import multiply_bins
from unroom.dsp.spectra import moving_average, power
from unroom.separation.known_room.exact.noise import smooth_log
from unroom.separation.known_room.exact.spreading import LOADING
from unroom.solvers.hermitian import invert_packed, pack, trace_weights, unpack

BAND_HZ = 32  # over which a source's spectrum counts as flat
NOISE_BANDS = 9  # over which the noise does
LEAST_BINS = 32  # in a band
ROUNDS = 12  # fewer are faster, and leave the noise nearer to its start
HASTE = 1.5  # the exponent of MacKay's multiplicative steps
FIRST_NOISE, FLOOR = 0.03, 1e-5  # of the take's power


class SteadyFit:
    """The most likely p and n in each band, for X ~ N(0, sum_j p_j a_j a_j^H + n I) in each bin.

    `power` is the take's, per sample and microphone, and `noise` is n: the part of it that no source in
    this room can have made. Both are per band, on an even grid from 0 Hz to half the rate.
    """

    def __init__(self, mixture: NDArray, rirs: NDArray, rate: int) -> None:
        mics, samples = mixture.shape
        self.bands = bands = max(1, min(rate // (2 * BAND_HZ), samples // (2 * LEAST_BINS)))
        self.X, R = fine_structure(mixture, rirs, bands)
        white = np.broadcast_to(np.eye(mics, dtype=np.float32)[..., None, None], R[:, :, :1].shape)
        self.power = power(self.X).reshape(mics, bands, -1).mean((0, 2)) + 1e-12
        gains = np.trace(R).reshape(rirs.shape[1], bands, -1).mean(2).sum(0) / mics
        p = np.column_stack(
            [
                *[self.power / (gains + 1e-4 * gains.mean())] * rirs.shape[1],
                FIRST_NOISE * smooth_log(self.power, NOISE_BANDS),
            ]
        )
        R = by_band(np.concatenate([R, white], axis=2), bands)
        twice = trace_weights(mics)[..., None, None]
        for _ in range(ROUNDS):
            self.P = (
                (p[:, None] @ R).reshape(bands, mics**2, -1).swapaxes(0, 1).reshape(mics, mics, -1).copy()
            )
            self.P[range(mics), range(mics)] *= 1 + LOADING
            invert_packed(self.P)
            both = np.stack([packed_outer(multiply_bins(unpack(self.P), self.X)), self.P], axis=2)
            evidence = np.maximum(p[..., None] * (R @ by_band(twice * both, bands).mT), 1e-9)
            evidence[:, -1] = moving_average(evidence[:, -1], NOISE_BANDS, axis=0)
            p = p * (evidence[..., 0] / evidence[..., 1]) ** HASTE
            p[:, -1] = np.maximum(p[:, -1], FLOOR * self.power)
        self.noise = p[:, -1]

    def advantage(self) -> NDArray:
        """dB per band by which the room predicts the take better than a free covariance per band does."""
        mics = len(self.X)
        free = packed_outer(self.X).reshape(mics, mics, self.bands, -1).mean(3)
        free += FLOOR * self.power * np.eye(mics)[..., None]
        invert_packed(free)
        gain = self.likelihood(self.P) - self.likelihood(
            np.repeat(free, self.X.shape[1] // self.bands, axis=2)
        )
        return 10 / np.log(10) / mics * gain.reshape(self.bands, -1).mean(1)

    def likelihood(self, P: NDArray) -> NDArray:
        """log N(X; 0, P^-1) per bin, but for a constant; P is packed."""
        P = unpack(P)
        return (
            np.linalg.slogdet(P.transpose(2, 0, 1))[1]
            - np.sum(self.X.conj() * multiply_bins(P, self.X), 0).real
        )


def fine_structure(
    mixture: NDArray, rirs: NDArray, bands: int, chosen: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """The take's long FFT (mic, bin), and each source's packed covariance (mic, mic, source, bin) in it.

    The bins are those of `bands` equal bands up to half the rate, or of the `chosen` ones.
    """
    samples, taps = mixture.shape[1], rirs.shape[2]
    size = 4 * bands * fft.next_fast_len(-(-max(samples, taps) // (4 * bands)), real=True)
    window = np.sin(np.pi / 2 * np.minimum(2 - np.abs(np.linspace(-2, 2, samples + 2)[1:-1]), 1)) ** 2
    window = (window / np.linalg.norm(window)).astype(np.float32)
    # The window does not commute with the room. To first order that adds its slope times t a(t).
    times, energy = np.arange(taps, dtype=np.float32), np.sum(rirs**2, 0) + 1e-30
    lags = (times - (energy @ times / energy.sum(1))[:, None]) * np.linalg.norm(np.diff(window))
    # Under the window, neighbouring bins say much the same, so every other one will do.
    bins = np.arange(1, size // 2, 2).reshape(bands, -1)[slice(None) if chosen is None else chosen].ravel()
    X, A, smear = (fft.rfft(x, size).take(bins, -1) for x in (mixture * window, rirs, rirs * lags))
    return X, packed_outer(A) + packed_outer(smear)


def packed_outer(a: NDArray) -> NDArray:
    """a a^H over the first axis, packed."""
    return pack(a[:, None] * a.conj())


def by_band(M: NDArray, bands: int) -> NDArray:
    """(mic, mic, source, bin) -> (band, source, mic^2 * bins in a band)."""
    M = M.reshape(-1, M.shape[2], bands, M.shape[3] // bands)
    return M.transpose(2, 1, 0, 3).reshape(bands, M.shape[1], -1)
