"""FISTA (Beck and Teboulle, 2009) and proximal operators."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from unroom.solvers.linear import Operator, inner


def soft_threshold(z: NDArray, threshold: NDArray | float) -> NDArray:
    """The proximal operator of threshold |z|, for real or complex z."""
    size = np.abs(z)
    return z * (np.maximum(size - threshold, 0) / (size + np.finfo(size.dtype).tiny))


def fista(
    gradient: Operator,
    prox: Callable[[NDArray, NDArray | float], NDArray],
    start: NDArray,
    *,
    step: NDArray | float,
    steps: int,
    tolerance: float = 0.0,
) -> NDArray:
    """Minimise f + g, given f's gradient and prox(z, step) = argmin step g(x) + |x - z|^2 / 2.

        x' = prox(z - step gradient(z), step)
        t' = (1 + sqrt(1 + 4 t^2)) / 2
        z' = x' + (t - 1) / t' (x' - x)

    `step` is at most 1 / the gradient's Lipschitz constant; an array gives each problem of a batch its
    own. It stops early once a step moves x by less than `tolerance` of its norm.
    """
    x, z, t = start, start, 1.0
    for _ in range(steps):
        x_next, t_next = prox(z - step * gradient(z), step), (1 + (1 + 4 * t * t) ** 0.5) / 2
        move = x_next - x
        x, z, t = x_next, x_next + (t - 1) / t_next * move, t_next
        if tolerance and inner(move, move) <= tolerance**2 * inner(x, x):
            break
    return x
