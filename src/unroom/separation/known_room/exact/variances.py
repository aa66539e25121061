"""The variance of each source coefficient, learned from the current estimate."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.solvers.nmf import random_factors, update_factors

NEIGHBOUR = 0.25  # the weight of the frames before and after a coefficient, against its own
LEAST_SHARE = 1e-3  # lower revives a dropped coefficient sooner, and blows up unheard ones
FLOOR = 1e-5  # of a band's typical power
FUNDAMENTAL_HZ = (70, 350)
HARMONIC_WEIGHT, HARMONIC_FLOOR = 0.15, 0.05  # an exponent, and a share of a band's typical power
NEAR = np.array([[-1], [0], [1]])  # the bins in which an overtone may lie
STRONG_NMF = 0.5  # from this weight on, the NMF ties harmonics together itself
FIRST_NMF_STEPS = 24  # at a weight of 1; a poor first fit would wipe out the first guess


class Variances:
    """v = smooth(|S| / share^(exponent / 2))^2, then drawn towards its own NMF fit V: v^(1 - w) V^w.

    The share is how much of a coefficient the microphones could tell, from 0 to 1. With exponent 1 this
    is MacKay's rule for the most likely variance; less makes the estimate sparser. Arrays are
    (source, frame, bin), with an even number of frames.
    """

    def __init__(self, S: NDArray, typical: NDArray, rate: int, nmf_weight: float, rank: int) -> None:
        self.typical, self.floor, self.nmf_weight = typical, FLOOR * typical, nmf_weight
        self.fundamentals = np.arange(*(round(2 * hertz / rate * len(typical)) for hertz in FUNDAMENTAL_HZ))
        self.values = np.ones(S.shape, np.float32)
        relearn(self.values, S, self.values, 0, self.floor)
        if nmf_weight:
            self.factors = random_factors(self.values[:, ::2], rank, np.random.default_rng(0))
            self._draw_to_fit(round(FIRST_NMF_STEPS * nmf_weight))

    def update(self, S: NDArray, q: NDArray, exponent: float) -> None:
        """`q` is the precision that the take lends each coefficient, so that share = v q."""
        relearn(self.values, S, q, sixteenths(exponent / 2), self.floor)
        if self.nmf_weight:
            self._draw_to_fit(1)
        if self.nmf_weight < STRONG_NMF:
            self._follow_harmonics()

    def _follow_harmonics(self) -> None:
        """Microphones hardly tell low tones apart, so favour the source that has the tone's overtones."""
        second, third = (
            np.max([self.values[..., bins] / self.typical[bins] for bins in k * self.fundamentals + NEAR], 0)
            for k in (2, 3)
        )
        support = np.sqrt(second * third) + HARMONIC_FLOOR
        self.values[..., self.fundamentals] *= (support / support.mean(0)) ** HARMONIC_WEIGHT

    def _draw_to_fit(self, steps: int) -> None:
        """Frames overlap so far that the fit needs only every other one."""
        for _ in range(steps):
            self.factors = update_factors(self.values[:, ::2], *self.factors, power=1)
        even, atoms = self.factors
        activations = np.stack([even, np.sqrt(even * np.roll(even, -1, axis=1))], axis=2)
        fit = activations.reshape(len(even), -1, even.shape[2]) @ atoms
        draw(self.values.reshape(-1), fit.reshape(-1), sixteenths(self.nmf_weight))


def sixteenths(exponent: float) -> int:
    return round(16 * exponent)


@kernel
def root(x: np.float32, count: int) -> np.float32:
    """x^(count / 16) for a count up to 16, by square roots, which vectorise where a power does not."""
    result = x if count & 16 else np.float32(1)
    for bit in (8, 4, 2, 1):
        x = np.sqrt(x)
        result *= x if count & bit else np.float32(1)
    return result


@kernel
def draw(values: NDArray, fit: NDArray, count: int) -> None:
    for n in range(len(values)):
        values[n] *= root(fit[n] / values[n], count)


@kernel
def relearn(v: NDArray, S: NDArray, q: NDArray, count: int, floor: NDArray) -> None:
    """v <- smooth(|S| / (v q)^(count / 16))^2 + floor, in place."""
    rows, frames, bins = S.shape
    sizes = np.empty((frames, bins), np.float32)
    side, scale = np.float32(NEIGHBOUR), np.float32(1 / (1 + 2 * NEIGHBOUR))
    for j in range(rows):
        for t in range(frames):
            for f in range(bins):
                share = min(max(v[j, t, f] * q[j, t, f], np.float32(LEAST_SHARE)), np.float32(1))
                sizes[t, f] = np.sqrt(S[j, t, f].real ** 2 + S[j, t, f].imag ** 2) / root(share, count)
        for t in range(frames):
            before, after = sizes[t - 1], sizes[(t + 1) % frames]
            for f in range(bins):
                v[j, t, f] = (scale * (sizes[t, f] + side * (before[f] + after[f]))) ** 2 + floor[f]
