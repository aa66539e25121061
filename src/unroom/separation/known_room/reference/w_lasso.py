"""`w-lasso`: the wideband Lasso of Kowalski, Vincent and Gribonval (2010), solved by ADMM."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.separation.known_room.bands import WEAK_GAIN, band_gains, band_levels
from unroom.separation.known_room.exact.circular import (
    CircularMixing,
    DataStep,
    circular_length,
    in_fours,
    regrid,
)
from unroom.separation.known_room.reference.lasso import LassoOptions
from unroom.solvers.proximal import soft_threshold

# ADMM converges fastest when a step shrinks coefficients by about this share of their bin's RMS.
SHRINKAGE = 0.3
STEPS_PER_FILL = 5  # of the samples outside the take: fewer converge sooner, at more FFTs a step
# Reweighting halves the penalty on a coefficient of this many times its bin's RMS.
HALVING_SIZE = 2


@dataclass(frozen=True)
class Options(LassoOptions):
    # What is sparse: the sources' STFT, or, as in the paper, any coefficients that synthesise them.
    prior: Literal["analysis", "synthesis"] = "analysis"
    # In the second half of the steps, spare the large coefficients, which the l1 norm leaves too small.
    reweight: bool = True


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Minimise |x - rirs * s|^2 / 2 + lambda |S|_1, where S are the coefficients of s:

        S = argmin |x - rirs * s|^2 + rho |S - (Z - U)|^2,  Z = shrink(S + U, lambda / rho),  U += S - Z

    The convolution is circular. What it predicts outside the take stands in for the unknown samples there.
    Reweighting is after Arberet et al. (2013).
    """
    stft, samples = options.stft(rate), mixture.shape[1]
    A = CircularMixing(rirs, circular_length(samples, rirs.shape[-1] + stft.frame, stft.hop))
    levels, gains = band_levels(stft.analyse(mixture)), band_gains(rirs, stft)
    penalties = options.penalties(levels, gains)
    rho = penalties.min(0) * (gains.max(0) + WEAK_GAIN) / (SHRINKAGE * levels)
    data = DataStep(A, regrid(rho, A.bins))
    thresholds = plain = (penalties / rho)[:, None]
    x = np.pad(mixture, ((0, 0), (0, A.length - samples)))
    Z = np.zeros((rirs.shape[1], A.length // stft.hop, stft.bins), A.spectra.dtype)
    U = np.zeros_like(Z)
    for step in range(options.steps):
        if step % STEPS_PER_FILL == 0:
            x[:, samples:] = A.forward(stft.inverse(Z))[:, samples:]
            X = fft.rfft(x)
            if options.reweight and 2 * step >= options.steps:
                thresholds = plain / (1 + np.abs(Z) / (HALVING_SIZE * levels))
        Y = Z - U
        y = stft.inverse(Y)
        s = in_fours(fft.irfft, data.fit(in_fours(fft.rfft, y), X))
        U += stft.forward(s) if options.prior == "analysis" else Y + stft.forward(s - y)
        Z = soft_threshold(U, thresholds)
        U -= Z
    return s[:, :samples]
