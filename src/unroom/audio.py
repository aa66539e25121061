"""A recording in memory."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.take import window


@dataclass(frozen=True, eq=False)
class Audio:
    """Samples (channel, sample) at `rate` Hz."""

    samples: NDArray
    rate: int
    name: str = "the recording"
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.array(self.samples, np.float32, ndmin=2))

    @property
    def channels(self) -> int:
        return self.samples.shape[0]

    @property
    def length(self) -> int:
        return self.samples.shape[1]

    def segment(self, start: int, stop: int) -> NDArray:
        return window(self.samples, start, stop)
