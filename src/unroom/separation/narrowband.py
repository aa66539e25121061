"""The narrowband model of the classical methods: in each STFT bin, mixing is a product, x = A s."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.compiled import kernel
from unroom.dsp.convolution import convolve
from unroom.dsp.stft import Stft, frame_length, taper
from unroom.methods import require
from unroom.separation.bands import SILENCE, WEAK_GAIN, band_gains, band_levels, require_frame, weakness
from unroom.solvers.hermitian import invert_in_place

HOPS = 4
# The model holds only for frames several times as long as the room's decay, but past these limits
# sources overlap in too many coefficients.
DECAYS_PER_FRAME = 8
SHORTEST_FRAME_MS, LONGEST_FRAME_MS = 64, 512
# Added to a covariance's diagonal, as a share of its trace: float32 covariances are no more exact.
LOADING = 1e-6


@dataclass(frozen=True)
class NarrowbandOptions:
    frame_ms: float | None = None  # by default, long enough to hold the room's decay
    rir_ms: float | None = None  # how much of each RIR makes its mixing vector; by default, a frame

    def __post_init__(self) -> None:
        if self.frame_ms is not None:
            require_frame(self.frame_ms)
        require(self.rir_ms is None or self.rir_ms > 0, "rir_ms", self.rir_ms, "above 0, or auto")


class Narrowband:
    """A take's STFT `X` (mic, frame, bin) and the mixing `vectors` (mic, source, bin) of its room.

    A vector is the spectrum of the part of the RIRs that one frame can hold: the strongest stretch,
    tapered by the window's autocorrelation, which is the best fit in least squares. `rir_ms` narrows
    the taper; a few milliseconds leave the direct path. `synthesise` takes each stretch's delay out.
    """

    def __init__(self, mixture: NDArray, rirs: NDArray, rate: int, options: NarrowbandOptions) -> None:
        frame = frame_length(options.frame_ms or frame_for_room(rirs, rate), rate, HOPS)
        width = frame if options.rir_ms is None else math.ceil(min(frame, options.rir_ms * rate / 1000))
        self.stft, self.samples = Stft(frame, frame // HOPS, "hann"), mixture.shape[1]
        self.X = self.stft.analyse(mixture)
        self.vectors, self.delays = strongest_stretch(rirs, frame, width)
        self.levels, self.gains = band_levels(self.X), band_gains(rirs, self.stft)

    def equal_shares(self) -> NDArray:
        """Variances (source, frame, bin) by which the sources share each coefficient's power."""
        power = np.sum(np.abs(self.X) ** 2, 0) / len(self.gains)
        return power / (self.gains**2 + WEAK_GAIN**2)[:, None] + SILENCE**2

    def rank_one(self) -> NDArray:
        """a a^H, (mic, mic, source, bin)."""
        return self.vectors[:, None] * self.vectors.conj()

    def floored(self, R: NDArray) -> NDArray:
        """Where the room does not pass a source, a large variance of it explains only noise."""
        floor = WEAK_GAIN**2 * (1 - 1 / weakness(self.gains))
        return R + np.eye(len(R), dtype=floor.dtype)[..., None, None] * floor

    def project(self, Y: NDArray) -> NDArray:
        """a^H y: (mic, frame, bin) -> (source, frame, bin)."""
        return np.einsum("ijf,itf->jtf", self.vectors.conj(), Y)

    def synthesise(self, S: NDArray) -> NDArray:
        """(source, frame, bin) -> (source, sample), with no lag."""
        late = self.stft.synthesise(S, self.samples)
        late = np.pad(late, ((0, 0), (0, self.delays.max())))
        return np.array([row[delay:][: self.samples] for row, delay in zip(late, self.delays, strict=True)])


def frame_for_room(rirs: NDArray, rate: int) -> float:
    """In milliseconds, from the time in which the middle 98 % of a source's RIR energy arrives."""
    arrived = np.cumsum(np.sum(rirs.astype(float) ** 2, 0), -1)
    taps = np.sum((arrived > 0.01 * arrived[:, -1:]) & (arrived < 0.99 * arrived[:, -1:]), -1).mean()
    return float(np.clip(DECAYS_PER_FRAME * 1000 * taps / rate, SHORTEST_FRAME_MS, LONGEST_FRAME_MS))


