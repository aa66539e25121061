"""The network, a U-Net along frequency, and its weights. Arrays are (frame, place, channel).

Each step down folds four neighbouring places into one: 224 bins become 56 places, then 14, then a single
one for the whole frame. The lower levels reach further in time, to about a second either way.
`forward` is written once, for the operations of either NumPy or the library that trains it.
"""

from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from unroom.errors import InputError

WEIGHTS = Path(__file__).with_name("weights.npz")
VERSION = 1  # of the features and the layers together; weights of another version mean nothing here
FOLD = 4
FINE, COARSE, WHOLE = 32, 64, 128  # channels at 56 places, at 14, and at one
COARSE_STEPS, WHOLE_STEPS = (1, 2, 4), (1, 3, 9, 27)  # frames between the taps of each layer


class Operations(Protocol):
    def convolve(
        self, name: str, x: Any, channels: int, taps: tuple[int, int] = (1, 1), step: int = 1
    ) -> Any:
        """The layer `name`, with `taps` over (frames that are `step` apart, places), and zeros outside."""

    def relu(self, x: Any) -> Any: ...


def forward(ops: Operations, features: Any) -> tuple[Any, Any]:
    """(..., frame, bin, feature) -> logits of the gains (..., frame, bin) and of speech (..., frame)."""

    def at(places: int, x: Any) -> Any:
        return x.reshape(*x.shape[:-2], places, -1)

    def residual(name: str, x: Any, taps: tuple[int, int], step: int) -> Any:
        return x + ops.convolve(name, ops.relu(x), x.shape[-1], taps, step)

    bins = features.shape[-2]
    fine = ops.convolve("fine", at(bins // FOLD, features), FINE, (3, 3))
    fine = residual("fine-down", fine, (3, 3), 2)
    coarse = ops.convolve("coarse", at(bins // FOLD**2, ops.relu(fine)), COARSE)
    for step in COARSE_STEPS:
        coarse = residual(f"coarse-{step}", coarse, (3, 3), step)
    whole = ops.convolve("whole", at(1, ops.relu(coarse)), WHOLE)
    for step in WHOLE_STEPS:
        whole = residual(f"whole-{step}", whole, (3, 1), step)
    whole = ops.relu(whole)
    coarse = coarse + at(bins // FOLD**2, ops.convolve("to-coarse", whole, bins // FOLD**2 * COARSE))
    coarse = residual("coarse-up", coarse, (3, 3), 1)
    fine = fine + at(bins // FOLD, ops.convolve("to-fine", ops.relu(coarse), FOLD * FINE))
    fine = residual("fine-up", fine, (3, 3), 1)
    gains = ops.convolve("gains", ops.relu(fine), FOLD)
    return at(bins, gains)[..., 0], ops.convolve("speech", whole, 1)[..., 0, 0]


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
def network() -> Network:
    return Network(WEIGHTS)
