"""The small network that turns a point's signal-to-noise ratios into gains.

scripts/train_gains.py makes its weights from synthetic scenes: one set for blocks, one for streams.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel
from unroom.dsp.smoothing import logistic

WEIGHTS = Path(__file__).with_name("gains.npz")
VERSION = 1
CHUNK = 8  # frames whose hidden layers fit the cache


def predict(layers: list[NDArray], features: list[NDArray]) -> NDArray:
    """Gains (2, frame, bin) between 0 and 1, from features that are each (frame, bin)."""
    gains = []
    for first in range(0, len(features[0]), CHUNK):
        chunk = np.array([feature[first : first + CHUNK] for feature in features])
        gains.append(logistic(activations(layers, chunk.swapaxes(0, 1))[-1]))
    return np.concatenate(gains).swapaxes(0, 1)


def activations(layers: list[NDArray], features: NDArray) -> list[NDArray]:
    """`features` (..., feature, point), then each layer's output. A layer's last column is its bias."""
    outputs = [features]
    for layer in layers:
        outputs.append(layer[:, :-1] @ outputs[-1])
        rectify(
            outputs[-1].reshape(-1, features.shape[-1]),
            layer,
            np.float32(-np.inf if layer is layers[-1] else 0),
        )
    return outputs


@kernel
def rectify(values: NDArray, layer: NDArray, least: np.float32) -> None:
    for unit in range(len(values)):
        row, bias = values[unit], layer[unit % len(layer), -1]
        for k in range(len(row)):
            row[k] = row[k] + bias if row[k] + bias > least else least


@cache
def trained_layers(online: bool) -> list[NDArray]:
    with np.load(WEIGHTS) as stored:
        return [stored[name] for name in sorted(stored) if name.startswith("online" if online else "block")]
