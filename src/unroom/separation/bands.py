"""How loud the take is and how much the room passes, per STFT bin."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import moving_average, power
from unroom.dsp.stft import Stft

# Below this gain, 20 dB under the average of RIRs of norm 1, a source is held down, not boosted.
WEAK_GAIN = 0.1
# Keeps digital silence finite, 120 dB under a take whose RMS is 1.
SILENCE = 1e-6
SMOOTHING_BINS = 5


def band_levels(X: NDArray) -> NDArray:
    """The RMS (bin,) of the take's coefficients (mic, frame, bin)."""
    return np.sqrt(moving_average(power(X).mean((0, 1)), SMOOTHING_BINS)) + SILENCE


def band_gains(rirs: NDArray, stft: Stft) -> NDArray:
    """Each source's gain to all microphones together, (source, bin); its mean square is the RIRs' energy."""
    return np.sqrt(stft.frame * power(stft.analyse(rirs)).sum((0, 2)))


def weakness(gains: NDArray) -> NDArray:
    """1 where the room passes a band, and growing without bound where it does not."""
    return 1 + (WEAK_GAIN / (gains + SILENCE)) ** 2
