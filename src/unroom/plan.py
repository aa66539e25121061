"""What every kind of separation returns: a plan that yields blocks, or all of them gathered."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unroom.audio import Audio
from unroom.room import Room
from unroom.take import Take


@dataclass(frozen=True)
class Separation:
    """The tracks of one recording, with how they were made."""

    sources: dict[str, Audio]
    images: dict[str, Audio]  # with a known room, if asked for: each source as the microphones heard it
    room: Room | None  # the refined room, if asked for
    method: str
    settings: dict[str, Any]
    findings: dict[str, Any]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Plan:
    """A separation that has studied its take and is ready to produce the tracks, block by block.

    `blocks(start)` yields consecutive blocks from sample `start` to the take's end. A block holds one
    float32 array (channel, sample) per source, then one per image. `start` is 0, or where a block
    of an equal plan ended: the samples are the same either way, which lets a long job resume.
    """

    take: Take
    sources: dict[str, int]  # the channel count of each track
    blocks: Callable[[int], Iterator[list[NDArray]]]
    method: str
    settings: dict[str, Any]  # plain JSON values, as are the findings
    findings: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # includes those of the take and the room
    images: dict[str, int] = field(default_factory=dict)
    room: Room | None = None

    def gather(self) -> Separation:
        """Run the plan in memory."""
        tracks = (np.concatenate(pieces, axis=1) for pieces in zip(*self.blocks(0), strict=True))
        sources, images = (
            {name: Audio(next(tracks), self.take.rate, name) for name in names}
            for names in (self.sources, self.images)
        )
        return Separation(
            sources, images, self.room, self.method, self.settings, self.findings, self.warnings
        )
