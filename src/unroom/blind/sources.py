"""The talker who is close to one microphone, and the rest."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.blind.blocks import separate_blocks
from unroom.blind.microphones import screen
from unroom.dsp.stft import Stft, frame_length
from unroom.methods import Method, Settings, choose
from unroom.plan import Plan, Separation
from unroom.take import Take


@dataclass(frozen=True)
class Options:
    pass


METHODS = {"wiener": Method("A mask on level differences.", Options, print)}


def plan_blind(
    take: Take,
    sources: int,
    *,
    method: str | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
) -> Plan:
    choose(METHODS, method or "wiener").configure(settings)
    microphones = screen(take)
    frame = frame_length(64, take.rate)
    stft = Stft(frame, frame // 4)

    def separate(x: NDArray) -> NDArray:
        X = stft.analyse(x)
        return stft.synthesise(X * (np.abs(X[0]) > 2 * np.abs(X[-1])), x.shape[1])[None]

    def blocks(start: int) -> Iterator[list[NDArray]]:
        for samples, (near,) in separate_blocks(
            microphones, separate, start, hop=stft.hop, margin=frame, workers=workers
        ):
            yield [near] + [(samples - near) / (sources - 1)] * (sources - 1)

    return Plan(
        take,
        {f"source-{k + 1}": take.channels for k in range(sources)},
        blocks,
        "wiener",
        {},
        {"primary": 1},
        microphones.warnings,
    )


def separate_blind(audio: Take, sources: int, **options) -> Separation:
    return plan_blind(audio, sources, **options).gather()
