"""A long take in overlapping blocks, solved apart on all cores and joined again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.resample import RINGING_SAMPLES, resample
from unroom.parallel import ordered_map
from unroom.separation.known_room.calibration import Calibrated
from unroom.separation.known_room.exact.gaps import ringing
from unroom.take import window

FADE_SECONDS = 0.3  # at a cut; a click there would ring through the room's inverse
GUARD_SECONDS = 0.2  # between the fade and the first sample that is kept
GUARD_DB = -15  # a block's last samples are heard until their reverberation has fallen this far
JOIN_SECONDS = 0.05


@dataclass(frozen=True)
class Block:
    mixture: NDArray  # (mic, sample)
    missing: NDArray  # (mic, sample), true where the sample was not truly recorded

    def resampled(self, old_rate: int, new_rate: int) -> "Block":
        """Its ends are dropped, as the resampler rings there."""
        mixture = resample(self.mixture, old_rate, new_rate)
        edges = np.arange(mixture.shape[1]) * old_rate // new_rate
        missing = np.logical_or.reduceat(self.missing, edges, axis=1)
        inner = slice(RINGING_SAMPLES, -RINGING_SAMPLES) if old_rate != new_rate else slice(None)
        return Block(mixture[:, inner], missing[:, inner])


def rising(count: int) -> NDArray:
    """A smooth ramp from 0 to 1 that adds up to 1 with its reverse."""
    return np.sin(np.pi / 2 * (np.arange(count, dtype=np.float32) + 0.5) / max(count, 1)) ** 2


def cut(scene: Calibrated, start: int, stop: int) -> Block:
    """Part of the take, faded in and out wherever the take goes on."""
    mixture, missing = scene.read(start, stop)
    fade = rising(min(round(FADE_SECONDS * scene.rate), (stop - start) // 2))
    if start > 0:
        mixture[:, : len(fade)] *= fade
    if stop < scene.take.length:
        mixture[:, -len(fade) :] *= fade[::-1]
    return Block(mixture, missing)


class Blocks:
    """Equal blocks of about `seconds`, or longer if the room rings long. `bounds` are their ends."""

    def __init__(self, scene: Calibrated, seconds: float) -> None:
        self.scene, length = scene, scene.take.length
        self.join = round(JOIN_SECONDS * scene.rate)
        self.before = round((FADE_SECONDS + GUARD_SECONDS) * scene.rate)
        self.after = self.before + ringing(scene.rirs, GUARD_DB)
        size = max(seconds * scene.rate, 4 * self.after, 2 * scene.room.rirs.shape[-1])
        self.bounds = np.linspace(0, length, max(1, round(length / size)) + 1).astype(int).tolist()

    def solve(self, method: Callable[[Block], NDArray], first: int, workers: int | None) -> Iterator[NDArray]:
        """The sources (source, sample) between each two bounds, from block `first` on.

        Block `first` itself is not joined to the one before it.
        """
        scene, delay = self.scene, int(np.abs(self.scene.rirs).sum(0).argmax(1).max())

        def read(index: int) -> tuple[Block, slice]:
            start, stop = self.bounds[index : index + 2]
            earliest = max(0, start - self.before)
            block = cut(scene, earliest, min(stop + self.after, scene.take.length))
            return block, slice(start - earliest, stop - earliest + self.join)

        def run(task: tuple[Block, slice]) -> NDArray:
            block, kept = task
            silent = scene.silence(block.mixture)
            if not block.mixture.any():
                return np.zeros((len(scene.sources), len(silent)), np.float32)[:, kept]
            # What would have been heard in digital silence is a guess, and silence is the better one.
            sources = method(block) * ~(silent & np.roll(silent, -delay))
            return window(sources, -scene.lead, len(silent) - scene.lead)[:, kept]

        indices, overhang = range(first, len(self.bounds) - 1), None
        for index, sources in zip(indices, ordered_map(run, map(read, indices), workers), strict=True):
            if overhang is not None:
                sources[:, : self.join] += rising(self.join)[::-1] * (overhang - sources[:, : self.join])
            sources, overhang = np.split(sources, [self.bounds[index + 1] - self.bounds[index]], axis=1)
            yield scene.true_sources(sources)


def busiest(scene: Calibrated, seconds: float, count: int = 1) -> list[Block]:
    """From each of `count` equal parts of the take, the stretch that is loud most of the time."""
    rate, length = scene.rate, scene.take.length
    size, hop = round(seconds * rate), rate // 4
    count = max(1, min(count, length // size))
    if length < 1.25 * size * count:
        return [Block(*scene.read(0, length))]
    loudness = np.concatenate(
        [
            np.sqrt(
                scene.take.segment(start, start + 32 * hop)[scene.mics].reshape(-1, 32, hop).std(2).sum(0)
            )
            for start in range(0, length, 32 * hop)
        ]
    )[: length // hop]
    hops, blocks = size // hop, []
    for part in np.array_split(np.arange(len(loudness)), count):
        start = hop * int(part[0] + np.convolve(loudness[part], np.ones(hops), "valid").argmax())
        blocks.append(Block(*scene.read(start, start + hops * hop)))
    return blocks
