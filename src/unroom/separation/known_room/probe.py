"""The few seconds of a take that are studied before it is separated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.resample import resample_early
from unroom.separation.known_room.blocks import Block, busiest
from unroom.separation.known_room.calibration import Calibrated
from unroom.separation.known_room.trust import Trust, assess

SECONDS = 4.5  # more makes the decisions surer, and every take slower
SHORTEST_SECONDS = 1  # less than this decides nothing
RATE = 8000  # at most: the trials need only the band that holds most of the sound
LOW_HZ, HIGH_HZ = 150, 3600  # where speech is strong, above rumble and within the probe's band


@dataclass(frozen=True)
class Probe:
    """The busiest stretch with its RIRs, at a low rate if it can be."""

    block: Block
    rirs: NDArray
    rate: int
    trust: Trust

    def in_band(self, bins: int) -> NDArray:
        hertz = np.linspace(0, self.rate / 2, bins)
        return (hertz > LOW_HZ) & (hertz < min(HIGH_HZ, 0.45 * self.rate))


def take_probe(calibrated: Calibrated) -> tuple[Probe | None, Trust]:
    """The probe, if the take has enough sound for one, and the trust in all of that stretch's bands."""
    (block,), rirs, rate = busiest(calibrated, SECONDS), calibrated.rirs, calibrated.rate
    trust = assess(block.mixture, rirs, rate, calibrated.band_errors)
    if block.mixture.shape[1] < SHORTEST_SECONDS * rate or not block.mixture.any():
        return None, trust
    # Resampling would spread what is wrong with a clipped sample over those that count.
    low = rate if np.any(block.missing & (block.mixture != 0)) else min(rate, RATE)
    kept = round(len(trust.noise) * low / rate)
    within = Trust(trust.noise[:kept] * low / rate, trust.gains[:, :kept], trust.passed[:, :kept])
    return Probe(block.resampled(rate, low), resample_early(rirs, rate, low)[0], low, within), trust
