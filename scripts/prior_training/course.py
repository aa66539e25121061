"""The training of a network on scenes that are simulated beforehand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from prior_training.learning import Learner
from prior_training.sounds import Voices

Example = dict[str, NDArray]


@dataclass(frozen=True)
class Course:
    kinds: Sequence[Callable[[np.random.Generator, Voices], Iterator[Example]]]  # of scene, taken in turn
    crop: Callable[[np.random.Generator, Example], Example]  # a random part, always of one shape
    losses: Callable[..., Tensor]  # (learner, the crops' arrays by name) -> the terms
    terms: dict[str, float]  # the name and the weight of each
    scenes: int
    steps: int
    batch: int = 8
    learning_rate: float = 0.002

    def examples(self, cache: Path, scenes: int, seed: int, voices: Voices) -> list[Example]:
        """Those of the first `scenes`, which are simulated into `cache` unless they are there."""
        cache.mkdir(parents=True, exist_ok=True)
        for number in range(scenes):
            if not any(cache.glob(f"{number:05}-*.npz")):
                kind = self.kinds[number % len(self.kinds)]
                for k, arrays in enumerate(list(kind(np.random.default_rng([seed, number]), voices))):
                    unfinished = cache / f"{number}.part"
                    with unfinished.open("wb") as file:
                        np.savez(file, **arrays)
                    unfinished.rename(cache / f"{number:05}-{k}-{kind.__name__}.npz")
        return [dict(np.load(path)) for path in sorted(cache.glob("*.npz")) if int(path.name[:5]) < scenes]

    def lessons(
        self, learner: Learner, examples: list[Example], rng: np.random.Generator
    ) -> Iterator[Tensor]:
        """The loss's terms on one random batch after another."""
        while True:
            crops = [self.crop(rng, examples[k]) for k in rng.integers(len(examples), size=self.batch)]
            arrays = {name: np.stack([crop[name] for crop in crops]) for name in crops[0]}
            yield self.losses(learner, **{name: torch.from_numpy(a).float() for name, a in arrays.items()})


def excerpt(rng: np.random.Generator, example: Example, frames: int) -> Example:
    """The same random `frames` of each array (frame, ...). Single numbers are kept."""
    start = rng.integers(len(example["features"]) - frames + 1)
    return {name: a[start : start + frames] if a.ndim else a for name, a in example.items()}
