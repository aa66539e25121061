"""Re-estimating the RIRs from the take, by Fisher scoring on its likelihood with the sources unknown."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import multiply_bins
from unroom.dsp.spectra import moving_average, power
from unroom.dsp.stft import Stft, frame_length
from unroom.separation.known_room.blocks import Block, busiest
from unroom.separation.known_room.calibration import Calibrated
from unroom.separation.known_room.exact import adaptive
from unroom.separation.known_room.exact.adaptive import HOPS
from unroom.separation.known_room.exact.gaps import ringing
from unroom.separation.known_room.exact.posterior import Posterior
from unroom.separation.known_room.trust import assess
from unroom.solvers.hermitian import unpack
from unroom.solvers.linear import conjugate_gradient

STRETCHES, STRETCH_SECONDS = 4, 6  # of a long take, so that each seat is likely to be heard
ROUNDS, WARM_UP = 30, 3  # more rounds mend a larger error; the first ones only settle the sources
ADMM_STEP, STEPS, CG_STEPS = 3.0, 3, 5  # in each round: rough solves in many rounds beat exact ones in few
DAMPING = 0.2  # the sources must keep up with the RIRs
ENVELOPE_MS = 8  # short enough to tell the direct path from the first reflections
PRIOR_DB = -3  # the change's prior power, against the estimated error's
GAIN_DB = 6  # by about this much the error that remains is smaller
SMOOTHING_LAGS, SMOOTHING_BINS = 3, 17  # of the bias's factor: fewer would take real changes for bias


def refine_rirs(calibrated: Calibrated, options: adaptive.Options) -> tuple[NDArray, adaptive.Options]:
    """Better RIRs, and the options that suit them. The change d has the RIRs' own envelope as its prior:

        (H + prior^-1) d' = gradient + H d

    with H the Fisher information, solved for z in d' = istft(sigma z).
    """
    block, rirs = (
        montage(busiest(calibrated, STRETCH_SECONDS, STRETCHES), ringing(calibrated.rirs)),
        calibrated.rirs,
    )
    trust = assess(block.mixture, rirs, calibrated.rate, calibrated.band_errors)
    # The likelihood needs the most likely variances, not those that give the least error.
    plain = replace(options, prior="none")
    posterior = adaptive.begin(block.mixture, rirs, calibrated.rate, plain, block.missing, trust)
    frame = frame_length(ENVELOPE_MS, calibrated.rate)
    fine, taps = Stft(frame, frame // HOPS), rirs.shape[2]
    envelope = moving_average(moving_average(power(fine.analyse(rirs)), 5), 3, axis=-2)
    sigma = np.sqrt(np.float32(HOPS * options.rir_error * 10 ** (PRIOR_DB / 10)) * envelope)

    def expand(z: NDArray) -> NDArray:
        return fine.synthesise(sigma * z, taps)

    def step(
        change: NDArray, z: NDArray | None, gradient: NDArray, H: Callable[[NDArray], NDArray]
    ) -> NDArray:
        target = sigma * fine.analyse(gradient + H(change))
        return conjugate_gradient(lambda z: z + sigma * fine.analyse(H(expand(z))), target, z, steps=CG_STEPS)

    stft = posterior.paths.stft
    change, z = np.zeros_like(rirs), None
    for count in range(ROUNDS):
        posterior.approach_mean(ADMM_STEP, STEPS)
        # The gradient's expectation holds for the variances that gave this mean, not for the next ones.
        variances, precisions = posterior.prior.values.copy(), every_mic(posterior, posterior.precisions())
        posterior.learn(1.0)
        if count >= WARM_UP:
            H = summed_precision(precisions, power(posterior.S[: rirs.shape[1]]), stft, taps)
            bias = summed_precision(precisions, variances, stft, taps)(rirs + change)
            z = step(change, z, gradient(posterior, rirs + change, bias), H)
            change += DAMPING * (expand(z) - change)
            posterior.adopt(rirs + change)
    left = max((options.rir_error_db or 0) - GAIN_DB, adaptive.EXACT_DB)
    return rirs + change, replace(options, rir_error_db=left)


def montage(blocks: list[Block], pause: int) -> Block:
    """The blocks one after another, with `pause` missing samples between them."""
    mixture = np.hstack([np.pad(block.mixture, ((0, 0), (pause, 0))) for block in blocks])
    missing = np.hstack(
        [np.pad(block.missing, ((0, 0), (pause, 0)), constant_values=True) for block in blocks]
    )
    return Block(mixture[:, pause:], missing[:, pause:])


def every_mic(posterior: Posterior, P: NDArray) -> NDArray:
    """The precisions as they are, or as one per coefficient if they cover only some microphones."""
    if len(posterior.paths.modelled) == posterior.paths.mics:
        return P
    spare = max(0, 1 - posterior.paths.sources / posterior.paths.mics) * posterior.take.recorded[:, None]
    return (P[posterior.paths.spreading.diagonal].mean(0) + spare / posterior.ridge).astype(np.float32)[None]


def summed_precision(P: NDArray, weights: NDArray, stft: Stft, taps: int) -> Callable[[NDArray], NDArray]:
    """The operator that multiplies source j's RIRs, at STFT lag l, by sum_t P[t + l] weights_j[t]."""
    lags, frames, size = stft.analyse(np.zeros(taps)).shape[0], P.shape[1], round(len(P) ** 0.5)
    sums = fft.irfft(fft.rfft(P, axis=1)[:, None] * fft.rfft(weights, axis=1).conj(), frames, axis=2)
    # The RIRs' first frame starts HOPS - 1 hops early, and its middle one hop early.
    matrices = stft.hop * unpack(
        np.take(sums, np.arange(lags) - 1, axis=2, mode="wrap").reshape(size, size, -1)
    )

    def apply(rirs: NDArray) -> NDArray:
        c = stft.analyse(rirs)
        return stft.synthesise(
            multiply_bins(matrices, c.reshape(-1, size, matrices.shape[2])).reshape(c.shape), taps
        )

    return apply


def gradient(posterior: Posterior, rirs: NDArray, bias: NDArray) -> NDArray:
    """Of the log-likelihood: the whitened residual's correlation with the sources, less its expectation.

    `bias` is that expectation but for a smooth factor per source, which is set so that the result does
    not point along the RIRs themselves: the take cannot tell a louder room from a louder source.
    """
    stft, taps = posterior.paths.stft, rirs.shape[2]
    whitened = posterior.residual() / posterior.paths.on_bins(HOPS * posterior.ridge)
    raw = fft.irfft(whitened[:, None] * posterior.spectra[: posterior.paths.sources].conj())[..., :taps]
    G, B, c = (stft.analyse(h) for h in (raw, bias, rirs))
    along, expected = (
        moving_average(moving_average((M * c.conj()).real.sum(0), SMOOTHING_LAGS, axis=1), SMOOTHING_BINS)
        for M in (G, B)
    )
    return stft.synthesise(G - B * np.clip(along / (expected + 1e-20), 0, 4), taps)
