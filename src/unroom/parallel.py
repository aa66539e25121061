"""Blocks of work on all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from unroom.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def worker_count(workers: int | None = None) -> int:
    """`workers`, or the number of cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more, or leave it out to use every core.")
    return workers


def ordered_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], workers: int | None = None
) -> Iterator[Outcome]:
    """`map` on threads. It looks only `workers` items ahead, so memory does not grow with `items`.

    `items` is advanced on the caller's thread, so it may read a file.
    """
    count = worker_count(workers)
    if count == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(count)
    running: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
