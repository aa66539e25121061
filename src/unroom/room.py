"""A room: the impulse responses from each source to each microphone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.resample import resample_filters


@dataclass(frozen=True, eq=False)
class Room:
    """Impulse responses (mic, source, tap) at `rate` Hz, with a name per source."""

    rirs: NDArray
    rate: int
    names: tuple[str, ...] = ()
    name: str = "the room"
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "rirs", np.array(self.rirs, np.float32))
        numbered = tuple(f"source-{k + 1}" for k in range(self.rirs.shape[1]))
        object.__setattr__(self, "names", tuple(self.names) or numbered)

    def resampled(self, rate: int) -> "Room":
        """The same room, with the same gain, at another rate."""
        rirs = resample_filters(self.rirs, self.rate, rate)
        return Room(rirs, rate, self.names, self.name, self.warnings)
