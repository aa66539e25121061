"""`mnmf`: the multichannel NMF of Ozerov and Févotte (2010), with known mixing vectors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.methods import require
from unroom.separation.bands import SILENCE, require_count
from unroom.separation.narrowband import Narrowband, NarrowbandOptions, explain
from unroom.solvers.linear import ratio
from unroom.solvers.nmf import random_factors

# The noise starts at this share of each bin's power and falls: the paper's annealing.
FIRST_NOISE = 0.3


@dataclass(frozen=True)
class Options(NarrowbandOptions):
    rank: int = 20  # atoms per source
    rounds: int = 50
    noise: float = 0.05  # in the last round, as a share of each bin's power
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("rank", self.rank, 1000)
        require_count("rounds", self.rounds)
        require(1e-6 <= self.noise <= 100, "noise", self.noise, "from 1e-6 to 100")
        require(self.seed >= 0, "seed", self.seed, "0 or more")


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Fit x ~ N(0, sum_j (W_j H_j) a_j a_j^H + noise) by multiplicative steps, then Wiener-filter:

    H <- H (W^T heard) / (W^T expected),  and likewise for W
    """
    model = Narrowband(mixture, rirs, rate, options)
    R, power = model.floored(model.rank_one()), model.levels**2
    W, H = random_factors(model.equal_shares(), options.rank, np.random.default_rng(options.seed))
    for share in np.geomspace(FIRST_NOISE, options.noise, options.rounds).tolist():
        _, heard, expected = explain(model.X, R, W @ H, share * power)
        H = H * ratio(W.mT @ heard, W.mT @ expected) + SILENCE**2
        _, heard, expected = explain(model.X, R, W @ H, share * power)
        W = W * ratio(heard @ H.mT, expected @ H.mT) + SILENCE**2
    Y, _, _ = explain(model.X, R, W @ H, options.noise * power)
    return model.synthesise((W @ H) * model.project(Y))
