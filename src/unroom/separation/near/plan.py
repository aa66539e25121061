"""A take split into the talker who is close to one microphone, and the rest."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import decibels, power
from unroom.dsp.stft import taper
from unroom.errors import InputError
from unroom.methods import Settings, choose
from unroom.plan import Plan, Separation
from unroom.separation.near.filters import DEFAULT, METHODS, check_primary, primary_first
from unroom.separation.near.levels import closeness, speech_band
from unroom.separation.near.stream import NearStream
from unroom.separation.pipeline.framing import LATENCY_MS, Filter, frame_within
from unroom.separation.pipeline.images import separate_blocks
from unroom.separation.pipeline.screening import Microphones, check_several_channels, screen
from unroom.take import Take, check_take, segments

MARGIN_SECONDS = 0.75  # what a block hears of its neighbours
ONLINE_BLOCK = 1 << 16  # samples
FRAMES_AT_ONCE = 32
LEAST_LEAD_DB = 0.5  # a microphone that leads the others' mean by less has no talker near it


def separate_near(
    audio: Take,
    *,
    method: str | None = None,
    settings: Settings | None = None,
    online: bool = False,
    primary: int | None = None,
    workers: int | None = None,
) -> Separation:
    """Split `audio` into the sources "near" and "rest", which have every channel and add up to it.

    `primary` is the channel, from 1, that the talker is close to; by default it is found. With
    `online`, each moment is separated from its past alone, exactly as a `NearStream` does it.
    """
    plan = plan_near(audio, method=method, settings=settings, online=online, primary=primary, workers=workers)
    return plan.gather()


def plan_near(
    take: Take,
    *,
    method: str | None = None,
    settings: Settings | None = None,
    online: bool = False,
    primary: int | None = None,
    workers: int | None = None,
) -> Plan:
    """`separate_near`, for a take of any length."""
    name = method or DEFAULT
    chosen = choose(METHODS, name)
    options = chosen.configure(settings)
    check_take(take)
    check_primary(take.name, primary, take.channels)
    check_several_channels(take)
    microphones = screen(take)
    warnings, findings = microphones.warnings, {}
    pairs: Callable[[int], Iterator[tuple[NDArray, NDArray]]]
    if len(microphones.used) < 2:
        warnings += (
            f"Fewer than two channels of {take.name} differ, so all of it counts as the near talker.",
        )
        pairs = partial(unchanged, take)
    else:
        microphone, lead = find_primary(microphones, primary)
        findings = {"primary": microphones.used[microphone] + 1, "primary_lead_db": round(lead, 1)}
        if lead < LEAST_LEAD_DB:
            warnings += (
                f"Channel {findings['primary']} of {take.name} is no louder than the others, so no talker "
                "seems to be close to it. For distant talkers, use --sources N.",
            )
        if online:
            new_stream = partial(
                NearStream, take.rate, take.channels, method=name, settings=settings, primary=primary
            )
            findings["latency_ms"] = round(1000 * new_stream().latency / take.rate, 1)
            pairs = partial(streamed, take, new_stream)
        else:
            new_filter = partial(chosen.run, options, take.rate, False)
            pairs = partial(in_blocks, microphones, microphone, new_filter, workers)

    def blocks(start: int) -> Iterator[list[NDArray]]:
        return ([near, samples - near] for samples, near in pairs(start))

    tracks = {"near": take.channels, "rest": take.channels}
    return Plan(take, tracks, blocks, name, {**asdict(options), "online": online}, findings, warnings)


def find_primary(microphones: Microphones, given: int | None) -> tuple[int, float]:
    """The microphone that the talker is close to, and its lead in dB over the others' mean."""
    take = microphones.take
    frame = frame_within(LATENCY_MS, take.rate, 1)
    window, sums = taper("hann", frame).astype(np.float32), np.zeros((3, len(microphones.used)))
    scores = np.zeros(len(microphones.used))
    size = FRAMES_AT_ONCE * frame
    for first in range(0, take.length, size):  # frames that do not overlap are enough for levels
        frames = microphones.segment(first, first + size).reshape(-1, FRAMES_AT_ONCE, frame)
        spectra = fft.rfft(frames.compress(frames.any((0, 2)), axis=1) * window)
        if spectra.size:
            scores = closeness(power(spectra[..., speech_band(frame, take.rate)]), sums, 1.0)[-1]
    if given is not None and not microphones.spread[int(given) - 1].any():
        raise InputError(f"--primary is {given}, but that channel of {take.name} is dead. Give another.")
    best = int((scores if given is None else np.abs(microphones.spread[int(given) - 1])).argmax())
    levels = decibels(sums[0])
    return best, float(levels[best] - np.delete(levels, best).mean())


def in_blocks(
    microphones: Microphones, primary: int, new_filter: Callable[[], Filter], workers: int | None, start: int
) -> Iterator[tuple[NDArray, NDArray]]:
    """Pieces of the take from `start` on, each with its near talker."""
    order = primary_first(primary, len(microphones.used))

    def separate(samples: NDArray, _start: int) -> NDArray:
        near = new_filter()
        stft = near.stft
        X = stft.analyse(np.pad(samples[order], ((0, 0), (0, near.delay * stft.hop))))
        sounding = X.any((0, 2))  # digital silence would pass for a very quiet background
        sounding |= np.roll(sounding, near.delay)
        if sounding.any():
            X[:, sounding] = near(X.compress(sounding, axis=1))
        return stft.synthesise(np.roll(X, -near.delay, axis=1), samples.shape[1])[np.argsort(order)]

    hop = new_filter().stft.hop
    margin = hop * round(MARGIN_SECONDS * microphones.take.rate / hop)
    return separate_blocks(microphones, separate, start, hop=hop, margin=margin, workers=workers)


def streamed(
    take: Take, new_stream: Callable[[], NearStream], start: int
) -> Iterator[tuple[NDArray, NDArray]]:
    """As `in_blocks`. A stream depends on all of its past, so it hears the take from the beginning."""
    stream, done = new_stream(), 0
    for first in range(0, take.length, ONLINE_BLOCK):
        near = stream.process(take.segment(first, min(first + ONLINE_BLOCK, take.length)))
        if first + ONLINE_BLOCK >= take.length:
            near = np.concatenate([near, stream.flush()], axis=1)
        if done >= start and near.size:
            yield take.segment(done, done + near.shape[1]), near
        done += near.shape[1]


def unchanged(take: Take, start: int) -> Iterator[tuple[NDArray, NDArray]]:
    return ((samples, samples) for samples in segments(take, start=start))
