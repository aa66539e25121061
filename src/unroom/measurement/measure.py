"""From a recording of known signals to a room."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from unroom import limits
from unroom.audio import Audio
from unroom.errors import InputError
from unroom.measurement import diagnosis
from unroom.measurement.estimators.methods import METHODS, AdaptiveOptions
from unroom.measurement.estimators.problem import Problem
from unroom.measurement.excitation.played import study
from unroom.measurement.excitation.signals import count_taps
from unroom.measurement.sync.synchronise import Aligner
from unroom.measurement.variation import path_variation
from unroom.methods import Settings, choose
from unroom.room import Room
from unroom.take import check_take, survey, window

SHORTEST_SECONDS = 0.02  # of a recording


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredRoom(Room):
    """A room, with how it was measured and how well."""

    quality: diagnosis.Quality
    method: str
    settings: dict[str, Any] = field(default_factory=dict)


def measure(
    recording: Audio,
    played: Audio,
    rir_length: float,
    *,
    method: str = "adaptive",
    settings: Settings | None = None,
    synchronous: bool = False,
    rt60: float | None = None,
) -> MeasuredRoom:
    """The impulse responses, `rir_length` seconds long, from each channel of `played` to each microphone.

    The start and the clocks' drift are found and removed, unless `synchronous` says that playing and
    recording began together on one clock. `rt60` sets the envelope of the methods that assume a decay.
    The room has the recording's rate.
    """
    check_take(recording)
    check_take(played, "The played signal")
    options, warnings = configure(method, settings, rt60)
    rate, taps = recording.rate, count_taps(rir_length, recording.rate)
    limits.check_sources(played.name, played.channels)
    limits.check_room("The room", mics=recording.channels, sources=played.channels, taps=taps, rate=rate)
    signal = study(played, rate)
    warnings += [*recording.warnings, *played.warnings, *signal.warnings]
    if signal.spacing is not None and signal.spacing < taps - 1:
        warnings.append(
            f"{played.name} repeats itself after {signal.spacing / rate:.3g} s, so the responses are silent "
            "from there on. Make the signal with the same --rir-length."
        )

    heard = recording.samples - recording.samples.mean(1, np.float64, keepdims=True).astype(np.float32)
    peak = float(np.abs(heard).max())
    if not np.ptp(recording.samples, 1).any() or recording.length < SHORTEST_SECONDS * rate:
        raise InputError(
            f"{recording.name} is silent or nearly empty. Check the microphone, and record again."
        )
    clipped = survey(recording).cut_off(recording.samples)
    rounds = (options if isinstance(options, AdaptiveOptions) else AdaptiveOptions()).rounds
    aligner = Aligner(heard / peak, ~clipped, signal, rate, min(taps, signal.spacing or taps), rounds)
    problem = locate(aligner, synchronous, recording.name, played.name)

    names = [f"speaker-{number:02}" for number in signal.numbers]
    responses = window(METHODS[method].run(problem, options), 0, problem.taps).astype(np.float32)
    variation = path_variation(problem)
    quality = diagnosis.assess(problem, responses, variation, names, peak / signal.peak)
    warnings += diagnosis.clipping_warnings(problem, int(clipped.sum()), recording.name)
    warnings += diagnosis.silence_warnings(problem, names, recording.name)
    warnings += diagnosis.coverage_warnings(problem, recording.name)
    warnings += diagnosis.bang_warnings(problem, recording.name)
    warnings += diagnosis.length_warnings(problem) + diagnosis.accuracy_warnings(quality)
    paths = diagnosis.audible(problem)
    live = np.outer(paths.any(1), paths.any(0))[..., None]  # the others would be noise
    rirs = window(responses, 0, taps) * live * (peak / signal.peak)
    return MeasuredRoom(
        rirs,
        rate,
        tuple(names),
        warnings=tuple(warnings),
        band_errors=diagnosis.band_errors(problem, responses, variation),
        quality=quality,
        method=method,
        settings=asdict(options),
    )


def configure(method: str, settings: Settings | None, rt60: float | None) -> tuple[Any, list[str]]:
    """The method's options, and a warning if it has no use for `rt60`."""
    chosen = choose(METHODS, method)
    if rt60 is None:
        return chosen.configure(settings), []
    if not 0 < rt60 < np.inf:
        raise InputError(f"--rt60 is {rt60}. Give a time in seconds above 0, or leave it out.")
    if hasattr(chosen.options, "rt60"):
        return chosen.configure({**(settings or {}), "rt60": rt60}), []
    return chosen.configure(settings), [f"The method {method} needs no --rt60, and ignored it."]


def locate(aligner: Aligner, synchronous: bool, recording: str, played: str) -> Problem:
    """Align and fit the take, or refuse it if what was played is not in it."""
    take = aligner.on_one_clock() if synchronous else aligner.on_own_clocks()
    if take is not None:
        problem = Problem(take, aligner.played, aligner.rate, aligner.taps)
        if diagnosis.is_room(problem):
            return problem
    where = (
        f"the start of {recording}. Leave out --synchronous, or check"
        if synchronous
        else f"{recording}. Check"
    )
    raise InputError(
        f"The played signal {played} was not found in {where} that this very file was played, at its own "
        "speed, and long and loud enough to stand above the noise."
    )
