"""How good a measurement is, and what went wrong in it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.accuracy import BandErrors
from unroom.dsp.spectra import decibels
from unroom.measurement.acoustics import reverberation_time
from unroom.measurement.bands import band_hertz, band_powers, band_shares
from unroom.measurement.bayes.playback import Playback
from unroom.measurement.estimators.problem import SPOILED, Problem

BURIED_DB = 3  # an accuracy under this is more noise than response
SILENT_DB = -50  # so is a level this far below the loudest, where leakage and distortion lie
POOR_DB = 10
UNKNOWN_DB = 20  # the most that a band's error is said to be
RINGING_DB = -30  # the most energy that the responses' last fifth should hold
MISSING = 0.01  # the share of the played signal that may lie outside the recording without a warning


@dataclass(frozen=True)
class Loudspeaker:
    name: str
    level_db: float  # the responses' energy, averaged over the microphones
    rt60_s: float | None
    accuracy_db: float


@dataclass(frozen=True)
class Quality:
    fit_db: float  # the take as the responses predict it, over what they leave unexplained
    accuracy_db: float  # the responses' energy over their expected error, at the frequencies played
    delay_s: float  # removed from every response; negative if the recording started late
    drift_ppm: float | None  # how much faster the recorder's clock ran; None if the signal cannot tell
    loudspeakers: tuple[Loudspeaker, ...]


def energies(responses: NDArray, axis: int | tuple[int, ...] = -1) -> NDArray:
    return np.asarray(np.sum(responses**2, axis, np.float64))


def error_energy(problem: Problem, responses: NDArray, variation: NDArray) -> NDArray:
    """(mic, loudspeaker): the fit's expected error, the paths' change, and the distance from that fit."""
    distance = energies(responses - problem.take.responses)
    change = (
        band_powers(problem.take.responses, problem.rate)
        * np.minimum(variation, 1)
        @ band_shares(problem.rate)
    )
    return distance + change + np.array([fit.error for fit in problem.take.fits]) + 1e-300


def band_errors(problem: Problem, responses: NDArray, variation: NDArray) -> BandErrors:
    """The same three errors band by band, over the responses' power at the microphones that hear any."""
    take, rate, paths = problem.take, problem.rate, audible(problem)
    live = np.outer(paths.any(1), paths.any(0))[..., None]
    error = np.array([fit.band_error for fit in take.fits]) + band_powers(responses - take.responses, rate)
    error, power = (np.sum(x * live, 0) + 1e-300 for x in (error, band_powers(responses, rate)))
    return BandErrors(band_hertz(rate), np.minimum(decibels(error / power + variation), UNKNOWN_DB))


def assess(
    problem: Problem, responses: NDArray, variation: NDArray, names: list[str], gain: float
) -> Quality:
    """`gain` turns the responses into those of the files as they were given."""
    take, rate = problem.take, problem.rate
    playback = Playback(problem.played.signals, problem.taps, take.heard.shape[1])
    explained = unexplained = 1e-300
    for mic, heard in enumerate(take.heard):
        predicted, usable = playback.forward(responses[mic]), problem.usable(mic) > 0
        if usable.any():
            explained += float(predicted[usable].var())
            unexplained += float((heard - predicted)[usable].var())
    energy, error = energies(take.responses), error_energy(problem, responses, variation)
    heard_clearly = np.asarray(audible(problem).any(0))
    loudspeakers = [
        Loudspeaker(
            name,
            float(decibels(gain**2 * energy[:, n].mean())),
            reverberation_time(take.responses[:, n], rate) if heard_clearly[n] else None,
            float(decibels(energy[:, n].sum() / error[:, n].sum())),
        )
        for n, name in enumerate(names)
    ]
    return Quality(
        fit_db=float(decibels(explained / unexplained)),
        accuracy_db=float(decibels(energy.sum() / error.sum())),
        delay_s=(take.start * (1 + (take.drift or 0)) - problem.played.lead) / rate,
        drift_ppm=None if take.drift is None else 1e6 * take.drift,
        loudspeakers=tuple(loudspeakers),
    )


def audible(problem: Problem) -> NDArray:
    """(mic, loudspeaker): the paths that stand clear of the noise, and of their microphone's other paths."""
    energy = energies(problem.take.responses)
    accuracy = np.array([fit.accuracy for fit in problem.take.fits])
    return (decibels(accuracy) > BURIED_DB) & (energy > 10 ** (SILENT_DB / 10) * energy.max(1, keepdims=True))


