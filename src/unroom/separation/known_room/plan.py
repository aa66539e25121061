"""Separation with a known room."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unroom.audio import Audio
from unroom.dsp.convolution import convolve
from unroom.errors import InputError
from unroom.methods import Settings, choose, require
from unroom.parallel import ordered_map
from unroom.plan import Plan, Separation
from unroom.room import Room
from unroom.separation.known_room.blocks import Block, busiest, cut, dry_sources, room_blocks
from unroom.separation.known_room.calibration import Calibrated
from unroom.separation.known_room.diagnosis import diagnose
from unroom.separation.known_room.exact import adaptive
from unroom.separation.known_room.exact.refine import refine_rirs
from unroom.separation.known_room.exact.study import EFFORTS, Probe, Quality, settle
from unroom.separation.known_room.exact.variances import STRONG_NMF
from unroom.separation.methods import METHODS
from unroom.take import Take

STUDY_SECONDS = 4.5
LARGE_ERROR_DB = -11
BLOCK_SECONDS = 30
ADAPTIVE_BLOCK_SECONDS, MUSIC_BLOCK_SECONDS = 8, 16  # a strong NMF needs to hear notes recur


def separate(
    audio: Audio,
    room: Room,
    *,
    method: str = "adaptive",
    settings: Settings | None = None,
    quality: Quality = "normal",
    images: bool = False,
    refine: bool = False,
    workers: int | None = None,
) -> Separation:
    """One dry track per source of `room`, with no lag and at the true level relative to its RIRs.

    `settings` changes the method's options, and `quality` trades time for SDR. `images` also gives each
    source as the microphones heard it. `refine` first re-estimates the room from the recording.
    """
    plan = plan_separation(
        audio,
        room,
        method=method,
        settings=settings,
        quality=quality,
        images=images,
        refine=refine,
        workers=workers,
    )
    return plan.gather()


def plan_separation(
    take: Take,
    room: Room,
    *,
    method: str = "adaptive",
    settings: Settings | None = None,
    quality: Quality = "normal",
    images: bool = False,
    refine: bool = False,
    workers: int | None = None,
) -> Plan:
    """Study the take and return the plan that `separate` gathers."""
    chosen, adapts = choose(METHODS, method), method == "adaptive"
    if not adapts and (refine or quality != "normal"):
        raise InputError(f"--refine and --quality go with the method adaptive, not {method}. Leave them out.")
    require(quality in EFFORTS, "quality", quality, f"one of {', '.join(EFFORTS)}")
    asked, scene = chosen.configure(settings), Calibrated(take, room)
    given = {name: getattr(asked, name) for name in (key.replace("-", "_") for key in settings or ())}
    given = {name: value for name, value in given.items() if value is not None}
    probe = Probe.of(busiest(scene, STUDY_SECONDS)[0], scene.rirs, scene.rate)
    studies: list[Callable[[], Any]] = [
        lambda: settle(given, probe, quality, take.length / take.rate, workers) if adapts else asked,
        lambda: diagnose(scene, probe),
    ]
    options, (findings, doubts) = ordered_map(lambda study: study(), studies, workers)
    rirs, used, warnings = scene.rirs, scene.room, [*scene.warnings, *doubts]
    if adapts:
        findings["rir_error_db"] = options.rir_error_db
        if not doubts and "rir_error_db" not in given and options.rir_error_db > LARGE_ERROR_DB:
            warnings.append(
                f"{room.name} explains only part of {take.name}. A source may be missing from it, or the "
                "room may have changed. Check --pick, try --refine, or measure again."
            )
    if refine and not (probe and options.rir_error):
        warnings.append(f"{take.name} shows no error in {room.name} to refine, so the room is unchanged.")
    elif refine:
        rirs, options = refine_rirs(scene, options)
        used = scene.true_room(rirs)
    seconds = BLOCK_SECONDS
    if adapts:
        seconds = ADAPTIVE_BLOCK_SECONDS if (options.nmf_weight or 0) < STRONG_NMF else MUSIC_BLOCK_SECONDS
    blocks = room_blocks(scene, seconds)

    def solve(block: Block) -> NDArray:
        if adapts:
            return adaptive.run(block.mixture, rirs, scene.rate, options, block.missing)
        return chosen.run(block.mixture, rirs, scene.rate, options)

    def tracks(start: int) -> Iterator[list[NDArray]]:
        # To resume, the block before is solved again: the images' reverberation needs it.
        first = blocks.bounds[max(0, blocks.bounds.index(start) - 1)] if images else start
        solved = blocks.solve(partial(cut, scene), partial(dry_sources, scene, solve), first, workers)
        pieces = with_images(solved, used.rirs) if images else (list(dry[:, None]) for dry in solved)
        if first < start:
            next(pieces)
        return pieces

    return Plan(
        take,
        sources=dict.fromkeys(room.names, 1),
        blocks=tracks,
        method=method,
        settings=asdict(options),
        findings=findings,
        warnings=tuple(warnings),
        images=dict.fromkeys(room.names if images else (), take.channels),
        room=used if refine else None,
    )


def with_images(pieces: Iterator[NDArray], rirs: NDArray) -> Iterator[list[NDArray]]:
    """Each piece of the dry sources (source, sample), followed by its images."""
    taps = rirs.shape[2]
    history = np.zeros((rirs.shape[1], taps), np.float32)
    for dry in pieces:
        history = np.concatenate([history[:, -taps:], dry], axis=1)
        heard = [convolve(past, rirs[:, j])[:, taps : history.shape[1]] for j, past in enumerate(history)]
        yield [*dry[:, None], *heard]
