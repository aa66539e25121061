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
    H = H * np.divide(*(W.mT @ slopes(P, W, H))) ** power
    W = W * np.divide(*(slopes(P, W, H) @ H.mT)) ** power
    return W, H


def slopes(P: NDArray, W: NDArray, H: NDArray) -> NDArray:
    """P / V^2 and 1 / V, stacked: the two parts of the divergence's gradient."""
    parts = np.empty((2, *P.shape), np.result_type(P, W, H))
    inverse = np.reciprocal(np.matmul(W, H, out=parts[1]), out=parts[1])
    np.multiply(P, inverse, out=parts[0])
    parts[0] *= inverse
    return parts