def is_room(problem: Problem) -> bool:
    """Whether the fit is more than the chance likeness of some other sound, which is vague and never dies."""
    take, paths = problem.take, audible(problem)
    power = energies(take.responses * paths[..., None], (0, 1))[take.onset :]
    error = np.sum(np.array([fit.error for fit in take.fits]) * paths)
    dies = power[len(power) // 2 :].sum() < 0.1 * power.sum()
    whole = min(np.mean(fit.trust < SPOILED) for fit in take.fits) < 0.1
    return bool(paths.any() and (dies or (whole and decibels(power.sum() / error) > 2 * POOR_DB)))


def clipping_warnings(problem: Problem, clipped: int, recording: str) -> list[str]:
    """Of samples at an extreme, unless the rest of the take predicts them there, as down a bare cable."""
    take = problem.take
    marked = ~take.known & (np.abs(take.heard) > np.abs(take.heard).max(1, keepdims=True) / 4)
    predicted = np.array([fit.predicted for fit in take.fits])
    if not clipped or not marked.any() or np.allclose(predicted[marked], take.heard[marked], rtol=0.005):
        return []
    return [f"{recording} is clipped: {clipped} samples were left out. Turn the recorder's gain down."]


def silence_warnings(problem: Problem, names: list[str], recording: str) -> list[str]:
    paths = audible(problem)
    return [
        f"{name} is silent: loudspeaker {number} cannot be heard in {recording}. Check its cable and volume."
        for name, number, heard in zip(names, problem.played.numbers, paths.sum(0), strict=True)
        if not heard
    ] + [
        f"Microphone {mic + 1} of {recording} is dead: it hears no loudspeaker. Check its cable and gain."
        for mic in np.flatnonzero(~paths.any(1))
    ]


def coverage_warnings(problem: Problem, recording: str) -> list[str]:
    """Of a recording that misses the played signal's start or end."""
    samples, rate = problem.played.signals.shape[1], problem.rate
    late, short = -problem.take.start - problem.take.onset, samples - problem.take.heard.shape[1]
    warnings = []
    if late > MISSING * samples:
        warnings.append(f"{recording} started {late / rate:.2f} s late. Start recording before playing.")
    if short > MISSING * samples:
        warnings.append(
            f"{recording} is cut short: it ends {short / rate:.2f} s before the played signal does. "
            "Keep recording until the room is quiet."
        )
    return warnings


def bang_warnings(problem: Problem, recording: str) -> list[str]:
    take, period = problem.take, problem.played.period
    trust = np.min(
        [fit.trust for fit, paths in zip(take.fits, audible(problem), strict=True) if paths.any()], 0
    )
    if trust.min() > SPOILED**3:
        return []
    worst = int(np.argmin(trust))
    which = f" of repeat {worst // period + 1}" if period else ""
    return [
        f"A bang or a dropout at {(take.start + worst) / problem.rate:.1f} s of {recording} spoiled "
        f"{np.count_nonzero(trust < SPOILED) / problem.rate:.2f} s{which}, which was dropped."
    ]


def length_warnings(problem: Problem) -> list[str]:
    """Of responses that still ring at their end."""
    responses = problem.take.responses * audible(problem)[..., None]
    power = energies(responses, (0, 1))
    last = power[-(len(power) // 5) :].sum()
    error = sum(fit.error.sum() for fit in problem.take.fits)
    if decibels(last / power.sum()) < RINGING_DB or last < error / 10:
        return []
    middle = power[-2 * (len(power) // 5) :].sum() - last
    fall = max(float(decibels(middle / last)), 1.0)  # in a fifth of the length
    rt60 = reverberation_time(responses, problem.rate) or 12 * problem.seconds / fall
    return [
        f"--rir-length {problem.seconds:.3g} is too short for this room, which still rings at the end of the "
        f"responses. Measure again with about {max(rt60, 1.5 * problem.seconds):.2g}."
    ]


def accuracy_warnings(quality: Quality) -> list[str]:
    if quality.accuracy_db >= POOR_DB:
        return []
    return [
        f"The responses are accurate to only about {quality.accuracy_db:.0f} dB. Play louder or for longer, "
        "and leave out --method."
    ]
