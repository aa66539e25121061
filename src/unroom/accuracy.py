"""How far a measured room's responses can be trusted, band by band."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class BandErrors:
    """The power of the responses' error over that of the responses, summed over the microphones.

    `db` is (source, band), for bands centred on the rising frequencies `hertz` (band,). At -20 the
    responses hold well; at 0 or more nothing is known of them there. A source whose row is NaN has no
    known error, as when its file was replaced.
    """

    hertz: NDArray
    db: NDArray

    def at(self, hertz: NDArray) -> NDArray:
        """The errors in dB (source, frequency) between the centres. Beyond them, the nearest band's."""
        return np.array([np.interp(hertz, self.hertz, row) for row in self.db])
