"""The network's operations in PyTorch, its loss, and the training loop."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from unroom.separation.models.network import features, layers
from unroom.separation.models.network.gain import MOST_GAIN

BATCH, CROP = 8, 96  # examples a step, and frames of each
OUTPUTS = ("gains", "speech")
# The loss's terms. Envelopes serve intelligibility, and the plain error keeps the waveform.
COMPRESSED, ENVELOPES, PLAIN, SPEECH = 2.0, 1.0, 0.015, 0.05
SEGMENT = 24  # frames over which envelopes are compared
EDGES = np.rint(150 * 2 ** ((np.arange(18) - 0.5) / 3) / 31.25)  # third octaves, in bins
BANDS = torch.tensor(np.digitize(np.arange(features.BINS), EDGES)[:, None] == np.arange(1, 18)).float()


class Learner:
    """`layers.Operations` on batches. A layer's weights are drawn when it is first used."""

    def __init__(self, start: Path | None = None) -> None:
        stored = layers.Network(start).weights if start else {}
        self.weights = {k: torch.tensor(w, requires_grad=True) for k, w in stored.items() if k != "version"}
        layers.forward(self, torch.zeros(1, 1, features.BINS, features.FEATURES))

    def convolve(
        self, name: str, x: Tensor, channels: int, taps: tuple[int, int] = (1, 1), step: int = 1
    ) -> Tensor:
        if name not in self.weights:
            inputs = taps[0] * taps[1] * x.shape[-1]
            size = (0.1 if name in OUTPUTS else 0.5 if "-" in name else 1.2) / inputs**0.5
            self.weights[name] = (size * torch.randn(inputs, channels)).requires_grad_()
            self.weights[f"{name}.bias"] = torch.zeros(channels, requires_grad=True)
        weights, bias = self.weights[name], self.weights[f"{name}.bias"]
        if taps == (1, 1):
            return functional.linear(x, weights.T, bias)
        kernel = weights.T.contiguous().reshape(channels, *taps, -1).permute(0, 3, 1, 2)
        padding = (taps[0] // 2 * step, taps[1] // 2)
        return functional.conv2d(x.permute(0, 3, 1, 2), kernel, bias, 1, padding, (step, 1)).permute(
            0, 2, 3, 1
        )

    def relu(self, x: Tensor) -> Tensor:
        return x.relu()

    def write(self, path: Path) -> None:
        weights = {name: w.detach().numpy().astype(np.float16) for name, w in self.weights.items()}
        np.savez_compressed(path, version=layers.VERSION, **weights)


def envelope_likeness(a: Tensor, b: Tensor) -> Tensor:
    """The correlation (example,) of magnitudes' band envelopes, as in ESTOI (Jensen and Taal 2016).

    Segments count as far as `b` sounds in them.
    """

    def normalised(x: Tensor, dim: int) -> Tensor:
        x = x - x.mean(dim, keepdim=True)
        return x * (x.square().sum(dim, keepdim=True) + 1e-6).rsqrt()

    A, B = ((x.square() @ BANDS + 1e-8).sqrt().unfold(1, SEGMENT, 4) for x in (a, b))
    sounding = (B.square().sum(2) > 0.05).float().mean(2).square()
    likeness = (normalised(normalised(A, 3), 2) * normalised(normalised(B, 3), 2)).sum(2).mean(2)
    return 1 - ((1 - likeness) * sounding).mean(1)


def losses(learner: Learner, x: Tensor, magnitudes: Tensor, speech: Tensor) -> Tensor:
    """The four terms, without their weights."""
    with torch.autocast("cpu", torch.bfloat16):
        logits, voiced = layers.forward(learner, x)
    own, direct, along, across = magnitudes
    made = MOST_GAIN * logits.float().sigmoid() * own
    compressed = (((made + 1e-3).log() * 0.4).exp() - ((direct + 1e-3).log() * 0.4).exp()).square().mean()
    error = ((made - along).square() + across.square()).mean((1, 2))
    plain = 10 * (error + 0.003 * along.square().mean((1, 2)) + 0.003).log10().mean()
    kind = functional.binary_cross_entropy_with_logits(voiced.float().mean(1), speech)
    return torch.stack([compressed, 1 - envelope_likeness(made, direct).mean(), plain, kind])


def read(cache: Path, scenes: int) -> list[tuple]:
    stored = (np.load(path) for path in sorted(cache.glob("*.npz")) if int(path.name[:5]) < scenes)
    return [(e["features"], np.moveaxis(e["magnitudes"], -1, 0).copy(), float(e["speech"])) for e in stored]


def batch(rng: np.random.Generator, examples: list[tuple], frames: int = CROP) -> tuple[Tensor, ...]:
    crops = []
    for k in rng.integers(len(examples), size=BATCH):
        x, magnitudes, speech = examples[k]
        start = rng.integers(len(x) - frames)
        crops.append((x[start : start + frames], magnitudes[:, start : start + frames], speech))
    x, magnitudes, speech = zip(*crops, strict=True)
    return tuple(
        torch.from_numpy(a).float() for a in (np.stack(x), np.stack(magnitudes, 1), np.array(speech))
    )


def validate(learner: Learner, examples: list[tuple]) -> np.ndarray:
    rng = np.random.default_rng(0)
    with torch.no_grad():
        return np.mean([losses(learner, *batch(rng, examples, 2 * CROP)).numpy() for _ in range(10)], axis=0)


def train(learner: Learner, examples: list[tuple], steps: int, rate: float, rng: np.random.Generator):
    """Yields each step's losses. Muon moves the hidden layers, as it needs far fewer steps than Adam."""
    hidden = {name: w for name, w in learner.weights.items() if w.ndim == 2 and name not in OUTPUTS}
    others = [w for name, w in learner.weights.items() if name not in hidden]
    optimisers = (
        torch.optim.Muon(list(hidden.values()), rate, 0.1, 0.9, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others, rate, (0.9, 0.98)),
    )
    shares = torch.tensor([COMPRESSED, ENVELOPES, PLAIN, SPEECH])
    for step in range(steps):
        terms = losses(learner, *batch(rng, examples))
        (terms @ shares).backward()
        torch.nn.utils.clip_grad_norm_(learner.weights.values(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 30, 1, 1.4 * (1 - step / steps))
            optimiser.step()
            optimiser.zero_grad()
        yield terms.detach().numpy()
