"""One play of the signal: from its stretch of the recording to responses, their error and warnings."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unroom.audio import Audio
from unroom.dsp.spectra import decibels
from unroom.measurement import diagnosis, quality
from unroom.measurement.bands import band_powers, band_shares
from unroom.measurement.estimators.methods import METHODS, AdaptiveOptions
from unroom.measurement.estimators.problem import Problem
from unroom.measurement.excitation.played import Played
from unroom.measurement.sweep_faults import automatic_gain, lost_ends, smeared
from unroom.measurement.sync.drift import REVEALING, leverage
from unroom.measurement.sync.search import find_near, find_plays
from unroom.measurement.sync.synchronise import Aligner
from unroom.measurement.variation import path_variation
from unroom.take import Take, survey, window

MOST_MISSES = 4  # false starts in a row, after which the less likely ones are not tried
AROUND_SECONDS = 1.5  # read on either side of a play: it shows the noise, and covers a rough start
LONGEST_JUMP_SECONDS = 0.25
DOUBTFUL_DB = 25  # an accuracy under this is worth two more fits, in case half of the take is better
STEADIER_DB = 10  # by which that half must win; paths that move evenly give it 6


@dataclass(frozen=True)
class Play:
    """What one play of the signal gave."""

    sources: list[quality.Estimate]  # one per loudspeaker
    fit_db: float
    delay_s: float
    drift: float | None
    warnings: list[str]
    too_short: list[str]  # a warning that every play would give in other figures


@dataclass(frozen=True)
class Experiment:
    """A recording, what was played in it, and how to estimate responses of `taps` taps from them."""

    recording: Take
    played: Played
    taps: int
    method: str
    options: Any

    def plays(self, synchronous: bool = False) -> list[Play]:
        """Every play of the signal, in the order of time. If `synchronous`, the first is at the start."""
        signals = self.played.signals
        spacing = max(signals.shape[1] + min(self.played.trail, self.taps), self.taps)
        lags = find_plays(self.recording, signals, spacing)
        plays, misses = [], 0
        if synchronous:
            lags = [lag for lag in lags if lag > self.played.lead + spacing]
            if not (first := self.measure(None, lags)):
                return []
            plays.append(first)
        for lag in lags:
            play = self.measure(lag, [other for other in lags if other != lag])
            plays += [play] if play else []
            misses = 0 if play else misses + 1
            if misses == MOST_MISSES:
                break
        return sorted(plays, key=lambda play: play.delay_s)

    def measure(self, lag: int | None, others: list[int]) -> Play | None:
        """The play that starts near `lag`, or None if there is none. The `others`' samples are left out.

        With no `lag`, playing and recording began together on one clock.
        """
        take, played, rate = self.recording, self.played, self.recording.rate
        start, samples = played.lead if lag is None else lag, played.signals.shape[1]
        around = round(AROUND_SECONDS * rate) + self.taps
        first = 0 if lag is None else max(start - around, 0)
        stretch = Audio(take.segment(first, min(start + samples + around, take.length)), rate)
        heard = stretch.samples - stretch.samples.mean(1, np.float64, keepdims=True).astype(np.float32)
        if not np.ptp(stretch.samples, 1).any():
            return None
        clipped, own = survey(stretch).cut_off(stretch.samples), np.ones(stretch.length, bool)
        for other in others:
            own[max(other - first, 0) : max(other - first + samples + self.taps, 0)] = False
        peak = float(np.abs(heard).max())
        rounds = (self.options if isinstance(self.options, AdaptiveOptions) else AdaptiveOptions()).rounds
        aligner = Aligner(heard / peak, ~clipped & own, played, rate, self.taps, rounds)
        problem = locate(aligner, None if lag is None else lag - first)
        if problem is None:
            return None
        warnings = diagnosis.coverage_warnings(problem, take.name)
        variation = path_variation(problem)
        if lag is not None and (half := steadier_half(aligner, problem, variation)):
            problem, variation, which = half
            warnings.append(diagnosis.jump_warning(take.name, which))
        changes = diagnosis.variation_warnings(problem, variation, take.name)
        warnings += changes
        warnings += diagnosis.clipping_warnings(problem, int((clipped & own).sum()), take.name)
        warnings += diagnosis.silence_warnings(problem, take.name)
        warnings += diagnosis.bang_warnings(problem, take.name, first, steady=not changes)

        unseen = band_powers(problem.take.responses, rate).sum(0) * variation
        faults = automatic_gain(problem, aligner.heard * own, take.name)
        if leverage(played.signals, rate) <= REVEALING:
            faults = faults + lost_ends(problem, take.name) or smeared(problem, take.name)
        responses = window(METHODS[self.method].run(problem, self.options), 0, self.taps).astype(np.float32)
        drift = problem.take.drift
        return Play(
            quality.estimates(problem, responses, unseen + sum(f.error for f in faults), peak / played.peak),
            quality.fit_db(problem, responses),
            (first + problem.take.start * (1 + (drift or 0)) - played.lead) / rate,
            drift,
            warnings + [fault.warning for fault in faults],
            diagnosis.length_warnings(problem),
        )


def locate(aligner: Aligner, lag: int | None) -> Problem | None:
    """Align and fit the take, or return None if what was played is not in it."""
    take = aligner.on_one_clock() if lag is None else aligner.on_own_clocks(lag)
    problem = None if take is None else Problem(take, aligner.played, aligner.rate, aligner.taps)
    return problem if problem and diagnosis.is_room(problem) else None


def steadier_half(
    aligner: Aligner, whole: Problem, variation: NDArray
) -> tuple[Problem, NDArray, str] | None:
    """The fit to one half of the take, its `path_variation` and its name, if that is far the better.

    So a jump in the timing, as from dropped samples, costs half of the take and not the measurement.
    """
    signals, rate = aligner.played.signals, aligner.rate
    samples, start = signals.shape[1], whole.take.start
    least = accuracy_db(whole, variation)
    if least > DOUBTFUL_DB or samples < 2 * len(signals) * aligner.taps:
        return None
    if least > diagnosis.POOR_DB and accuracy_db(whole, 0 * variation) - least < 1:
        return None
    best, later = None, np.arange(aligner.heard.shape[1]) >= start + samples // 2
    for which, kept, part in zip(
        ("first", "second"), (~later, later), np.array_split(signals, 2, 1), strict=True
    ):
        if leverage(part, rate) <= REVEALING:  # this half could not be checked in its turn
            continue
        half = replace(aligner, heard=aligner.heard * kept, sound=aligner.sound & kept)
        lag = find_near(Audio(half.heard, rate), signals, start, round(LONGEST_JUMP_SECONDS * rate))
        if problem := locate(half, lag):
            change = path_variation(problem)
            if (accuracy := accuracy_db(problem, change) - STEADIER_DB) > least:
                best, least = (problem, change, which), accuracy
    return best


def accuracy_db(problem: Problem, variation: NDArray) -> float:
    """Of the adaptive fit, whose paths vary by that share."""
    powers = band_powers(problem.take.responses, problem.rate).sum(0)
    error = sum(fit.error.sum() for fit in problem.take.fits) + np.sum(
        powers * variation @ band_shares(problem.rate)
    )
    return float(decibels(quality.energies(problem.take.responses).sum() / (error + 1e-300)))
