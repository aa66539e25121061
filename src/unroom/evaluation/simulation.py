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
from unroom.evaluation.scenes import Scene, assemble, moving_image
from unroom.evaluation.shoebox import arc, check_layout, check_size, shoebox
from unroom.room import Room
from unroom.take import window

Point = Sequence[float]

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
class Seating:
    """Where each source is. `stops` (mic, stop, tap) are the responses along the first one's path."""

    room: Room
    stops: NDArray | None = None
    details: dict[str, Any] = field(default_factory=dict)  # plain values, for the record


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
        return Seating(seated, None, details)
    onward = path.resampled(dry.rate).rirs
    taps = max(seated.rirs.shape[-1], onward.shape[-1])
    return Seating(seated, np.hstack([window(seated.rirs[:, :1], 0, taps), window(onward, 0, taps)]), details)


def seat_in_shoebox(
    dry: Dry,
    size: Point,
    rt60: float,
    mics: Sequence[Point] = (),
    seats: Sequence[Point] = (),
    move: Point | None = None,
    seed: int = 0,
) -> Seating:
    """Without `mics`, a pair stands near the middle. Without `seats`, they are drawn round the microphones.

    The first source goes in a straight line to `move`.
    """
    box, count = check_size(size), len(dry.names)
    if seats and len(seats) != count:
        raise InputError(f"There are {count} sources, but {len(seats)} seats. Give --seat once for each.")
    middle = box * (0.47, 0.42, 0.45)  # off the planes of symmetry, where echoes would coincide
    ears = np.array(mics, float) if mics else arc(middle, min(MIC_SPACING / 2, box[0] / 4), [180, 0])
    places = np.array(seats, float) if seats else random_seats(box, ears.mean(0), count, seed)
    room = shoebox(box, rt60, ears, places, dry.rate, dry.names)
    details = {"size": box, "rt60": rt60, "mics": ears, "seats": places, "move": move}
    if move is None:
        return Seating(room, None, details)
    check_layout(box, ears, np.array([move], float))
    stops = min(2 + int(np.linalg.norm(places[0] - move) / STOP_SPACING), limits.MAX_SOURCES)
    return Seating(
        room, shoebox(box, rt60, ears, np.linspace(places[0], move, stops), dry.rate).rirs, details
    )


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
    """The scene's room holds a moving source's responses where it starts."""
    room, stops = seating.room, seating.stops
    taps = max(room.rirs.shape[-1], 0 if stops is None else stops.shape[-1])
    images = np.zeros((len(dry.names), len(room.rirs), dry.samples.shape[1] + taps - 1), np.float32)
    for j, source in enumerate(dry.samples):
        image = (
            moving_image(source, stops) if j == 0 and stops is not None else convolve(source, room.rirs[:, j])
        )
        images[j, :, : image.shape[1]] = image
    return assemble(dry.samples, images, room, snr=snr, seed=seed)
