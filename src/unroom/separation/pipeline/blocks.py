"""A long take as overlapping blocks, each separated on its own."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from unroom.parallel import ordered_map
from unroom.separation.pipeline.screening import Microphones

BLOCK_SECONDS = 8
BLOCK_SAMPLES = 1 << 19  # over all channels: this bounds memory when there are many, or the rate is high
FADE_SECONDS = 0.02


def separate_blocks(
    microphones: Microphones,
    separate: Callable[[NDArray, int], NDArray],
    start: int,
    *,
    hop: int,
    margin: int,
    workers: int | None,
) -> Iterator[tuple[NDArray, NDArray]]:
    """Yield the take (channel, sample) and its images (..., channel, sample) from `start` on.

    `separate` maps a block (microphone, sample) and its start to its images. It sees `margin` more
    samples on each side, and each block fades in from the one before. Blocks start at multiples of
    `hop`.
    """
    take = microphones.take
    longest = max(min(BLOCK_SECONDS * take.rate, BLOCK_SAMPLES // take.channels), 4 * margin)
    count = -(-take.length // longest)
    size = hop * -(-take.length // (count * hop))
    fade = min(margin, round(FADE_SECONDS * take.rate))

    def read(index: int) -> tuple[int, int, NDArray]:
        first = max(index * size - margin, 0)
        return index, index * size - first, take.segment(first, min((index + 1) * size + margin, take.length))

    def run(block: tuple[int, int, NDArray]) -> tuple[int, NDArray, NDArray]:
        index, head, samples = block
        images = separate(microphones.standardise(samples), index * size - head)
        return (
            index,
            samples[:, head : head + size],
            microphones.restore(images[..., head : head + size + fade]),
        )

    if start >= take.length:
        return
    tail = None
    indices = range(max(start // size - 1, 0), -(-take.length // size))
    for index, samples, images in ordered_map(run, map(read, indices), workers):
        if tail is not None:
            overlap = tail.shape[-1]
            images[..., :overlap] += (tail - images[..., :overlap]) * np.linspace(1, 0, overlap)
        tail = images[..., size:].copy()
        if index * size >= start:
            yield samples, images[..., :size]
