"""Conjugate gradients and power iteration, for one problem or a batch of independent ones.

`axis` names the axes that one problem spans; the others index the batch. None means one problem.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Operator = Callable[[NDArray], NDArray]
Axes = int | tuple[int, ...] | None


def inner(a: NDArray, b: NDArray, axis: Axes = None) -> NDArray:
    """Re <a, b> per problem, shaped to broadcast against `a`."""
    return np.sum((a.conj() * b).real, axis, keepdims=True)


def ratio(top: NDArray, bottom: NDArray) -> NDArray:
    """top / bottom, and 0 where bottom is not positive: such a problem is already solved."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > np.finfo(bottom.dtype).tiny)


def conjugate_gradient(
    apply: Operator,
    b: NDArray,
    start: NDArray | None = None,
    *,
    steps: int,
    precondition: Operator = lambda r: r,
    tolerance: float = 1e-6,
    axis: Axes = None,
) -> NDArray:
    """Solve apply(x) = b for a positive definite operator, until |b - apply(x)| <= tolerance |b|."""
    x, residual = (np.zeros_like(b), b) if start is None else (start, b - apply(start))
    goal = tolerance**2 * inner(b, b, axis)
    direction, previous = np.zeros_like(b), np.zeros_like(goal)
    for _ in range(steps):
        if np.all(inner(residual, residual, axis) <= goal):
            break
        guess = precondition(residual)
        current = inner(residual, guess, axis)
        direction = guess + ratio(current, previous) * direction
        image = apply(direction)
        step = ratio(current, inner(direction, image, axis))
        x, residual, previous = x + step * direction, residual - step * image, current
    return x


def largest_eigenvalue(apply: Operator, start: NDArray, *, steps: int = 30, axis: Axes = None) -> NDArray:
    """Of a positive semidefinite operator, by power iteration. It approaches from below."""
    vector, norm = start, np.sqrt(inner(start, start, axis))
    for _ in range(steps):
        vector = apply(vector * ratio(np.ones_like(norm), norm))
        norm = np.sqrt(inner(vector, vector, axis))
    return norm
