"""A long take in overlapping blocks, solved apart on all cores and joined again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from unroom.parallel import ordered_map

Input = TypeVar("Input")


def rising(count: int) -> NDArray:
    """A smooth ramp from 0 to 1 that adds up to 1 with its reverse."""
    return np.sin(np.pi / 2 * (np.arange(count, dtype=np.float32) + 0.5) / max(count, 1)) ** 2


@dataclass(frozen=True)
class Blocks:
    """Blocks between `bounds`. Each hears `before` and `after` more samples, where the take has them,
    and fades in from the block before it over `fade` samples, which is no more than `after`.
    """

    bounds: list[int]
    before: int
    after: int
    fade: int

    @classmethod
    def even(cls, length: int, count: int, *, before: int, after: int, fade: int, hop: int = 1) -> "Blocks":
        """At most `count` equal blocks that start at multiples of `hop`."""
        size = hop * -(-length // (max(count, 1) * hop))
        return cls([*range(0, length, size), length], before, after, fade)

    def solve(
        self,
        read: Callable[[int, int], Input],
        method: Callable[[Input], NDArray],
        start: int,
        workers: int | None,
    ) -> Iterator[NDArray]:
        """The output (..., sample) between each two bounds, from the bound `start` on.

        `read(first, stop)` runs on the caller's thread, so it may read a file. `method` turns that into
        (..., stop - first) on a worker's. The block before `start` is solved too, for the fade, so the
        output depends neither on `start` nor on the number of workers.
        """
        bounds, length = self.bounds, self.bounds[-1]
        if start >= length:
            return

        def task(index: int) -> tuple[Input, slice]:
            first, stop = max(0, bounds[index] - self.before), min(bounds[index + 1] + self.after, length)
            return read(first, stop), slice(bounds[index] - first, bounds[index + 1] - first + self.fade)

        indices = range(max(bounds.index(start) - 1, 0), len(bounds) - 1)
        solved = ordered_map(lambda job: method(job[0])[..., job[1]], map(task, indices), workers)
        overhang = None
        for index, output in zip(indices, solved, strict=True):
            if overhang is not None:
                head = output[..., : overhang.shape[-1]]
                head += rising(head.shape[-1])[::-1] * (overhang - head)
            size = bounds[index + 1] - bounds[index]
            overhang = output[..., size:].copy()
            if bounds[index] >= start:
                yield output[..., :size]
