"""The posterior's error in finer bands than those in which it was fitted."""

import numpy as np
from numpy.typing import NDArray

from unroom.measurement.bands import band_hertz, band_means, band_powers
from unroom.measurement.bayes.evidence import Design
from unroom.measurement.bayes.noise import Noise

LEAST_KEPT = 1e-3  # of a response, by the shrinkage: it only keeps an unplayed band's error finite


def error_by_band(
    design: Design, noise: Noise, variances: NDArray, doubt: NDArray, responses: NDArray
) -> NDArray:
    """(loudspeaker, band of `band_hertz`): the posterior variance v d / (v + d), summed over the frames.

    v is the prior `variances`, and d the `doubt`: the variance of the error with which the take alone shows a
    coefficient. The filterbank's bands are too wide for the edge of a voice's range, so d is rescaled by the
    played power over the noise in each finer band. Where a share u of the prior variance remains, the
    response has shrunk to 1 - u of itself, so its error is at least u / (1 - u) of what is left.
    """
    rate, stft, centres = design.rate, noise.stft, design.bank.centres
    fine_snr = design.played_powers / band_means(noise.spectrum, stft.frame, rate)
    wide_snr = design.energy.sum(1) @ (design.pool / noise.spectrum[:, None])
    doubt_at_unit_snr = doubt * wide_snr[..., None]
    error, prior = np.zeros((2, *fine_snr.shape))
    for band, place in enumerate(np.interp(band_hertz(rate), centres, np.arange(len(centres)))):
        low = min(int(place), len(centres) - 2)
        rise = place - low
        v, d = (x[:, low] ** (1 - rise) * x[:, low + 1] ** rise for x in (variances, doubt_at_unit_snr))
        d = d / (fine_snr[:, band, None] + 1e-30)
        error[:, band], prior[:, band] = v * d / (v + d) @ design.frame_taps, v @ design.frame_taps
    shrunk = error / np.maximum(prior - error, LEAST_KEPT * prior)
    return np.maximum(error, shrunk**2 * band_powers(responses, rate))
