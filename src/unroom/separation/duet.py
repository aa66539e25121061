"""`duet`: the binary masks of Yilmaz and Rickard (2004), with known mixing vectors."""

import numpy as np
from numpy.typing import NDArray

from unroom.separation.bands import SILENCE, weakness
from unroom.separation.narrowband import Narrowband, NarrowbandOptions

Options = NarrowbandOptions


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Each coefficient goes to the source whose vector a explains most of it, as s = a^H x / gain^2."""
    model = Narrowband(mixture, rirs, rate, options)
    matches = model.project(model.X)
    energy = np.sum(np.abs(model.vectors) ** 2, 0) + SILENCE**2
    winners = np.argmax(np.abs(matches) ** 2 / energy[:, None], 0)
    masks = winners == np.arange(len(matches))[:, None, None]
    return model.synthesise(masks * matches / (model.gains**2 * weakness(model.gains) + SILENCE**2)[:, None])
