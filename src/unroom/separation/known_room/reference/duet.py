"""`duet`: the binary masks of Yilmaz and Rickard (2004), with known mixing vectors."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import power
from unroom.errors import InputError
from unroom.separation.known_room.bands import SILENCE, WEAK_GAIN
from unroom.separation.known_room.reference.narrowband import Narrowband, NarrowbandOptions

Options = NarrowbandOptions


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Each coefficient goes to the source whose vector a explains most of it, as s = a^H x / gain^2."""
    if len(mixture) == 1 < rirs.shape[1]:
        raise InputError(
            "The method duet tells sources apart by direction, which takes two microphones, but only one "
            "is in use. Give it more channels, or choose another method."
        )
    model = Narrowband(mixture, rirs, rate, options)
    matches = model.project(model.X)
    energy = power(model.vectors).sum(0) + SILENCE**2
    winners = np.argmax(power(matches) / energy[:, None], 0)
    masks = winners == np.arange(len(matches))[:, None, None]
    return model.synthesise(masks * matches / (model.gains**2 + WEAK_GAIN**2)[:, None])
