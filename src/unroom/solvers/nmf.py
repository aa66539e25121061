"""Non-negative matrix factorisation under the Itakura-Saito divergence."""

import numpy as np
from numpy.typing import NDArray


def random_factors(P: NDArray, rank: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Positive W (..., row, atom) and H (..., atom, column) whose product has P's row and column levels."""
    rows, columns = P.shape[-2:]
    row_levels, column_levels = P.mean(-1, keepdims=True), P.mean(-2, keepdims=True)
    W = rng.uniform(0.2, 1.8, (rows, rank)).astype(P.dtype) * (row_levels / P.mean((-2, -1), keepdims=True))
    H = rng.uniform(0.2, 1.8, (rank, columns)).astype(P.dtype) * (column_levels / rank)
    return W, H


def update_factors(P: NDArray, W: NDArray, H: NDArray, *, power: float = 0.5) -> tuple[NDArray, NDArray]:
    """One multiplicative step on each factor of V = W H, towards the positive P (..., row, column).

        H <- H (W^T (P / V^2) / W^T (1 / V))^power,  and likewise for W

    With `power` 1/2 the divergence never rises; 1 is twice as fast and does as well in practice.
    """
    inverse = 1 / (W @ H)
    H = H * ((W.mT @ (P * inverse * inverse)) / (W.mT @ inverse)) ** power
    inverse = 1 / (W @ H)
    W = W * (((P * inverse * inverse) @ H.mT) / (inverse @ H.mT)) ** power
    return W, H
