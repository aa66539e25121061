"""One block's sources and everything learned about them, improved round by round."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import mix
from unroom.dsp.spectra import moving_average, power
from unroom.dsp.stft import Stft, frame_length, taper
from unroom.separation.known_room.bands import weak_band_limits
from unroom.separation.known_room.exact.circular import CircularMixing, DataStep, in_fours, regrid
from unroom.separation.known_room.exact.gaps import Circle
from unroom.separation.known_room.exact.noise import Noise, quiet_floor
from unroom.separation.known_room.exact.spreading import POOL, Spreading, spread_mics, to_precisions
from unroom.separation.known_room.exact.stationary import SteadyFit
from unroom.separation.known_room.exact.variances import Variances
from unroom.separation.known_room.reference import fr_scm
from unroom.solvers.splitting import reflect

HOPS = 4
WINDOW_POWER = 1.5  # of a sine: a narrower peak than Hann's, and lower sidelobes than a sine's
RELAXATION = 1.8
NOISE_MARGIN = 2  # fitting a little less than the noise allows
ERROR_MARGIN = 2.5  # likewise for the RIRs' error, which is far from Gaussian
LEAST_RIDGE = 1e-6  # of the room's gain in a band: what single precision can resolve
FIRST_RIDGE = 1e-2  # of the same, in the first least-squares fit
DEAF_GAIN = 1e-4  # of the room's mean gain, in power
MOST_ERROR_MICS = 8  # beyond this, a further source per microphone costs too much
FIRST_FILL_STEPS, FILL_STEPS = 30, 6
SMOOTHING_BINS = 9
STEADY_SECONDS = 4
TINY = 1e-12


def models_error(rirs: NDArray) -> bool:
    return len(rirs) <= max(rirs.shape[1], MOST_ERROR_MICS)


class Posterior:
    """The Gaussian model x = A s + e + noise, with a variance for each STFT coefficient of s.

    `e` is what an error in the RIRs adds: `rir_error` times the power that reaches each microphone.
    It is solved for as further sources, one per microphone, which follow the real ones in `S` and `W`.
    With very many microphones it is left to the residual instead, and learned as part of the noise.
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
        start_rounds: int,
    ) -> None:
        frame = frame_length(frame_ms, rate)
        self.stft = Stft(frame, frame // HOPS, taper("sine", frame) ** WINDOW_POWER)
        self.mics, self.sources, self.samples = *rirs.shape[:2], mixture.shape[1]
        self.rir_error = ERROR_MARGIN * rir_error if models_error(rirs) else 0.0
        self.take = Circle(mixture, missing, rirs, rate, self.stft, POOL * self.stft.hop)
        self.modelled = spread_mics(self.mics)
        self.held_out: NDArray | None = None  # bins of the long FFT that the fit must not see
        self.set_rirs(rirs)

        heard = self.stft.forward(self.take.x)[:, self.take.whole]
        self.level, self.quiet = moving_average(power(heard).mean((0, 1)), 5) + TINY, quiet_floor(heard)
        middle = mixture[self.modelled, max(0, (self.samples - STEADY_SECONDS * rate) // 2) :]
        steady = SteadyFit(middle[:, : STEADY_SECONDS * rate], rirs[self.modelled], rate)
        self.noise = Noise(self.quiet, steady.noise / HOPS, rate, self.mics > self.sources)

        # The start is the least-squares fit, held back in bands where the room has no gain.
        ridge = FIRST_RIDGE * self.gain + DEAF_GAIN * self.gain.mean()
        data = DataStep(self.room, self.on_bins(ridge))
        if not self.take.complete:
            self.take.fill(
                0 * self.take.X, data, self.on_bins(self.level / (self.gain + ridge)), FIRST_FILL_STEPS
            )
        self._keep(data.correction(self.take.X))
        S = self.S[: self.sources]
        self.typical = moving_average(np.abs(S[:, self.take.whole]).mean((0, 1)), SMOOTHING_BINS) ** 2 + TINY
        if start_rounds:
            options = fr_scm.Options(rounds=start_rounds)
            # Turned so that the circle is cut in the middle of its gap, where it is quietest.
            turn = (self.take.length - self.samples) // 2
            guess = fr_scm.run(
                np.roll(self.take.x[self.modelled], turn, 1), rirs[self.modelled], rate, options
            )
            S[:] = self.stft.forward(np.roll(guess, -turn, 1).astype(np.float32))
        self.variances = Variances(S, self.typical, rate, nmf_weight, nmf_rank)
        if self.rir_error:
            self._predict()
        self.W, self.step = self.S.copy(), 0.0

    def estimate(self) -> NDArray:
        """The sources (source, sample)."""
        levels = np.mean(power(self.S[: self.sources, self.take.whole]), axis=1) + TINY
        limits = weak_band_limits(levels, moving_average(self.spreading.gain, 3))
        spectra = self.spectra[: self.sources] * np.array([self.on_bins(row) for row in limits])
        return in_fours(fft.irfft, spectra)[:, : self.samples]

    def on_bins(self, values: NDArray) -> NDArray:
        return regrid(values, self.room.bins)

    def residual(self) -> NDArray:
        """The long FFT of what neither the sources nor the RIRs' error explain."""
        return self.take.X - mix(self.room.spectra, self.spectra)

    def set_rirs(self, rirs: NDArray) -> None:
        length = self.take.length
        self.spreading = Spreading(rirs[self.modelled], self.stft)
        self.gain = moving_average(self.spreading.gain, SMOOTHING_BINS) + TINY
        if self.rir_error:
            colour = fft.irfft(np.sqrt(regrid(self.rir_error * self.gain, length // 2 + 1)))
            errors = np.eye(self.mics, dtype=np.float32)[..., None] * colour
            rirs = np.concatenate([np.pad(rirs, ((0, 0), (0, 0), (0, length - rirs.shape[-1]))), errors], 1)
        self.room = CircularMixing(rirs, length)

    def approach_mean(self, step: float, steps: int) -> None:
        """ADMM towards the posterior mean, with a step in units of each band's typical power."""
        scale, rescale = step * self.typical, step / (self.step or step)
        self.trusted = NOISE_MARGIN * self.noise.spectrum + LEAST_RIDGE * self.gain * scale
        data = DataStep(self.room, self.on_bins(self.trusted / scale))
        if self.held_out is not None:
            data.ignore(self.held_out)
        own, errors = slice(self.sources), slice(self.sources, None)
        for count in range(steps):
            relaxation = RELAXATION if self.step else 1.0
            reflect(self.W[own], self.S[own], self.variances.values, scale, rescale, relaxation)
            if self.rir_error:
                reflect(self.W[errors], self.S[errors], self.error_variances, scale, rescale, relaxation)
            self.step, rescale = step, 1.0
            Y = in_fours(fft.rfft, self.stft.inverse(self.W))
            if count == 0 and not self.take.complete:
                self.take.fill(mix(self.room.spectra, Y), data, self.on_bins(scale), FILL_STEPS)
            self._keep(data.fit(Y, self.take.X))

    def learn(self, exponent: float) -> NDArray:
        """Update the variances and the noise. Returns the precisions of the microphones' coefficients."""
        P, recorded = self._predict(), self.take.recorded
        floor = self.noise.spectrum + LEAST_RIDGE * self.gain * self.typical
        to_precisions(P, len(self.modelled), floor, self.rir_error, recorded)
        self.variances.update(self.S[: self.sources], self.spreading.adjoint(P), exponent)

        weights = recorded.astype(np.float32) / max(1, int(recorded.sum()))
        precision = np.sum([weights @ P[i] for i in self.spreading.diagonal], axis=0)
        spare_mics = max(0, self.mics - max(len(self.modelled), self.sources))
        self.noise.update(self._noise_left(), (self.noise.spectrum * precision + spare_mics) / self.mics)
        return P

    def _keep(self, spectra: NDArray) -> None:
        self.spectra, self.S = spectra, self.stft.forward(in_fours(fft.irfft, spectra))

    def _predict(self) -> NDArray:
        """The covariances of the microphones' coefficients, which also set the variances of `e`."""
        C = self.spreading.forward(self.variances.values)
        if self.rir_error:
            own = C[self.spreading.diagonal] / self.gain
            self.error_variances = own if len(own) == self.mics else np.repeat([own.mean(0)], self.mics, 0)
        return C

    def _noise_left(self) -> NDArray:
        """The power (bin,) of the part of the residual that is left to the noise."""
        residual = power(self.residual()).mean(0)
        if self.held_out is not None:
            residual[self.held_out] = 0
        stretch = self.take.length / self.stft.frame  # bins of the long FFT in one of the STFT
        edges = np.maximum((np.arange(self.stft.bins) - 0.5) * stretch, 0).astype(int)
        frames = max(1, int(self.take.recorded.sum()))
        left = np.add.reduceat(residual, edges) / (stretch * frames * self.stft.frame)
        return left * (NOISE_MARGIN * self.noise.spectrum / self.trusted) ** 2
