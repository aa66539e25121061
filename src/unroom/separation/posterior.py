"""One block's sources and everything learned about them, improved round by round."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import mix
from unroom.dsp.spectra import moving_average, power
from unroom.dsp.stft import Stft, frame_length, taper
from unroom.separation import gaps
from unroom.separation.circular import CircularMixing, DataStep, circular_length, in_fours, regrid
from unroom.separation.noise import Noise, quiet_floor
from unroom.separation.spreading import POOL, Spreading, spread_mics, to_precisions
from unroom.separation.stationary import fit_steady
from unroom.separation.variances import Variances
from unroom.solvers.splitting import reflect

RELAXATION = 1.8
NOISE_MARGIN = 2  # fitting a little less than the noise allows
LEAST_RIDGE = 1e-6  # of the room's gain in a band: what single precision can resolve
FIRST_RIDGE, DEAF_GAIN = 1e-2, 1e-4
FIRST_FILL_STEPS, FILL_STEPS = 20, 3
SMOOTHING_BINS = 9
STEADY_SECONDS = 4
WINDOW = 1.5
HOPS = 4
ERROR_HASTE = 1.0


class Posterior:
    """The Gaussian model x = A s + e + noise, with a variance for each STFT coefficient of s.

    `e` is what an error in the RIRs adds: `rir_error` times the power that reaches each microphone.
    It is solved for as further sources, one per microphone, which follow the real ones in every array.
    """

    def __init__(
        self,
        mixture: NDArray,
        missing: NDArray | None,
        rirs: NDArray,
        rate: int,
        *,
        frame_ms: float,
        rir_error: float,
        nmf_weight: float,
        nmf_rank: int,
    ) -> None:
        frame = frame_length(frame_ms, rate)
        self.stft = Stft(frame, frame // HOPS, taper("sine", frame) ** WINDOW)
        self.mics, self.sources, self.samples = *rirs.shape[:2], mixture.shape[1]
        self.rir_error, self.nmf_weight = rir_error, nmf_weight
        # With microphones to spare, the error shows in the residual, and is learned as part of the noise.
        self.first_error = rir_error if self.mics <= self.sources else 0.0
        self._close_circle(mixture, missing, rirs, rate)
        self.modelled = spread_mics(self.mics)
        self.spreading = Spreading(rirs[self.modelled], self.stft)
        self.gain = moving_average(self.spreading.gain, SMOOTHING_BINS) + 1e-12
        self.set_rirs(rirs)

        heard = self.stft.forward(self.x)[:, self.whole_frames]
        middle = slice(max(0, (self.samples - STEADY_SECONDS * rate) // 2), None)
        steady = fit_steady(
            mixture[self.modelled, middle][:, : STEADY_SECONDS * rate], rirs[self.modelled], rate
        )
        self.level, self.quiet = moving_average(power(heard).mean((0, 1)), 5) + 1e-12, quiet_floor(heard)
        self.noise = Noise(self.quiet + self.level * (self.mics > self.sources), steady.noise / HOPS, rate)
        self._start(nmf_rank)

    def _close_circle(self, mixture: NDArray, missing: NDArray | None, rirs: NDArray, rate: int) -> None:
        """Pad to a fast length. The gap is silence if the take fades in and out, else unknown."""
        frame, hop = self.stft.frame, self.stft.hop
        open_ended = gaps.has_loud_edge(mixture, rate)
        gap = max(frame + open_ended * (frame + gaps.ringing(rirs)), rirs.shape[-1] - self.samples)
        padding = ((0, 0), (0, circular_length(self.samples, gap, POOL * hop) - self.samples))
        missing = np.zeros(mixture.shape, bool) if missing is None else missing
        self.x, self.missing = np.pad(mixture, padding), np.pad(missing, padding, constant_values=open_ended)
        lost = np.roll(moving_average(self.missing.reshape(self.mics, -1, hop).mean((0, 2)), 3), -1)
        self.recorded = lost < 0.5
        sounding = np.pad(mixture.any(0), padding[1]).reshape(-1, hop).any(1) & self.recorded
        whole = np.all([np.roll(sounding, -k) for k in range(-1, HOPS + 1)], axis=0)
        self.whole_frames = whole if whole.any() else np.ones_like(whole)

    def set_rirs(self, rirs: NDArray) -> None:
        length = self.x.shape[1]
        if self.first_error:
            colour = fft.irfft(np.sqrt(regrid(self.first_error * self.gain, length // 2 + 1)))
            errors = np.eye(self.mics, dtype=np.float32)[..., None] * colour
            rirs = np.concatenate([np.pad(rirs, ((0, 0), (0, 0), (0, length - rirs.shape[-1]))), errors], 1)
        self.room = CircularMixing(rirs, length)

    def _start(self, nmf_rank: int) -> None:
        """From the least-squares fit, held back in bands where the room has no gain."""
        ridge = FIRST_RIDGE * self.gain + DEAF_GAIN * self.gain.mean()
        data = DataStep(self.room, regrid(ridge, self.room.bins))
        self._fill(0, data, self.level / (self.gain + ridge), FIRST_FILL_STEPS)
        self._keep(data.correction(self.X))
        S = self.S[: self.sources]
        self.typical = (
            moving_average(np.abs(S[:, self.whole_frames]).mean((0, 1)), SMOOTHING_BINS) ** 2 + 1e-12
        )
        self.variances = Variances(S, self.typical, nmf_rank)
        self.error_variances = self._error_variances(self.spreading.forward(self.variances.values))
        self.W, self.step = self.S.copy(), 0.0

    def _fill(self, predicted: NDArray | int, data: DataStep, scale: NDArray, steps: int) -> None:
        if self.missing.any():
            self.x = gaps.fill(self.x, self.missing, predicted, data, regrid(scale, self.room.bins), steps)
        elif hasattr(self, "X"):
            return
        self.X = fft.rfft(self.x)

    def _keep(self, spectra: NDArray) -> None:
        self.spectra, self.signals = spectra, in_fours(fft.irfft, spectra)
        self.S = self.stft.forward(self.signals)

    def _error_variances(self, C: NDArray) -> NDArray:
        if not self.first_error:
            return C[:0]
        own = C[self.spreading.diagonal] * (self.rir_error / self.first_error / self.gain)
        return own if len(own) == self.mics else np.repeat(own.mean(0, keepdims=True), self.mics, 0)

    def approach_mean(self, step: float, steps: int) -> None:
        """ADMM towards the posterior mean, with a step in units of each band's typical power."""
        scale, rescale = step * self.typical, step / (self.step or step)
        self.noise_ridge = NOISE_MARGIN * self.noise.spectrum / scale
        data = DataStep(self.room, regrid(self.noise_ridge + LEAST_RIDGE * self.gain, self.room.bins))
        for count in range(steps):
            relaxation = RELAXATION if self.step else 1.0
            own, errors = slice(self.sources), slice(self.sources, None)
            reflect(self.W[own], self.S[own], self.variances.values, scale, rescale, relaxation)
            reflect(self.W[errors], self.S[errors], self.error_variances, scale, rescale, relaxation)
            self.step, rescale = step, 1.0
            Y = in_fours(fft.rfft, self.stft.inverse(self.W))
            if count == 0 and self.missing.any():
                self._fill(mix(self.room.spectra, Y), data, scale, FILL_STEPS)
            self._keep(data.fit(Y, self.X))

    def learn(self, exponent: float, rir_error: bool = False) -> NDArray:
        """Update the variances, the noise and, if asked, the RIRs' error. Returns the precisions."""
        P = self.spreading.forward(self.variances.values)
        used, self.error_variances = self.error_variances, self._error_variances(P)
        floor = self.noise.spectrum + LEAST_RIDGE * self.gain * self.typical
        to_precisions(P, len(self.modelled), floor, self.rir_error * bool(self.first_error), self.recorded)
        self.variances.update(self.S[: self.sources], self.spreading.adjoint(P), exponent, self.nmf_weight)

        precision = sum(self.recorded @ P[i] for i in self.spreading.diagonal) / np.float32(
            self.recorded.sum()
        )
        spare_mics = max(0, self.mics - max(len(self.modelled), self.sources))
        self.noise.update(self._noise_left(), (self.noise.spectrum * precision + spare_mics) / self.mics)
        if rir_error:
            self._learn_error(P, used)
        return P

    def _learn_error(self, P: NDArray, used: NDArray) -> None:
        """MacKay's rule in each band, and of those the median, weighted towards the loud ones."""
        weights = np.sqrt(self.level) * (self.gain > DEAF_GAIN * self.gain.mean())
        if not self.first_error:
            self.rir_error = weighted_median(
                np.maximum(self.noise.spectrum - self.quiet, 0) / self.level, weights
            )
            return
        frames = self.whole_frames
        seen = np.sum((power(self.S[self.sources :]) / (used + 1e-30))[self.modelled][:, frames], (0, 1))
        shares = self.error_variances[self.modelled] * P[self.spreading.diagonal]
        expected = self.first_error * self.gain * np.sum(shares[:, frames], (0, 1))
        change = weighted_median(seen / (expected + 1e-30), weights) ** ERROR_HASTE
        change = float(np.clip(change, 1e-6 / self.rir_error, 1 / self.rir_error))
        self.rir_error *= change
        self.error_variances *= change

    def _noise_left(self) -> NDArray:
        """The power (bin,) of the residual that the noise, not the least ridge, accounts for."""
        residual = power(self.X - mix(self.room.spectra, self.spectra)).mean(0)
        per_bin = self.room.length // self.stft.frame
        edges = np.maximum((np.arange(self.stft.bins) - 0.5) * self.room.length / self.stft.frame, 0).astype(
            int
        )
        left = np.add.reduceat(residual, edges) / (per_bin * self.recorded.sum() * self.stft.frame)
        return left * (self.noise_ridge / (self.noise_ridge + LEAST_RIDGE * self.gain)) ** 2

    @property
    def estimate(self) -> NDArray:
        return self.signals[: self.sources, : self.samples]


def weighted_median(values: NDArray, weights: NDArray) -> float:
    return float(np.quantile(values, 0.5, weights=weights + 1e-30, method="inverted_cdf"))
