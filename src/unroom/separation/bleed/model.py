"""The leaks in one block, by turns of estimating the voices, who speaks, and the filters between them.

Where a person's sway leaves the phases predictable, the leak is subtracted (`Band`). What the filters miss
there, and the whole leak above, is turned down by its power. Spectra are (bin, channel, frame).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from unroom.dsp.spectra import power
from unroom.methods import require_count, require_within
from unroom.parallel import ordered_map
from unroom.separation.bleed import mixing
from unroom.separation.bleed.paths import EARLY_TAPS, TAPS, Paths
from unroom.separation.bleed.powers import TINY, fit_shares, noise_floor, smooth, spill, with_echo

BAND_BINS = 40  # solved together: the arrays should fit the cache
STEPS = 5  # of conjugate gradients, between updates of the variances
TAP_SPREAD = (0.3 * 0.6 ** np.abs(np.arange(TAPS) - EARLY_TAPS)).astype(np.float32)  # of a path's gain
FIRST_MISS, LEAST_MISS, MOST_MISS = 0.025, 0.01, 0.5  # the shares of a leak that its filter misses
CHANGE = 0.3  # of TAP_SPREAD: how far a block's filters may be from those of the whole take
STANDS_OUT = 8  # a voice's power over sigma; less takes a swaying neighbour for the owner
DOUBT = 0.02  # the share of a voice's variance that is kept at the edges of its turns
POOLED_BINS = 8  # above the filters
FIRST_SIGNS, SIGNS = (
    (0.05, 0.25),
    (0.15, 0.5),
)  # the share of a frame that stands out: from no voice to surely one


@dataclass(frozen=True)
class Options:
    rounds: int = 3
    filter_hz: float = 4000

    def __post_init__(self) -> None:
        require_count("rounds", self.rounds, 20)
        require_within("filter_hz", self.filter_hz, 500, 24_000)


@dataclass(frozen=True)
class Filters:
    taps: NDArray  # H: (bin, path, tap)
    misses: NDArray  # (now or echo, bin, path): the share of the source's power that the taps leave


@dataclass(frozen=True)
class Speaking:
    """What the bands have in common, as (channel, frame)."""

    paths: Paths
    present: NDArray  # the recorder was running
    chance: NDArray  # that the owner speaks
    stray: NDArray  # (frame,): the chance that someone speaks whose recorder was not running

    @cached_property
    def turns(self) -> NDArray:
        return mixing.find_turns(ndimage.maximum_filter1d(self.chance, 5, origin=1) > 0) & self.present

    @cached_property
    def passages(self) -> NDArray:
        return mixing.passages(self.paths, mixing.find_turns(self.turns))

    @cached_property
    def prior(self) -> NDArray:
        return ((self.chance + DOUBT) / (1 + DOUBT) * self.turns).astype(np.float32)

    @cached_property
    def quiet(self) -> NDArray:
        return ((ndimage.maximum_filter1d(self.chance, 3) < 0.3) * self.present * (1 - self.stray)).astype(
            "f"
        )

    @cached_property
    def exposure(self) -> NDArray:
        """The gain from those who are not present to each channel that is, where two or more hear them."""
        gains = self.paths.gain_matrix @ ~self.present * self.present
        hearers = np.sum((gains > 0) / self.paths.by_owner(np.ones_like(gains)), axis=0)
        return (gains * (hearers > 1.99)).astype(np.float32)

    def common(self, P: NDArray) -> NDArray:
        """(bin, frame): the most power of an absent voice that all the channels' P leave room for."""
        least, frames = np.zeros_like(P[:, 0]), self.exposure.any(0)
        exposure = self.exposure[:, frames]
        least[:, frames] = np.min(P[..., frames] / (exposure + TINY), 1, where=exposure > 0, initial=np.inf)
        return least


