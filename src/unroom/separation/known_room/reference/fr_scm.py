"""`fr-scm`: the full-rank spatial covariance model of Duong, Vincent and Gribonval (2010)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.stft import Stft
from unroom.methods import require_count
from unroom.separation.known_room.reference.narrowband import Narrowband, NarrowbandOptions

# What the model leaves unexplained, as a share of each bin's power.
NOISE = 1e-3


@dataclass(frozen=True)
class Options(NarrowbandOptions):
    rounds: int = 15

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("rounds", self.rounds)


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Source j's image is v_j R_j y, and its dry track a_j^H R_j^-1 times that."""
    model = Narrowband(mixture, rirs, rate, options)
    R, noise = model.floored(spatial_covariances(rirs, model.stft)), NOISE * model.levels**2
    return model.wiener(R, model.free_variances(R, noise, options.rounds), noise)


def spatial_covariances(rirs: NDArray, stft: Stft) -> NDArray:
    """Of each source's image, per unit of the source's power: (mic, mic, source, bin)."""
    spectra = stft.analyse(rirs)
    return stft.frame * np.einsum("ijtf,kjtf->ikjf", spectra, spectra.conj())