def strongest_stretch(rirs: NDArray, frame: int, width: int) -> tuple[NDArray, NDArray]:
    """Spectra (mic, source, bin) of the RIRs within `width` taps of a delay (source,) that keeps the most."""
    window = taper("hann", width)
    weights = convolve(window, window) / np.sum(window**2)
    kept = convolve(np.sum(rirs**2, 0), weights**2)
    delays = kept[:, width - 1 :][:, : rirs.shape[-1]].argmax(-1)
    padded = np.pad(rirs, ((0, 0), (0, 0), (frame, frame)))
    parts = np.stack([padded[:, j, delay : delay + 2 * frame] for j, delay in enumerate(delays)], 1)
    parts *= np.pad(weights, (frame - width + 1, frame - width))
    return fft.rfft(parts[..., :frame] + parts[..., frame:]), delays


def explain(X: NDArray, R: NDArray, v: NDArray, noise: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For x ~ N(0, C) with C = sum_j v_j R_j + noise I, in every frame and bin:

        y = C^-1 x,  heard_j = y^H R_j y,  expected_j = trace(C^-1 R_j)

    X is (mic, frame, bin), R (mic, mic, source, bin), v (source, frame, bin) and noise (bin,). The
    log-likelihood's slope in v_j is heard_j - expected_j, and source j's posterior mean is v_j a_j^H y.
    """
    Y, heard, expected = np.empty_like(X), np.empty_like(v, order="C"), np.empty_like(v, order="C")
    real, imag, v = (np.ascontiguousarray(part) for part in (R.real, R.imag, v))
    explain_frames(X, real, imag, v, noise.astype(float) + SILENCE**2, Y, heard, expected)
    return Y, heard, expected


@kernel
def explain_frames(
    X: NDArray,
    R_real: NDArray,
    R_imag: NDArray,
    v: NDArray,
    noise: NDArray,
    Y: NDArray,
    heard: NDArray,
    expected: NDArray,
) -> None:
    mics, frames, bins = X.shape
    real, imag = np.empty((2, mics, mics, bins))
    y_real, y_imag = np.empty((2, mics, bins))
    fit, trace = np.empty((2, bins))
    for t in range(frames):
        real[:], imag[:], y_real[:], y_imag[:], trace[:] = 0, 0, 0, 0, 0
        for i, k, j in np.ndindex(mics, mics, len(v)):
            for f in range(bins):
                real[i, k, f] += v[j, t, f] * R_real[i, k, j, f]
                imag[i, k, f] += v[j, t, f] * R_imag[i, k, j, f]
        for i in range(mics):
            trace += real[i, i]
        for i in range(mics):
            for f in range(bins):
                real[i, i, f] += noise[f] + LOADING * trace[f]
        invert_in_place(real, imag)
        for i, k in np.ndindex(mics, mics):
            for f in range(bins):
                x = X[k, t, f]
                y_real[i, f] += real[i, k, f] * x.real - imag[i, k, f] * x.imag
                y_imag[i, f] += real[i, k, f] * x.imag + imag[i, k, f] * x.real
        for i in range(mics):
            for f in range(bins):
                Y[i, t, f] = complex(y_real[i, f], y_imag[i, f])
        for j in range(len(v)):
            fit[:], trace[:] = 0, 0
            for i, k in np.ndindex(mics, mics):
                for f in range(bins):
                    a, b = R_real[i, k, j, f], R_imag[i, k, j, f]
                    fit[f] += a * (y_real[i, f] * y_real[k, f] + y_imag[i, f] * y_imag[k, f])
                    fit[f] += b * (y_imag[i, f] * y_real[k, f] - y_real[i, f] * y_imag[k, f])
                    trace[f] += a * real[i, k, f] + b * imag[i, k, f]
            for f in range(bins):
                heard[j, t, f], expected[j, t, f] = max(fit[f], 0), max(trace[f], 0)
