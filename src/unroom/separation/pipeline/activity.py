"""Who spoke when, read from finished tracks.

A track is active where it holds sound that neither its own noise nor cross-talk from the other tracks
explains. A first pass over the tracks learns their floors and cross-talk as histograms, a second how loud
each one's own sound gets, and a third decides. So memory does not grow with the length.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from unroom.dsp.spectra import decibels, power
from unroom.plan import Activity
from unroom.separation.pipeline.align.clock import Clock
from unroom.take import Take

FRAMES_PER_SECOND = 100
FRAME_SECONDS = 0.032
CHUNK_FRAMES = 1000
BAND_EDGES_HZ = np.concatenate([np.arange(80, 1000, 62.5), np.geomspace(1000, 8000, 13)])
HOLD_FRAMES = 15  # cross-talk comes with the room's echo, so it outlasts its cause
LEVELS_DB = np.arange(-300, 301)  # the histograms' classes

RANGE_DB = 25  # under a track's loud moments, speech ends; more takes in breaths and echoes
ABOVE_FLOOR_DB = 10
ABOVE_CROSS_TALK_DB = 14  # less lets cross-talk through; more loses a quiet voice under a loud one
LEAST_OWN_SHARE = 0.4  # of a frame's power
SAME_VOICE_DB = -18  # the cross-talk from one track to another and back
SHORTEST_PAUSE_SECONDS, SHORTEST_TURN_SECONDS = 0.5, 0.1


def find_activity(tracks: Mapping[str, Take], clocks: Mapping[str, Clock] | None = None) -> Activity:
    """Each track's turns as (start, stop) in seconds, on the first track's clock and within its length.

    The tracks' rates may differ. They start together, unless `clocks` gives each one's against the first.
    """
    takes = [(take, clocks[name] if clocks else Clock.steady()) for name, take in tracks.items()]
    if not takes:
        return {}
    background = learn_background(takes)
    counts = np.zeros((len(takes), len(LEVELS_DB)))
    for P, held in band_powers(takes):
        own = background.own_power(P, held)
        counts += histograms(decibels(own), own > 0)
    least = 10 ** ((quantiles(counts, 0.9) - RANGE_DB) / 10)
    turns: list[list[list[int]]] = [[] for _ in takes]
    for chunk, (P, held) in enumerate(band_powers(takes)):
        for found, active in zip(turns, background.own_power(P, held) > least[:, None], strict=True):
            extend_turns(found, active, chunk * CHUNK_FRAMES)
    return {
        name: [
            (start / FRAMES_PER_SECOND, stop / FRAMES_PER_SECOND)
            for start, stop in found
            if stop - start >= SHORTEST_TURN_SECONDS * FRAMES_PER_SECOND
        ]
        for name, found in zip(tracks, turns, strict=True)
    }


@dataclass(frozen=True)
class Background:
    """What each track holds when its own talker is quiet."""

    floors: NDArray  # (track, band), power
    cross_talk: NDArray  # (track, other track, band), a ratio of powers

    def own_power(self, P: NDArray, held: NDArray) -> NDArray:
        """(track, frame): the power of the bands that stand out, or 0 where those are a small part."""
        leaked = np.einsum("ijb,jtb->itb", self.cross_talk, held) * 10 ** (ABOVE_CROSS_TALK_DB / 10)
        own = np.sum(P, axis=2, where=P - leaked > self.floors[:, None] * 10 ** (ABOVE_FLOOR_DB / 10))
        return own * (own > LEAST_OWN_SHARE * P.sum(2))


def learn_background(takes: Sequence[tuple[Take, Clock]]) -> Background:
    count, bands = len(takes), len(BAND_EDGES_HZ) - 1
    levels = np.zeros((count, bands, len(LEVELS_DB)))
    ratios = np.zeros((count, count, bands, len(LEVELS_DB)))
    for P, held in band_powers(takes):
        level, reach = decibels(P.swapaxes(1, 2)), decibels(held.swapaxes(1, 2))
        levels += histograms(level, P.swapaxes(1, 2) > 0)
        weights = np.broadcast_to(np.sqrt(P.sum(2))[:, None], level.shape)
        for track in range(count):
            ratios[track] += histograms(level[track] - reach, weights)
    leak_db = quantiles(ratios, 0.5)
    # Two tracks that explain each other hold one voice, which belongs to the louder.
    loudness = quantiles(levels, 0.95).mean(1)
    mutual = np.median(leak_db + leak_db.swapaxes(0, 1), axis=2) > SAME_VOICE_DB
    original = mutual & (loudness[:, None] >= loudness)
    return Background(10 ** (quantiles(levels, 0.05) / 10), 10 ** (leak_db / 10) * ~original[..., None])


def band_powers(takes: Sequence[tuple[Take, Clock]]) -> Iterator[tuple[NDArray, NDArray]]:
    """Consecutive chunks (track, frame, band), and the same with each peak held for a while."""
    frames = takes[0][0].length * FRAMES_PER_SECOND // takes[0][0].rate
    for first in range(0, frames, CHUNK_FRAMES):
        wanted = np.arange(first - HOLD_FRAMES, min(first + CHUNK_FRAMES, frames))
        P = np.array([frame_powers(take, clock((wanted + 0.5) / FRAMES_PER_SECOND)) for take, clock in takes])
        held = ndimage.maximum_filter1d(P, HOLD_FRAMES, axis=1, origin=HOLD_FRAMES // 2)
        yield P[:, HOLD_FRAMES:], held[:, HOLD_FRAMES:]


def frame_powers(take: Take, times: NDArray) -> NDArray:
    """(frame, band), summed over the channels."""
    size = fft.next_fast_len(round(FRAME_SECONDS * take.rate), real=True)
    starts = np.rint(times * take.rate).astype(int) - size // 2
    window = (np.hanning(size + 1)[:-1] / size).astype(np.float32)
    edges = np.minimum(np.ceil(BAND_EDGES_HZ * size / take.rate).astype(int), size // 2)
    total = np.zeros((len(times), edges[-1] + 1))
    for channel in take.segment(int(starts[0]), int(starts[-1]) + size):
        pieces = np.lib.stride_tricks.sliding_window_view(channel, size)[starts - starts[0]]
        total += power(fft.rfft(pieces * window)[:, : edges[-1] + 1])
    return np.add.reduceat(total, edges, axis=1)[:, :-1] * (np.diff(edges) > 0)


def histograms(values_db: NDArray, weights: NDArray) -> NDArray:
    """(..., frame) -> (..., class)."""
    classes = np.clip(np.rint(values_db).astype(int) - LEVELS_DB[0], 0, len(LEVELS_DB) - 1)
    rows = np.arange(np.prod(classes.shape[:-1])).reshape(*classes.shape[:-1], 1)
    flat = np.bincount((rows * len(LEVELS_DB) + classes).ravel(), weights.ravel(), rows.size * len(LEVELS_DB))
    return flat.reshape(*classes.shape[:-1], -1)


def quantiles(counts: NDArray, share: float) -> NDArray:
    """(..., class) -> (...) in dB; the lowest class where nothing was counted."""
    running = counts.cumsum(-1)
    return LEVELS_DB[np.argmax(running >= share * running[..., -1:], axis=-1)]


def extend_turns(turns: list[list[int]], active: NDArray, first: int) -> None:
    """Add the runs of `active`, which starts at frame `first`, bridging short pauses."""
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False)) + first
    for start, stop in edges.reshape(-1, 2).tolist():
        if turns and start - turns[-1][1] < SHORTEST_PAUSE_SECONDS * FRAMES_PER_SECOND:
            turns[-1][1] = stop
        else:
            turns.append([start, stop])
