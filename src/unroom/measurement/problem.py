"""What every estimator is given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.measurement.played import Played
from unroom.measurement.synchronise import Aligned

SPOILED = 0.2  # the trust under which a sample belongs to a bang


@dataclass(frozen=True)
class Problem:
    """An estimator returns responses (mic, loudspeaker, at most `taps`) from `played` to the take."""

    take: Aligned
    played: Played
    rate: int
    taps: int

    @property
    def seconds(self) -> float:
        return self.taps / self.rate

    def usable(self, mic: int) -> NDArray:
        """1 for the samples that were recorded, unclipped and free of bangs, else 0."""
        return (self.take.known[mic] & (self.take.fits[mic].trust > SPOILED)).astype(np.float32)

    def mended(self) -> NDArray:
        """The take (mic, sample), with what the rest of it predicts in place of unusable samples."""
        pairs = enumerate(zip(self.take.heard, self.take.fits, strict=True))
        return np.array([np.where(self.usable(mic), heard, fit.predicted) for mic, (heard, fit) in pairs])
