"""The variance of each source coefficient, learned from the current estimate."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.solvers.nmf import random_factors, update_factors

# Weights of a coefficient's neighbours in time and in frequency, against 1 for itself.
NEXT_FRAME, NEXT_BIN = 0.25, 0.055
LEAST_SHARE = 1e-3
FIRST_NMF_STEPS, NMF_STEPS = 20, 1
FLOOR = 1e-5  # of a band's typical power


class Variances:
    """v = smooth(|S| / share^(exponent / 2))^2, then drawn towards its own NMF fit V: v^(1 - w) V^w.

    The share is how much of a coefficient the microphones could tell, from 0 to 1. With exponent 1 this
    is MacKay's rule for the most likely variance; less makes the estimate sparser. Arrays are
    (source, frame, bin).
    """

    def __init__(self, S: NDArray, typical: NDArray, nmf_weight: float, rank: int) -> None:
        self.floor, self.nmf_weight = FLOOR * typical, nmf_weight
        self.values = smoothed_power(S, np.ones(S.shape, np.float32), self.floor, NEXT_FRAME, NEXT_BIN)
        if nmf_weight:
            self.factors = random_factors(self.values, rank, np.random.default_rng(0))
            self._draw_to_fit(FIRST_NMF_STEPS)

    def update(self, S: NDArray, q: NDArray, exponent: float) -> None:
        """`q` is the precision that the take lends each coefficient, so share = v q. It is overwritten."""
        q *= self.values
        boost = raised(np.clip(q, LEAST_SHARE, 1, out=q), -exponent / 2)
        self.values = smoothed_power(S, boost, self.floor, NEXT_FRAME, NEXT_BIN)
        if self.nmf_weight:
            self._draw_to_fit(NMF_STEPS)

    def _draw_to_fit(self, steps: int) -> None:
        for _ in range(steps):
            self.factors = update_factors(self.values, *self.factors, power=1)
        fit = self.factors[0] @ self.factors[1]
        fit /= self.values
        self.values *= raised(fit, self.nmf_weight)


def raised(x: NDArray, exponent: float) -> NDArray:
    """x^exponent in place. NumPy vectorises log and exp, but not its power function."""
    np.log(x, out=x)
    x *= exponent
    return np.exp(x, out=x)


@kernel
def smoothed_power(S: NDArray, boost: NDArray, floor: NDArray, next_frame: float, next_bin: float) -> NDArray:
    """(The weighted mean of |S| boost over 3 frames and 3 bins)^2 + floor. It overwrites `boost`."""
    rows, frames, bins = S.shape
    out, line = np.empty_like(boost), np.empty(bins + 2, np.float32)
    a, b = np.float32(next_frame), np.float32(next_bin)
    scale = np.float32(1 / ((1 + 2 * a) * (1 + 2 * b)))
    for j in range(rows):
        for t in range(frames):
            for f in range(bins):
                boost[j, t, f] *= np.sqrt(S[j, t, f].real ** 2 + S[j, t, f].imag ** 2)
        for t in range(frames):
            before, after = boost[j, t - 1], boost[j, (t + 1) % frames]
            for f in range(bins):
                line[f + 1] = scale * (boost[j, t, f] + a * (before[f] + after[f]))
            line[0], line[-1] = line[1], line[-2]
            for f in range(bins):
                out[j, t, f] = (line[f + 1] + b * (line[f] + line[f + 2])) ** 2 + floor[f]
    return out
