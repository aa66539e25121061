"""ADMM for a Gaussian prior, in its Douglas-Rachford form, which carries one array from step to step."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel


@kernel
def reflect(W: NDArray, S: NDArray, v: NDArray, step: NDArray, rescale: float, relaxation: float) -> None:
    """The prior's half of a step on f(S) + sum |S|^2 / v, where S = argmin f(S) + |S - W|^2 / step.

        W <- W + relaxation (v / (v + step) (2 S - W) - S)

    in place, on (row, frame, bin) with a step per bin. If the step has just grown by `rescale`,
    W - S grows with it first. `relaxation` is 1 in plain ADMM, and must be under 2.
    """
    rows, frames, bins = W.shape
    growth, weight = np.float32(rescale), np.float32(relaxation)
    for row in range(rows):
        for t in range(frames):
            state, fitted = W[row, t].view(np.float32), S[row, t].view(np.float32)
            for f in range(bins):
                gain = v[row, t, f] / (v[row, t, f] + step[f])
                for part in range(2):
                    s = fitted[2 * f + part]
                    dual = growth * (s - state[2 * f + part])
                    state[2 * f + part] = s - dual + weight * (gain * (s + dual) - s)
