"""Whether the room explains the take, and if not, whether its channels are merely out of order."""

from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import moving_average, power
from unroom.separation.known_room.calibration import Calibrated
from unroom.separation.known_room.exact.spreading import MOST_MICS
from unroom.separation.known_room.exact.stationary import SteadyFit
from unroom.separation.known_room.exact.study import Probe

POOR_DB = -0.1
CLEARLY_BETTER_DB = 0.3


def diagnose(scene: Calibrated, probe: Probe | None) -> tuple[dict[str, object], list[str]]:
    """Findings and warnings. `room_fit_db` is how much better the room predicts the take than none does."""
    if probe is None:
        return {"room_fit_db": None, "channel_order": None}, []
    gains = (scene.mic_gains / np.median(scene.mic_gains)).astype(np.float32)
    mixture, rirs = probe.block.mixture / gains[:, None], probe.rirs / gains[:, None, None]

    mics = len(mixture)
    count = -(-mics // MOST_MICS)
    groups = [np.arange(first, mics, count) for first in range(count)]

    def room_fit(order: tuple[int, ...]) -> float:
        fits = [SteadyFit(mixture[list(order)][group], rirs[group], probe.rate) for group in groups]
        weights = fits[0].power ** 0.25 * probe.in_band(fits[0].bands)  # loud bands hold less noise
        return float(np.mean([weights @ fit.advantage() for fit in fits]) / weights.sum())

    given = tuple(range(mics))
    fit = room_fit(given)
    findings: dict[str, object] = {"room_fit_db": round(fit, 2), "channel_order": None}
    others = sorted(candidate_orders(mixture, rirs, doubtful=fit < CLEARLY_BETTER_DB) - {given})
    best_fit, best = max(((room_fit(order), order) for order in others), default=(fit, given))
    take, room = scene.take.name, scene.room.name
    if best_fit > max(POOR_DB, fit + CLEARLY_BETTER_DB):
        channels = np.arange(1, scene.take.channels + 1)
        channels[scene.mics] = channels[scene.mics[list(best)]]
        findings["channel_order"] = channels.tolist()
        return findings, [
            f"The channels of {take} are not in the order of the microphones of {room}. They would fit in "
            f"the order {', '.join(map(str, channels))}: pass --channels {','.join(map(str, channels))}."
        ]
    if fit < POOR_DB:
        return findings, [
            f"{room} does not explain {take}, so the tracks will be poor. It may be the wrong room, "
            "microphones or sources may have moved, or a source may be missing from it. Check --room "
            "and --pick, or measure again."
        ]
    return findings, []


def candidate_orders(mixture: NDArray, rirs: NDArray, doubtful: bool) -> set[tuple[int, ...]]:
    """For each microphone of the room, the channel that may be it."""
    mics = len(mixture)
    if mics <= 3:
        return set(permutations(range(mics))) if doubtful else set()
    from scipy.optimize import linear_sum_assignment

    size = fft.next_fast_len(max(mixture.shape[1], rirs.shape[2]), real=True)
    heard, measured = ripple(fft.rfft(mixture, size)), ripple(fft.rfft(rirs, size)).sum(1)
    orders = {tuple(linear_sum_assignment(measured @ heard.T, maximize=True)[1].tolist())}
    if doubtful:  # a room too dry to have ripples
        ring = list(range(mics))
        orders |= {tuple(ring[::-1]), tuple(ring[1:] + ring[:1]), tuple(ring[-1:] + ring[:-1])}
    return orders


def ripple(spectra: NDArray) -> NDArray:
    """The fine structure that one microphone has and the others have not, (mic, ..., bin)."""
    level = np.log(power(spectra) + 1e-20)
    level -= level.mean(0)
    return level - moving_average(level, 65)
