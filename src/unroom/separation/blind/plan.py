"""A take split into a given number of sources, with nothing known of the room."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import decibels
from unroom.errors import InputError
from unroom.methods import Method, Settings, choose
from unroom.plan import Plan, Separation
from unroom.separation.blind.model import ImageModel, ImageOptions, learn_images
from unroom.separation.pipeline.images import separate_blocks
from unroom.separation.pipeline.screening import Microphones, check_several_channels, screen
from unroom.take import Take, check_take

DEFAULT = "adaptive"
METHODS = {
    "adaptive": Method("Spatial clustering, then a full-rank Wiener filter.", ImageOptions, learn_images)
}
MOST_SOURCES, MOST_MICROPHONES = 16, 32
SHORTEST_SECONDS = 0.1  # a shorter take is refused
SHORT_SECONDS = 2  # a shorter one gets a warning
FAINT_DB = -25  # below the loudest source
ALIKE = 0.5  # two tracks whose amplitudes correlate more are one source; less, if one is much weaker
LEAST_CLARITY = 1.3  # an echo or chance reaches this
MS_PER_DB = 0.003  # level orders the sources where delay cannot, as in a panned mix


def separate_blind(
    audio: Take,
    sources: int,
    *,
    method: str | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
) -> Separation:
    """Split `audio` into "source-1", "source-2" and so on, which have every channel and add up to it.

    They are ordered by direction, starting from the side of the first microphone.
    """
    return plan_blind(audio, sources, method=method, settings=settings, workers=workers).gather()


def plan_blind(
    take: Take,
    sources: int,
    *,
    method: str | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
) -> Plan:
    """`separate_blind`, for a take of any length."""
    name = method or DEFAULT
    chosen = choose(METHODS, name)
    options = chosen.configure(settings)
    microphones = usable_microphones(take, sources)
    model: ImageModel = chosen.run(options, microphones, int(sources))
    levels = decibels(model.energies)
    order = np.argsort(
        (MS_PER_DB * (levels - levels[:, :1]) - 1000 * model.directions.delays).mean(1), kind="stable"
    )
    names = [f"source-{k + 1}" for k in range(sources)]

    def blocks(start: int) -> Iterator[list[NDArray]]:
        hop, margin = model.stft.hop, model.stft.frame + 2 * model.stft.hop
        for samples, images in separate_blocks(
            microphones, model.separate, start, hop=hop, margin=margin, workers=workers
        ):
            missed = (samples - images.sum(0)) / len(names)  # a DC offset, and the hiss of a dead channel
            yield [images[n] + missed for n in order]

    used = {**asdict(options), "frame_ms": round(1000 * model.stft.frame / take.rate, 1)}
    findings = {"sources": {names[k]: describe(model, microphones, n) for k, n in enumerate(order)}}
    warnings = microphones.warnings + doubts(model, take, dict(zip(names, order.tolist(), strict=True)))
    return Plan(take, dict.fromkeys(names, take.channels), blocks, name, used, findings, warnings)


def usable_microphones(take: Take, sources: int) -> Microphones:
    check_take(take)
    if not isinstance(sources, Integral) or not 2 <= sources <= MOST_SOURCES:
        raise InputError(f"--sources is {sources!r}. Give a whole number from 2 to {MOST_SOURCES}.")
    if take.channels > MOST_MICROPHONES:
        raise InputError(
            f"{take.name} has {take.channels} channels, but --sources takes at most {MOST_MICROPHONES}. "
            "Choose some with --channels."
        )
    check_several_channels(take)
    microphones = screen(take)
    if take.length < SHORTEST_SECONDS * take.rate:
        raise InputError(
            f"{take.name} lasts {take.length / take.rate:.3f} s, too short to tell sources apart. "
            "Give several seconds."
        )
    if not microphones.used:
        raise InputError(f"{take.name} is silent, so there is nothing to separate. Check the recording.")
    if len(microphones.used) < 2:
        raise InputError(
            f"{take.name} is mono in effect: {'; '.join(microphones.faults)}. Sources are told apart by the "
            "differences between microphones, so give a recording with two or more."
        )
    return microphones


def describe(model: ImageModel, microphones: Microphones, source: int) -> dict[str, Any]:
    """Its share of the energy, and its level and delay at each channel relative to the first live one."""
    twins, gains = np.abs(microphones.spread).argmax(1), np.abs(microphones.spread).max(1)
    energies = model.energies[source] + 1e-30
    levels = decibels(energies[twins] / energies[0] * np.where(gains, gains, 1) ** 2)

    def listed(values: NDArray, digits: int) -> list[float | None]:
        return [
            round(value, digits) + 0.0 if gain else None
            for value, gain in zip(values.tolist(), gains, strict=True)
        ]

    return {
        "share": round(float(energies.sum() / (model.energies + 1e-30).sum()), 4),
        "level_difference_db": listed(levels, 1),
        "time_difference_ms": listed(1000 * model.directions.delays[source, twins], 3),
    }


def doubts(model: ImageModel, take: Take, sources: dict[str, int]) -> tuple[str, ...]:
    """Warnings that the take seems to hold fewer sources than were asked for, or too little of them."""
    levels = decibels(model.energies.sum(1))
    signs = [f"{name} is nearly silent" for name, n in sources.items() if levels[n] < levels.max() + FAINT_DB]
    signs += [
        f"{one} and {other} rise and fall together"
        for one, other in combinations(sources, 2)
        if model.likeness[sources[one], sources[other]]
        > ALIKE - abs(levels[sources[one]] - levels[sources[other]]) / 100
    ]
    vague = model.directions.clarity < LEAST_CLARITY
    signs += [f"{name} has no clear direction of its own" for name, n in sources.items() if vague[n]]
    warnings = []
    if signs:
        warnings.append(
            f"{take.name} seems to hold fewer than {len(sources)} sources that can be told apart: "
            f"{'; '.join(signs[:3])}. Try a smaller --sources."
        )
    if take.length < SHORT_SECONDS * take.rate:
        warnings.append(
            f"{take.name} is under {SHORT_SECONDS} s long. Sources separate far better in 10 s or more."
        )
    return tuple(warnings)
