"""The default estimator: the posterior mean under envelopes and a noise that are learned from the take."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp import spectra
from unroom.measurement.bayes.band_error import error_by_band
from unroom.measurement.bayes.envelopes import learn_variances
from unroom.measurement.bayes.evidence import CoefficientView, Design, Reach, pass_messages
from unroom.measurement.bayes.noise import Noise
from unroom.solvers.linear import conjugate_gradient

FEWEST_KNOWN = 16  # samples: fewer cannot show the noise
FIRST_NOISE = 0.1  # of the take's power; from above, the noise settles in a few rounds
STEEPEST_FALL = 0.02  # of the noise in one round; the envelopes must keep up with it
UNPLAYED = 1e-3  # of the mean variance, for bands that were not played: they stay near silent
# How far the noise may lie below the unresolved power, round by round. Lower gains nothing while the
# envelopes are rough, and slows the solver.
LOADS = (2, 5, 20)
BAND_DIP = 0.2  # likewise for a noise that dips below this share of its band's mean
STEPS, TOLERANCE = 30, 0.1  # of conjugate gradients in one round, relative to the slope at the solution
SETTLED = 0.01  # stop once a round moves the responses by this share of their remaining error


@dataclass(frozen=True)
class Fit:
    """One microphone's result, in the take's own units."""

    responses: NDArray  # (loudspeaker, tap)
    error: NDArray  # (loudspeaker,): the expected energy of the error, over the excited bands
    band_error: NDArray  # (loudspeaker, band): its mean |E(f)|^2 in every band of `band_hertz`
    predicted: NDArray  # (sample,)
    reliability: NDArray  # (sample,): from 1 down to 0 in a bang
    noise: Noise  # relative to `power`
    power: float  # of the take

    @property
    def accuracy(self) -> NDArray:
        """(loudspeaker,): the response's energy over the error's."""
        return np.sum(self.responses**2, -1, np.float64) / (self.error + 1e-300)

    @property
    def noise_power(self) -> float:
        return self.power * float(self.noise.spectrum.mean())


def fit_microphone(design: Design, heard: NDArray, known: NDArray, rounds: int) -> Fit:
    """Alternate between the envelopes, the responses and the noise. `heard` and `known` are (sample,)."""
    playback, bank, noise = design.playback, design.bank, Noise(known, design.rate)
    responses = np.zeros((len(playback.played), playback.taps), np.float32)
    heard = noise.centre(heard)
    power = float(np.sum(heard**2, dtype=np.float64) / max(known.sum(), 1))
    if power == 0 or known.sum() < FEWEST_KNOWN:
        nothing = np.zeros_like(design.played_powers)
        return Fit(responses, nothing[:, 0], nothing, heard, noise.sample_reliability, noise, power)
    heard = heard / power**0.5
    level = float(known.sum() / np.sum(playback.played**2, dtype=np.float64) / playback.taps)

    left = noise.power(heard)
    noise.suspect_bangs(left, design.energy.sum((0, 2)))
    noise.spectrum = fill_dips(design, noise.mean_spectrum(left))
    blur = 1 / Reach(design, noise).precision
    seen = blur * bank.analyse(playback.adjoint(noise.weigh(heard)))
    residual, spectrum = heard, FIRST_NOISE * noise.spectrum
    for done in range(rounds):
        variances = learn_variances(spectra.power(seen), design.with_leakage(blur), bank.density, level)
        variances[:, design.measured_shares == 0] = UNPLAYED * level
        noise.spectrum = spectrum
        least = pass_messages(design, noise, variances).unresolved / LOADS[min(done, len(LOADS) - 1)]
        noise.spectrum = fill_dips(design, np.maximum(spectrum, least))
        view = pass_messages(design, noise, variances)
        move = posterior_step(design, view, variances, responses, residual)
        responses = responses + move
        predicted = playback.forward(responses)
        residual = heard - predicted

        left = noise.power(residual)
        seen, blur = unshrunk_coefficients(design, view, variances, responses, residual, left)
        noise.find_bangs(left, noise.power(predicted))
        learned = noise.mean_spectrum(left) * (1 + view.absorbed / noise.spectrum)
        # Where the fit absorbs nearly all the noise, the residual cannot show that it is lower: presume so.
        hidden = np.minimum(view.absorbed, view.unresolved) / (2 * learned)
        spectrum = np.maximum(learned / (1 + hidden**2), STEEPEST_FALL * noise.spectrum)
        doubt = np.sqrt(blur) * np.sqrt(view.error)  # between what the residual shows and the model says
        error = variances * doubt / (variances + doubt) @ design.frame_taps @ design.measured_shares
        if np.sum(move**2, dtype=np.float64) < SETTLED * error.sum():
            break
    noise.spectrum = learned
    by_band, gain = error_by_band(design, noise, variances, doubt, responses), power**0.5
    return Fit(
        responses * gain,
        error * power,
        by_band * power,
        predicted * gain,
        noise.sample_reliability,
        noise,
        power,
    )


def fill_dips(design: Design, spectrum: NDArray) -> NDArray:
    return np.maximum(spectrum, BAND_DIP * np.max((design.spread > 0) * (spectrum @ design.pool), 1))


def posterior_step(
    design: Design, view: CoefficientView, variances: NDArray, responses: NDArray, residual: NDArray
) -> NDArray:
    """The step from `responses` towards the a that solves (S^T N^-1 S + V^-1) a = S^T N^-1 x."""
    playback, bank, noise, prior = design.playback, design.bank, view.reach.noise, 1 / variances
    posterior = 1 / (prior + np.sqrt(view.reach.precision) / np.sqrt(view.error))
    final_slope = float(design.over_taps(1 / (variances + view.error)) @ bank.bandwidth) ** 0.5
    slope = (playback.adjoint(noise.weigh(residual)) - bank.reweigh(responses, prior)) / final_slope
    return final_slope * conjugate_gradient(
        lambda a: playback.adjoint(noise.weigh(playback.forward(a))) + bank.reweigh(a, prior),
        slope,
        steps=STEPS,
        tolerance=TOLERANCE / max(float(np.linalg.norm(slope)), 2 * TOLERANCE),
        precondition=lambda r: bank.reweigh(r, posterior),
    )


def unshrunk_coefficients(
    design: Design,
    view: CoefficientView,
    variances: NDArray,
    responses: NDArray,
    residual: NDArray,
    left: NDArray,
) -> tuple[NDArray, NDArray]:
    """The coefficients as the take alone shows them, unshrunk, and the variance of their error.

        seen = a + error slope

    At the solution the slope is both a / v and S^T N^-1 r. The first is the steadier where a coefficient
    stands clear, the second where it is buried. `left` is the residual's power.
    """
    noise, error = view.reach.noise, view.error
    slope = design.bank.analyse(design.playback.adjoint(noise.weigh(residual)))
    buried = np.square(np.square(np.square(error / (variances + error))))
    seen = (1 + (1 - buried) * error / variances) * design.bank.analyse(responses) + buried * error * slope

    relative = left * (noise.reliability / np.maximum(noise.coverage, 0.1))[:, None] / noise.spectrum
    if_random = error * view.reach.gather((relative @ design.pool).T)
    if_orthogonal = noise.mean_spectrum(left) * (noise.spectrum + view.absorbed) / noise.spectrum**2
    excess = design.crosstalk * if_random + (1 - design.crosstalk) * (if_orthogonal @ design.pool)[:, None]
    return seen, (error * np.maximum(excess, 1e-6)).astype(np.float32)
