"""The layers that all the networks are made of, and their weights. Arrays are (frame, place, channel).

A network is written once, for the `Operations` of either NumPy or the library that trains it.
"""

from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from unroom.errors import InputError

WEIGHTS = Path(__file__).with_name("weights")
VERSION = 1  # of the features and the layers together; weights of another version mean nothing here


class Operations(Protocol):
    def convolve(
        self, name: str, x: Any, channels: int, taps: tuple[int, int] = (1, 1), step: int = 1
    ) -> Any:
        """The layer `name`, with `taps` over (frames that are `step` apart, places), and zeros outside."""

    def relu(self, x: Any) -> Any: ...


class Network:
    """The operations in NumPy. A layer's weights are (frame tap x place tap x input channel, channel)."""

    def __init__(self, path: Path) -> None:
        with np.load(path) as stored:
            if (version := int(stored["version"])) != VERSION:
                raise InputError(
                    f"{path} holds weights of version {version}, but this unroom needs version {VERSION}. "
                    "Install unroom again, or use --set prior=none."
                )
            self.weights = {name: stored[name].astype(np.float32) for name in stored}

    def convolve(
        self, name: str, x: NDArray, channels: int, taps: tuple[int, int] = (1, 1), step: int = 1
    ) -> NDArray:
        frames, places, depth = x.shape
        reach, width = taps[0] // 2 * step, taps[1] // 2
        if reach or width:
            x = np.pad(x, ((reach, reach), (width, width), (0, 0)))
        rows = np.lib.stride_tricks.sliding_window_view(x, taps[1], axis=1).mT.reshape(-1, taps[1] * depth)
        out = np.tile(self.weights[f"{name}.bias"], (frames * places, 1))
        for k, weights in enumerate(np.split(self.weights[name], taps[0])):
            out += rows[k * step * places :][: len(out)] @ weights
        return out.reshape(frames, places, channels)

    def relu(self, x: NDArray) -> NDArray:
        return np.maximum(x, 0)


@cache
def network(name: str) -> Network:
    return Network(WEIGHTS / f"{name}.npz")
