"""A scene from a user's dry sources, in a measured room or a shoebox."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unroom import limits
from unroom.audio import Audio
from unroom.dsp.convolution import convolve
from unroom.dsp.resample import resample
from unroom.errors import InputError
from unroom.evaluation import voices
from unroom.evaluation.people import check_movement, draw_person
from unroom.evaluation.scenes import Scene, assemble, moving_image
from unroom.evaluation.shoebox import arc, check_layout, check_size, shoebox
from unroom.room import Room
from unroom.take import window

Point = Sequence[float]
Points = Sequence[Point] | NDArray

SIZE, RT60 = (6.0, 5.0, 3.0), 0.3  # a meeting room
MIC_SPACING = 0.18  # m, like ears
SEAT_DISTANCES = (0.8, 1.6)  # m
STOP_SPACING = 0.02  # m between the responses along a path: half a wavelength at 8 kHz


@dataclass(frozen=True)
class Dry:
    """Mono sources (source, sample) of one length and rate."""

    samples: NDArray
    rate: int
    names: tuple[str, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Motion:
    """How a source departs from its responses in the room. `moving_image` explains the first two."""

    stops: NDArray
    course: NDArray | None = None
    direct: NDArray | None = None  # (sample,): what stands for the dry source in the scene


@dataclass(frozen=True)
class Seating:
    """Where each source is, and the motions of those that leave their seats, by their number from 0."""

    room: Room
    motions: dict[int, Motion] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)  # plain values, for the record


def people_scene(
    samples: NDArray,
    rate: int,
    *,
    size: Point = SIZE,
    rt60: float = RT60,
    mics: Points = (),
    seats: Points = (),
    off_mark: float = 0.1,
    sway: float = 0.03,
    names: Sequence[str] = (),
    snr: float | None = None,
    seed: int = 0,
) -> Scene:
    """People who say `samples` (source, sample) in a shoebox, as `seat_in_shoebox` places them.

    The scene's room holds the responses of the seats, as if loudspeakers had been measured there. Its
    sources are each person's direct sound at the first microphone, less the seat's delay and gain.
    """
    dry = Dry(samples, rate, tuple(names) or tuple(f"seat-{k + 1}" for k in range(len(samples))))
    seating = seat_in_shoebox(dry, size, rt60, mics, seats, seed=seed, off_mark=off_mark, sway=sway)
    return simulate(dry, seating, snr=snr, seed=seed)


def read_dry(files: Mapping[str, Path]) -> Dry:
    """The files at their own levels, at the highest of their rates, padded to the longest."""
    limits.check_sources("The list of dry files", len(files))
    tracks = [Audio.read(path) for path in files.values()]
    rate = max(track.rate for track in tracks)
    warnings = [warning for track in tracks for warning in track.warnings]
    warnings += [
        f"{t.name} has {t.channels} channels. Their mean is the source." for t in tracks if t.channels > 1
    ]
    rows = [resample(track.samples.mean(0), track.rate, rate) for track in tracks]
    length = max(map(len, rows))
    return Dry(np.array([window(row, 0, length) for row in rows]), rate, tuple(files), tuple(warnings))


def packaged_dry(count: int) -> Dry:
    if count > len(voices.NAMES):
        raise InputError(
            f"There are {count} seats, but {len(voices.NAMES)} built-in voices. Name your own files."
        )
    return Dry(voices.voices(count), voices.RATE, voices.NAMES[:count])


def seat_in_room(dry: Dry, room: Room, path: Room | None = None, *, picked: bool = False) -> Seating:
    """Each source takes the position of its own name if all have one, and else the next in order.

    The first source goes on through the positions of `path`.
    """
    count = len(dry.names)
    if len(room.names) < count or (picked and len(room.names) > count):
        raise InputError(
            f"There are {count} sources, but {len(room.names)} positions of {room.name}. "
            "Give each source one position, with --pick."
        )
    by_name = set(dry.names) <= set(room.names) and not picked
    seats = [room.names.index(name) for name in dry.names] if by_name else list(range(count))
    seated = Room(room.rirs[:, seats], room.rate, dry.names, room.name, room.warnings).resampled(dry.rate)
    details = {"room": room.name, "seats": [room.names[k] for k in seats], "move": path and path.names}
    if path is None:
        return Seating(seated, {}, details)
    onward = path.resampled(dry.rate).rirs
    taps = max(seated.rirs.shape[-1], onward.shape[-1])
    stops = np.hstack([window(seated.rirs[:, :1], 0, taps), window(onward, 0, taps)])
    return Seating(seated, {0: Motion(stops)}, details)


def seat_in_shoebox(
    dry: Dry,
    size: Point,
    rt60: float,
    mics: Points = (),
    seats: Points = (),
    move: Point | None = None,
    seed: int = 0,
    *,
    off_mark: float = 0,
    sway: float = 0,
) -> Seating:
    """Without `mics`, a pair stands near the middle. Without `seats`, they are drawn round the microphones.

    Each source is `off_mark` metres from its seat, and sways by up to `sway` metres either way. With `move`,
    the first one instead goes there from its seat in a straight line.
    """
    box, count = check_size(size), len(dry.names)
    check_movement(off_mark, sway)
    if len(seats) not in (0, count):
        raise InputError(f"There are {count} sources, but {len(seats)} seats. Give --seat once for each.")
    middle = box * (0.47, 0.42, 0.45)  # off the planes of symmetry, where echoes would coincide
    ears = np.array(mics, float) if len(mics) else arc(middle, min(MIC_SPACING / 2, box[0] / 4), [180, 0])
    places = np.array(seats, float) if len(seats) else random_seats(box, ears.mean(0), count, seed)
    room = shoebox(box, rt60, ears, places, dry.rate, dry.names)
    details = {"size": box, "rt60": rt60, "mics": ears, "seats": places, "move": move}
    motions = {}
    if off_mark or sway:
        times, rng = np.arange(dry.samples.shape[1]) / dry.rate, np.random.default_rng([seed, 1])
        for j, (seat, source) in enumerate(zip(places, dry.samples, strict=True)):
            person = draw_person(seat, box, off_mark, sway, times, rng)
            stops = shoebox(box, rt60, ears, person.poses, dry.rate).rirs
            motions[j] = Motion(stops, person.course, person.direct_sound(source, seat, ears[0], dry.rate))
    if move is not None:
        check_layout(box, ears, np.array([move], float))
        steps = min(2 + int(np.linalg.norm(places[0] - move) / STOP_SPACING), limits.MAX_SOURCES)
        motions[0] = Motion(shoebox(box, rt60, ears, np.linspace(places[0], move, steps), dry.rate).rirs)
    return Seating(room, motions, {**details, "off_mark": off_mark, "sway": sway})


def random_seats(size: NDArray, centre: NDArray, count: int, seed: int) -> NDArray:
    """One seat in each of `count` sectors of a half circle: a pair cannot tell front from back."""
    rng = np.random.default_rng(seed)
    degrees = 180 * (rng.permutation(count) + rng.uniform(0.25, 0.75, count)) / count
    offsets = arc((0, 0, 0), 1, degrees) * rng.uniform(*SEAT_DISTANCES, (count, 1))
    if centre[1] > size[1] / 2:  # face the larger part of the room
        offsets[:, 1] *= -1
    space = np.where(offsets > 0, size - centre, centre)
    overshoot = (np.abs(offsets) / (0.9 * np.maximum(space, 1e-9))).max(1, keepdims=True)
    return centre + offsets / np.maximum(overshoot, 1)


def simulate(dry: Dry, seating: Seating, *, snr: float | None = None, seed: int = 0) -> Scene:
    """The scene's room holds the responses of the seats, wherever the sources go."""
    room, motions = seating.room, seating.motions
    taps = max(rirs.shape[-1] for rirs in (room.rirs, *(motion.stops for motion in motions.values())))
    length = dry.samples.shape[1] + taps - 1
    images = np.zeros((len(dry.names), len(room.rirs), length), np.float32)
    sources = window(dry.samples, 0, length)
    for j, source in enumerate(dry.samples):
        if motion := motions.get(j):
            image = moving_image(source, motion.stops, motion.course)
            if motion.direct is not None:
                sources[j] = window(motion.direct, 0, length)
        else:
            image = convolve(source, room.rirs[:, j])
        images[j, :, : image.shape[1]] = image
    return assemble(sources, images, room, snr=snr, seed=seed)
