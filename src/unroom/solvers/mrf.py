"""Marginals of a binary Markov random field on a grid with four neighbours.

    P(c) ~ exp(sum_i evidence_i c_i - weight * sum_{i~j} (c_i - c_j)^2),    c_i in {0, 1}

`evidence` (row, column) is each node's log-odds on its own, and `weight` >= 0 the cost of an edge
whose ends disagree. `mrf_cut` finds the most probable labels.
"""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel

CERTAIN = 40.0  # log-odds beyond this change no probability, and their exponentials would overflow


def odds_of(evidence: NDArray) -> NDArray:
    return np.exp(np.clip(evidence, -CERTAIN, CERTAIN), dtype=np.float64)


def gibbs(
    evidence: NDArray, weight: float, labels: NDArray, sweeps: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """P(c = 1) and the last sample, after `sweeps` sweeps of Gibbs sampling from the boolean `labels`.

    The estimate is the mean of each node's conditional probability, which is steadier than the mean
    of its samples, over all sweeps but the first quarter.
    """
    spins = np.pad(np.where(labels, 1, -1).astype(np.int8), 1)  # the border of zeros pulls neither way
    pulls = np.exp(weight * np.arange(-4.0, 5.0))
    marginals = sample(odds_of(evidence), pulls, spins, sweeps, rng)
    return marginals, spins[1:-1, 1:-1] > 0


@kernel
def sample(odds: NDArray, pulls: NDArray, spins: NDArray, sweeps: int, rng: np.random.Generator) -> NDArray:
    """Resample `spins` in place, by the colours of a chessboard so that no draw waits for the last."""
    rows, columns = odds.shape
    total, burn_in = np.zeros((rows, columns)), sweeps // 4
    for sweep in range(sweeps):
        for colour in range(2):
            for i in range(rows):
                for j in range((i + colour) % 2, columns, 2):
                    around = spins[i, j + 1] + spins[i + 2, j + 1] + spins[i + 1, j] + spins[i + 1, j + 2]
                    given = odds[i, j] * pulls[around + 4]
                    chance = given / (1 + given)
                    spins[i + 1, j + 1] = 2 * (rng.random() < chance) - 1
                    if sweep >= burn_in:
                        total[i, j] += chance
    return total / (sweeps - burn_in)


def belief_propagation(
    evidence: NDArray, weight: float, messages: NDArray, sweeps: int
) -> tuple[NDArray, NDArray]:
    """P(c = 1) and the last messages, after `sweeps` sweeps of sum-product. Exact on a single row or column.

    `messages` (row, 4, column) are the odds that each node hears from above, below, left and right.
    Ones are a cold start.
    """
    odds, messages = odds_of(evidence), messages.copy()
    messages[0, 0] = messages[-1, 1] = 1  # a warm start may come from a grid with more rows
    propagate(odds, np.exp(-weight), messages, sweeps)
    beliefs = odds * messages.prod(1)
    return beliefs / (1 + beliefs), messages


@kernel
def propagate(odds: NDArray, leak: float, messages: NDArray, sweeps: int) -> None:
    """A node whose odds are r without one neighbour's word tells that neighbour (r + leak) / (leak r + 1)."""
    rows, columns = odds.shape
    for sweep in range(sweeps):
        for step in range(rows):
            i = rows - 1 - step if sweep % 2 else step
            above, below, left, right = messages[i, 0], messages[i, 1], messages[i, 2], messages[i, 3]
            for j in range(columns - 1):
                r = odds[i, j] * above[j] * below[j] * left[j]
                left[j + 1] = (r + leak) / (leak * r + 1)
                k = columns - 1 - j
                r = odds[i, k] * above[k] * below[k] * right[k]
                right[k - 1] = (r + leak) / (leak * r + 1)
            if i + 1 < rows:
                for j in range(columns):
                    r = odds[i, j] * above[j] * left[j] * right[j]
                    messages[i + 1, 0, j] = (r + leak) / (leak * r + 1)
            if i > 0:
                for j in range(columns):
                    r = odds[i, j] * below[j] * left[j] * right[j]
                    messages[i - 1, 1, j] = (r + leak) / (leak * r + 1)
