"""`fr-scm`: the full-rank spatial covariance model of Duong, Vincent and Gribonval (2010)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.stft import Stft
from unroom.separation.bands import SILENCE, require_count
from unroom.separation.narrowband import Narrowband, NarrowbandOptions, explain

# What the model leaves unexplained, as a share of each bin's power.
NOISE = 3e-3


@dataclass(frozen=True)
class Options(NarrowbandOptions):
    rounds: int = 15

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("rounds", self.rounds)


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Fit x ~ N(0, sum_j v_j R_j), pooling the evidence for each v over its neighbours:

        v <- pooled(v^2 heard) / pooled(v expected)

    Source j's image is then v_j R_j y, and its dry track a_j^H R_j^-1 times that.
    """
    model = Narrowband(mixture, rirs, rate, options)
    R, noise = model.floored(spatial_covariances(rirs, model.stft)), NOISE * model.levels**2
    v = pooled(model.equal_shares())
    for _ in range(options.rounds):
        _, heard, expected = explain(model.X, R, v, noise)
        v = pooled(v * (v * heard)) / (pooled(v * expected) + SILENCE) + SILENCE**2
    Y, _, _ = explain(model.X, R, v, noise)
    return model.synthesise(v * model.project(Y))


def spatial_covariances(rirs: NDArray, stft: Stft) -> NDArray:
    """Of each source's image, per unit of the source's power: (mic, mic, source, bin)."""
    spectra = stft.analyse(rirs)
    return stft.frame * np.einsum("ijtf,kjtf->ikjf", spectra, spectra.conj())


def pooled(values: NDArray) -> NDArray:
    """(source, frame, bin), averaged over the neighbouring frames and bins with weights 1, 2, 1."""
    padded = np.pad(values, ((0, 0), (1, 1), (1, 1)), "edge")
    rows = padded[:, :-2] + 2 * padded[:, 1:-1] + padded[:, 2:]
    return (rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]) / 16
