"""A take with less of its room."""

from collections.abc import Iterator
from dataclasses import asdict

from numpy.typing import NDArray

from unroom.audio import Audio
from unroom.methods import Settings, choose, require_within
from unroom.plan import Plan
from unroom.separation.dereverb.filters import DEFAULT, METHODS
from unroom.separation.pipeline.blocks import Blocks
from unroom.take import Take, check_take


def dereverb(
    audio: Take, *, amount: float = 1.0, settings: Settings | None = None, workers: int | None = None
) -> Audio:
    """`audio` with less reverberation, and the same channels, rate, length and timing."""
    return plan_dereverb(audio, amount=amount, settings=settings, workers=workers).gather().sources["dry"]


def plan_dereverb(
    take: Take,
    *,
    amount: float = 1.0,
    method: str | None = None,
    settings: Settings | None = None,
    workers: int | None = None,
) -> Plan:
    """`dereverb`, for a take of any length."""
    name = method or DEFAULT
    chosen = choose(METHODS, name)
    options = chosen.configure(settings)
    check_take(take)
    require_within("amount", amount, 0, 1)
    rate = take.rate
    layout = Blocks.even(take.length, -(-take.length // (16 * rate)), before=rate, after=rate, fade=rate // 2)

    def solve(samples: NDArray) -> NDArray:
        return samples + amount * (chosen.run(samples, rate, options) - samples)

    def blocks(start: int) -> Iterator[list[NDArray]]:
        return ([dry] for dry in layout.solve(take.segment, solve, start, workers))

    return Plan(
        take, {"dry": take.channels}, blocks, name, {**asdict(options), "amount": amount}, {}, take.warnings
    )
