"""The estimators of Benichoux, Simon, Vincent and Gribonval (2014), one microphone at a time:

minimise |x - S a|^2 / 2 + lambda P(a)    (eq. 7)
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unroom.measurement.acoustics import reverberation_time
from unroom.measurement.bayes.playback import Playback
from unroom.measurement.estimators.problem import Problem
from unroom.methods import require, require_within
from unroom.parallel import ordered_map
from unroom.solvers.linear import conjugate_gradient, largest_eigenvalue
from unroom.solvers.proximal import fista, soft_threshold

LOWEST_ENVELOPE = 1e-5  # -100 dB
CONTINUATION = 0.2  # lambda falls by this factor from one run of FISTA to the next
MOST_RUNS = 10  # they share the steps, so more leave each too few
LEAST_RIDGE = 1e-7  # of the largest eigenvalue: with less, rounding grows without bound in the null space
LINGERING = 1.3  # a room's late tail outlasts its T30, and erring long costs less than erring short
SOFTER = 0.2  # under a Laplace prior, the most probable responses are sparser than the best estimate


@dataclass(frozen=True)
class Options:
    # Lambda, over the value that suits the size of the responses and the noise of this take.
    # The paper takes the limit 0.
    weight: float = 1.0
    steps: int = 400  # of FISTA in all, or of conjugate gradients

    def __post_init__(self) -> None:
        require_within("weight", self.weight, 0)
        require_within("steps", self.steps, 1)


@dataclass(frozen=True)
class DecayOptions(Options):
    rt60: float | None = None  # seconds; by default, as estimated from the take

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.rt60 is None or self.rt60 > 0, "rt60", self.rt60, "a time in seconds, above 0")


@dataclass(frozen=True)
class HybridOptions(DecayOptions):
    sparse_share: float = 1 / 3  # of the taps, from the first, that take the l1 penalty

    def __post_init__(self) -> None:
        super().__post_init__()
        require_within("sparse_share", self.sparse_share, 0, 1)


@dataclass(frozen=True)
class CutOptions(Options):
    share: float = 0.9  # the unknowns that are kept, per sample of the take

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.share > 0, "share", self.share, "above 0")


def envelope(problem: Problem, options: Options) -> NDArray:
    """rho = 10^(-3 t / RT60), with t from the earliest arrival (eq. 8); flat for a penalty without decay."""
    if not isinstance(options, DecayOptions):
        return np.ones(problem.taps)
    rt60 = options.rt60 or LINGERING * (
        reverberation_time(problem.take.responses, problem.rate) or problem.seconds
    )
    times = np.maximum(np.arange(problem.taps) - problem.take.onset, 0) / problem.rate
    return np.maximum(10 ** (-3 * times / rt60), LOWEST_ENVELOPE)


def estimate(problem: Problem, options: Options, *, sparse_taps: int, taps: int | None = None) -> NDArray:
    """P = sum |a| / rho over the first `sparse_taps` taps + sum a^2 / (2 rho^2) over the rest (eq. 9-13).

    Each part's rho is scaled to the size of the adaptive fit's responses. Only `taps` taps are estimated.
    """
    rho = envelope(problem, options)[:taps]
    playback = Playback(problem.played.signals, len(rho), problem.take.heard.shape[1])
    sparse = np.arange(len(rho)) < sparse_taps

    def one_microphone(mic: int) -> NDArray:
        fit = problem.take.fits[mic]
        if not fit.responses.any():
            return fit.responses[:, : len(rho)]
        scale, weight = fit.power**0.5, options.weight * fit.noise_power / fit.power
        pilot = np.abs(fit.responses[:, : len(rho)]).astype(np.float64) / scale
        heard, known = problem.mended(mic) / scale, problem.usable(mic)
        laplace = rho * pilot.mean() / rho.mean() / SOFTER
        gauss = rho**2 * np.mean(pilot**2) / np.mean(rho**2)
        if not sparse.any():
            return scale * minimise_squares(playback, heard, known, gauss, weight, options.steps)
        prior = np.where(sparse, laplace, gauss)
        return scale * minimise_by_fista(playback, heard, known, prior, sparse, rho, weight, options.steps)

    return np.array(list(ordered_map(one_microphone, range(len(problem.take.fits)))))


def minimise_squares(
    playback: Playback, heard: NDArray, known: NDArray, variances: NDArray, weight: float, steps: int
) -> NDArray:
    """By conjugate gradients on u = a / sqrt(variances), which at weight 0 tend to the least penalty."""
    root = np.sqrt(variances)

    def normal(u: NDArray) -> NDArray:
        return root * playback.adjoint(known * playback.forward(root * u))

    matched = root * playback.adjoint(known * heard)
    ridge = max(weight, LEAST_RIDGE * largest_eigenvalue(normal, matched, steps=3).item())
    return root * conjugate_gradient(lambda u: normal(u) + ridge * u, matched, steps=steps, tolerance=1e-7)


def minimise_by_fista(
    playback: Playback,
    heard: NDArray,
    known: NDArray,
    scales: NDArray,
    sparse: NDArray,
    rho: NDArray,
    weight: float,
    steps: int,
) -> NDArray:
    """P = |a| / scales where `sparse`, a^2 / (2 scales) elsewhere; lambda falls to `weight`, run by run.

    The proximal operators are eq. 15-18, and the gradient is eq. 20 with its sign put right.
    Each tap's step follows the envelope `rho`, which leaves the minimum where it is and nears it sooner.
    """
    inverse, metric = (1 / scales).astype(np.float32), rho.astype(np.float32)
    l1, l2 = inverse * sparse, inverse * ~sparse

    def normal(a: NDArray) -> NDArray:
        return playback.adjoint(known * playback.forward(a))

    def prox(lam: float, z: NDArray, step: NDArray | float) -> NDArray:
        return soft_threshold(z, lam * step * l1) / (1 + lam * step * l2)

    matched, root = playback.adjoint(known * heard), np.sqrt(metric)
    probe = np.random.default_rng(0).standard_normal(matched.shape, np.float32)
    step = metric / (1.1 * largest_eigenvalue(lambda u: root * normal(root * u), probe, steps=20).item())
    lam = 0.1 * float(np.max(np.abs(matched) * scales * sparse))  # at ten times this, all sparse taps are 0
    runs = int(np.clip(np.log(weight / lam + 1e-30) / np.log(CONTINUATION) + 1, 1, MOST_RUNS))
    responses = np.zeros_like(matched)
    for run in range(runs):
        last = run == runs - 1
        responses = fista(
            lambda a: normal(a) - matched,
            partial(prox, weight if last else lam * CONTINUATION**run),
            responses,
            step=step,
            steps=max(1, (2 if last else 1) * steps // (runs + 1)),
        )
    return responses


def l1(problem: Problem, options: Options) -> NDArray:
    return estimate(problem, options, sparse_taps=problem.taps)


def l2(problem: Problem, options: Options) -> NDArray:
    return estimate(problem, options, sparse_taps=0)


def hybrid(problem: Problem, options: HybridOptions) -> NDArray:
    return estimate(problem, options, sparse_taps=round(options.sparse_share * problem.taps))


def cut(problem: Problem, options: CutOptions) -> NDArray:
    """Least squares on as many taps as the take determines (eq. 21)."""
    taps = options.share * problem.take.known.sum(1).max() / len(problem.played.signals)
    return estimate(problem, options, sparse_taps=0, taps=max(1, int(taps)))