class Band:
    """The model of `mixing` for some neighbouring bins."""

    def __init__(self, X: NDArray, paths: Paths, present: NDArray, known: Filters | None) -> None:
        self.X, self.paths, self.known = X, paths, known
        self.gains = paths.gains.astype(np.float32)
        self.H = known.taps if known else np.zeros((len(X), len(paths.gains), TAPS), np.complex64)
        self.misses = known.misses if known else np.tile(FIRST_MISS * self.gains, (2, len(X), 1))
        P = smooth(power(X))
        self.noise, rival = noise_floor(P, present), paths.rivals(P)
        self.evidence = np.maximum(P - 2 * rival - 2 * self.noise, 0).sum(0), P.sum(0), rival.sum(0)

    def start(self, speaking: Speaking, alone: NDArray) -> None:
        """Guess the voices from the channels' levels. One who speaks `alone` has all of their channel."""
        P = smooth(power(self.X)) + TINY
        rival = self.paths.rivals(P)
        self.S = self.X * np.where(alone, 1, speaking.chance / (1 + (rival / P) ** 2))
        self.R = self.X - self.S
        self.v, self.sigma = P * P / (P + rival), self.noise + np.float32(0.06) * rival

    def fit(self, speaking: Speaking) -> None:
        """Fit the filters, most where the target's owner is quiet."""
        W = speaking.present / (self.sigma + self.v * speaking.prior)
        if not self.H.any():
            W *= np.float32(0.1) + speaking.quiet
        mean = self.known.taps if self.known else np.zeros_like(self.H)
        spread = self.gains[:, None] * TAP_SPREAD * np.float32(CHANGE if self.known else 1)
        S = self.S * speaking.turns
        self.H = mixing.fit_filters(self.S + self.R, S, W, self.H, speaking.passages, mean, spread)

    def infer(self, speaking: Speaking) -> None:
        """Estimate the voices, then their variances, then what the filters missed."""
        table, v = self.paths.table, self.v * speaking.prior
        W, U = speaking.present / self.sigma, 1 / (v + TINY)
        reverse = np.ascontiguousarray(table[:, [1, 0, 2]] * [1, 1, -1])
        strengths = np.array([2 * power(self.H).sum(2), np.zeros(self.H.shape[:2], np.float32)])
        M = speaking.turns / (U + W + spill(np.array([W, W]), strengths, reverse))
        self.S *= speaking.turns
        self.R = mixing.posterior_mean(self.X, self.S, self.H, speaking.passages, W, U, M, STEPS)
        left, voices = smooth(power(self.S + self.R)) * speaking.present, with_echo(smooth(power(self.S)))
        self.misses = fit_shares(left, voices, self.misses, table, self.noise, speaking.quiet, 15)
        self.misses = np.minimum(self.misses, MOST_MISS * self.gains)
        self.sigma = spill(voices, self.misses + LEAST_MISS * self.gains, table) + self.noise
        unexplained = heard = np.zeros(len(speaking.stray))
        if speaking.exposure.any():
            common = speaking.common(left - self.noise).clip(0)
            self.sigma += speaking.exposure * speaking.stray * common[:, None] * 2
            unexplained, heard = common.sum(0), speaking.common(smooth(power(self.X))).sum(0)
        guess = np.maximum(left - self.sigma, np.float32(0.03) * left)
        self.v = voices[0] + guess * self.sigma / (guess + self.sigma)
        self.evidence = np.maximum(left - STANDS_OUT * self.sigma, 0).sum(0), left.sum(0), unexplained, heard

    def leak(self) -> NDArray:
        """All but the voice and the noise."""
        return self.X - self.S - self.R * (self.noise / self.sigma)


def find_leaks(
    options: Options, X: NDArray, paths: Paths, present: NDArray, known: Filters | None, workers: int | None
) -> tuple[Filters, Speaking]:
    """Replace X by the leaks in it. `known` are filters from elsewhere in the take."""
    parts = [slice(k, k + BAND_BINS) for k in range(0, len(X), BAND_BINS)]

    def open_band(part: slice) -> Band:
        own = known and Filters(known.taps[part], np.ascontiguousarray(known.misses[:, part]))
        return Band(X[part], paths, present, own)

    bands = list(ordered_map(open_band, parts, workers))
    own, total, rival = (paths.by_owner(sum(v)) for v in zip(*(b.evidence for b in bands), strict=True))
    chance = ramp(own / (total + TINY), *FIRST_SIGNS)
    speaking, alone = Speaking(paths, present, chance, np.zeros(X.shape[2], np.float32)), total > 2 * rival
    first = 1 if known else 0
    for step in range(first, 2 * options.rounds - first):

        def advance(band: Band, step: int = step, speaking: Speaking = speaking) -> None:
            if step == first:
                band.start(speaking, alone)
            if step % 2 == 0:
                band.fit(speaking)
            band.infer(speaking)

        list(ordered_map(advance, bands, workers))
        own, total, unexplained, heard = map(sum, zip(*(band.evidence for band in bands), strict=True))
        share = ndimage.maximum_filter1d(paths.by_owner(own) / (paths.by_owner(total) + TINY), 3)
        stray = ramp(ndimage.maximum_filter1d(unexplained / (heard + TINY), 3), 0.25, 0.5)
        speaking = Speaking(paths, present, ramp(share, *SIGNS), stray)
    for band in bands:
        band.X[:] = band.leak() * present
    taps, misses = [band.H for band in bands], [band.misses for band in bands]
    return Filters(np.concatenate(taps), np.concatenate(misses, 1)), speaking


def treble_shares(P: NDArray, speaking: Speaking) -> NDArray:
    """The leaks' share of each power in P, judged from the powers alone."""
    paths, P = speaking.paths, smooth(P) + TINY
    noise, rival = noise_floor(P, speaking.present), paths.rivals(P)
    shares = np.tile(paths.gains.astype(np.float32) / 2, (2, len(P), 1))
    v = P / (1 + (rival / P) ** 2) * speaking.prior
    stray = (
        2 * speaking.exposure * speaking.stray * speaking.common(P)[:, None] if speaking.stray.any() else 0
    )
    for _ in range(3):
        voices = with_echo(v)
        shares = fit_shares(P, voices, shares, paths.table, noise, speaking.quiet, 3)
        leaked = spill(voices, shares, paths.table) + stray
        v = np.maximum(P - leaked - noise, np.float32(0.03) * P) * speaking.prior
    return leaked / (leaked + v + noise) * speaking.present


def ramp(values: NDArray, low: float, high: float) -> NDArray:
    return np.clip((values - low) / (high - low), 0, 1).astype(np.float32)
