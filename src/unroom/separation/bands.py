"""How loud the take is and how much the room passes, per STFT bin, and the penalties that follow."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.stft import Stft
from unroom.methods import require

# Below this gain, 20 dB under the average of RIRs of norm 1, a source is held down, not boosted.
WEAK_GAIN = 0.1
# Keeps digital silence finite, 120 dB under a take whose RMS is 1.
SILENCE = 1e-6
SMOOTHING_BINS = 5


def require_frame(milliseconds: float) -> None:
    require(2 <= milliseconds <= 2000, "frame_ms", milliseconds, "from 2 to 2000")


def require_count(name: str, count: int, most: int = 100_000) -> None:
    require(1 <= count <= most, name, count, f"from 1 to {most}")


def across_bins(values: NDArray) -> NDArray:
    """A moving average along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(SMOOTHING_BINS // 2,) * 2], "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, SMOOTHING_BINS, -1).mean(-1)


def band_levels(X: NDArray) -> NDArray:
    """The RMS (bin,) of the take's coefficients (mic, frame, bin)."""
    return np.sqrt(across_bins(np.mean(np.abs(X) ** 2, (0, 1)))) + SILENCE


def band_gains(rirs: NDArray, stft: Stft) -> NDArray:
    """Each source's gain to all microphones together, (source, bin); its mean square is the RIRs' energy."""
    return np.sqrt(stft.frame * np.sum(np.abs(stft.analyse(rirs)) ** 2, (0, 2)))


def weakness(gains: NDArray) -> NDArray:
    """1 where the room passes a band, and growing without bound where it does not."""
    return 1 + (WEAK_GAIN / (gains + SILENCE)) ** 2
