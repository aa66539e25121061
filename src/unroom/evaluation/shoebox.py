"""Simulated rectangular rooms, by pyroomacoustics' image sources."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unroom import limits
from unroom.dsp.arrival import SPEED_OF_SOUND
from unroom.dsp.spectra import decibels
from unroom.errors import InputError
from unroom.room import Room

MAX_ORDER = 150  # 4.5 million images, which need about a gigabyte
MIN_DISTANCE = 0.005  # m; a point source is infinitely loud where it stands
DIRECT_TAPS = 128  # holds pyroomacoustics' 81-tap fractional delay


def shoebox(
    size: ArrayLike, rt60: float, mics: ArrayLike, seats: ArrayLike, rate: int, names: Sequence[str] = ()
) -> Room:
    """A room of `size` (x, y, z) with omnidirectional `mics` and sources at `seats`, each (count, 3).

    Lengths are metres from one corner. `rt60` is in seconds, and 0 is anechoic. Every response is 40
    samples late, which makes its fractional delays causal, and ends `rt60` after the last direct sound.
    """
    size, mics, seats = check_size(size), np.array(mics, float, ndmin=2), np.array(seats, float, ndmin=2)
    distances = check_layout(size, mics, seats)
    if not rt60 >= 0:
        raise InputError(f"The RT60 is {rt60}. Give it in seconds, or 0 for a room without echoes.")
    seconds = rt60 + distances.max() / SPEED_OF_SOUND
    limits.check_room(
        "The simulated room", mics=len(mics), sources=len(seats), taps=seconds * rate, rate=rate
    )
    loss = reflection_loss(size, rt60) if rt60 else np.inf
    order = int(np.ceil(np.log(1e6) / loss))  # later reflections have lost 60 dB
    if order > MAX_ORDER:
        raise InputError(
            f"An RT60 of {rt60:g} s in a room this small needs {order} orders of reflection, but unroom "
            f"simulates at most {MAX_ORDER}. Enlarge the room, or stay under "
            f"{rt60 * MAX_ORDER / order:.2f} s."
        )
    import pyroomacoustics

    rirs = np.zeros((len(mics), len(seats), int(seconds * rate) + DIRECT_TAPS), np.float32)
    walls = pyroomacoustics.Material(float(1 - np.exp(-loss)))
    for j, seat in enumerate(seats):  # one at a time, to hold one set of images in memory
        box = pyroomacoustics.ShoeBox(size, fs=rate, materials=walls, max_order=order)
        box.add_source(seat).add_microphone_array(mics.T).compute_rir()
        for m, (rir,) in enumerate(box.rir):
            rirs[m, j, : len(rir)] = rir[: rirs.shape[-1]]
    return Room(rirs, rate, tuple(names), "the simulated room")


def arc(centre: ArrayLike, radius: float, degrees: ArrayLike) -> NDArray:
    """Points (count, 3) on a level circle about `centre`; 0 degrees is along x and 90 along y."""
    angles = np.radians(np.atleast_1d(np.asarray(degrees, float)))
    return np.asarray(centre) + radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


def reflection_loss(size: NDArray, rt60: float) -> float:
    """k = -ln(1 - absorption) at which the image sources decay with that T30.

    Sound that travels along u meets g(u) = sum_i |u_i| / size_i walls a metre, so the energy that is
    left after d metres is the mean over u of exp(-k d g) / g. Sabine's formula takes one g for all
    directions, and so gives rooms that ring for too long.
    """
    steps = (np.arange(48) + 0.5) / 48
    z, azimuth = (grid.ravel() for grid in np.meshgrid(steps, steps * np.pi / 2))
    directions = np.stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z], 1)
    g = directions @ (1 / size)
    metres = np.linspace(0, 9 / g.min(), 400)  # at k = 1, past -35 dB
    energy = (np.exp(-metres[:, None] * g) / g).mean(1)
    decay = decibels(energy / energy[0])
    fitted = (decay <= -5) & (decay >= -35)
    return float(-60 / np.polyfit(metres[fitted], decay[fitted], 1)[0] / (SPEED_OF_SOUND * rt60))


def check_size(size: ArrayLike) -> NDArray:
    lengths = np.asarray(size, float)
    if lengths.shape != (3,) or not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise InputError(f"The room's size is {lengths.tolist()}. Give three lengths in metres, as in 5,4,3.")
    return lengths


def check_layout(size: NDArray, mics: NDArray, seats: NDArray) -> NDArray:
    """Refuse what cannot be built; return the distances (mic, source)."""
    limits.check_sources("The simulated room", len(seats))
    for kind, points in (("microphone", mics), ("source", seats)):
        for point in points:
            if point.shape != (3,) or not np.all((point > 0) & (point < size)):
                raise InputError(
                    f"The {kind} at {point.tolist()} is not inside the room of {size.tolist()} m. "
                    "Give x,y,z in metres from one corner."
                )
    distances = np.linalg.norm(mics[:, None] - seats, axis=-1)
    if distances.min() < MIN_DISTANCE:
        raise InputError(f"A source stands on a microphone. Move them {MIN_DISTANCE} m apart or more.")
    return distances
