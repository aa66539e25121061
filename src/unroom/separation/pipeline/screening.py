"""The channels of a take that carry something of their own, centred and at a standard level."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.errors import InputError
from unroom.take import Take, segments

DEAD_DB = -70  # a channel this far below the loudest one carries nothing
COPY_DB = -55  # a channel that another predicts this well is a copy, up to gain and dither


@dataclass(frozen=True)
class Microphones:
    """A view of `take` without dead channels, copies or DC offset, at an RMS near 1."""

    take: Take
    used: list[int]  # the take's channels, from 0
    offset: NDArray  # (channel,)
    level: float
    spread: NDArray  # (channel, microphone): each channel of the take, made from the microphones
    faults: tuple[str, ...]  # such as "channel 2 is dead"

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.take.warnings + fault_warnings(self.take.name, self.faults)

    def segment(self, start: int, stop: int) -> NDArray:
        """(microphone, sample), with zeros outside the take and in its digital silence."""
        return self.standardise(self.take.segment(start, stop))

    def standardise(self, samples: NDArray) -> NDArray:
        chosen = samples[self.used]
        sounding = chosen.any(0)
        chosen -= self.offset[self.used, None]
        chosen *= sounding * np.float32(1 / self.level)
        return chosen

    def restore(self, images: NDArray) -> NDArray:
        """(..., microphone, sample) -> (..., channel, sample), at the take's level."""
        if self.faults:
            return (self.spread * self.level).astype(np.float32) @ images
        return images * np.float32(self.level)


def screen(take: Take) -> Microphones:
    """Find a take's offsets, level, dead channels and copies, in one pass."""
    if take.channels < 2:
        raise InputError(
            f"{take.name} has one channel, but separating without a room needs two or more microphones. "
            "Give a multichannel file, or one mono file per microphone."
        )
    offset, covariance = moments(take)
    used, spread, faults = sort_out(covariance)
    level = float(np.sqrt(covariance.diagonal().mean())) or 1.0
    return Microphones(take, used, offset.astype(np.float32), level, spread, faults)


def sort_out(covariance: NDArray) -> tuple[list[int], NDArray, tuple[str, ...]]:
    """The `used`, `spread` and `faults` of `Microphones` whose channels have that covariance."""
    power = covariance.diagonal()
    used: list[int] = []
    faults, spread = [], np.zeros((len(power), len(power)))
    for channel in range(len(power)):
        if power[channel] <= power.max() * 10 ** (DEAD_DB / 10):
            faults.append(f"channel {channel + 1} is dead (silent)")
            continue
        unexplained = 1 - covariance[channel, used] ** 2 / (power[channel] * power[used])
        if (unexplained < 10 ** (COPY_DB / 10)).any():
            twin = int(unexplained.argmin())
            spread[channel, twin] = covariance[channel, used[twin]] / power[used[twin]]
            faults.append(
                f"channel {channel + 1} is a copy of channel {used[twin] + 1} (identical but for gain)"
            )
        else:
            spread[channel, len(used)] = 1
            used.append(channel)
    return used, spread[:, : len(used)], tuple(faults)


def fault_warnings(name: str, faults: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"In {name}, {fault}, so it does not help to separate." for fault in faults)


def moments(take: Take) -> tuple[NDArray, NDArray]:
    """The channels' mean and covariance, over the samples that are not digital silence."""
    count, mean, scatter = 0, np.zeros(take.channels), np.zeros((take.channels, take.channels))
    for piece in segments(take, 1 << 16):
        sounding = piece.any(0)
        x = (piece if sounding.all() else piece[:, sounding]).astype(np.float64)
        if size := x.shape[1]:
            centre = x.mean(1)
            x -= centre[:, None]
            shift = centre - mean
            scatter += x @ x.T + np.outer(shift, shift) * count * size / (count + size)
            count += size
            mean += shift * size / count
    return mean, scatter / max(count, 1)
