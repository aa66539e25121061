"""Whose voice leaks into which microphone, how late and how loud, from excerpts where each person leads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from unroom.dsp.spectra import decibels, power
from unroom.parallel import ordered_map
from unroom.separation.bleed.paths import FRAME_SECONDS, HOP_SECONDS
from unroom.separation.bleed.people import Person

LOW_HZ, HIGH_HZ = 200, 4000  # below lie pops and handling noise, which no other microphone hears
LEVEL_SECONDS, CHUNK_FRAMES = 0.08, 256  # frames of the levels, and how many are read at once
EXCERPT_SECONDS, EXCERPTS = 2.56, 8  # for each person
REACH_SECONDS = 0.72  # a leak may be 300 ms late both ways, and the clocks be set by one of them
CLEAR = 7  # standard deviations of a correlation that show a leak
SECOND_PATH = 0.3  # of the first one's correlation: a voice may come through the air and a loudspeaker
SAME_VOICE_DB = -4.5  # more keeps a voice in an unused microphone; less may take an owner for silent
CONTRAST_PER_DB = 0.005  # where no room tells which microphone is nearer, the louder one is


@dataclass(frozen=True)
class Leak:
    target: int  # people
    source: int
    delay: float  # seconds, on the common clock
    gain: float  # of power, between the two at their standard levels


@dataclass(frozen=True)
class LeakStudy:
    leaks: list[Leak]
    excerpts: dict[int, NDArray]  # for each person who speaks, times at which they do, best first
    silent: list[int]  # those whose microphone has only the voices of others


@dataclass(frozen=True)
class Reception:
    """One person's excerpts at each microphone, against their own."""

    times: NDArray  # (excerpt,)
    delays: dict[int, list[float]]  # of the microphones that hear them
    ratios: NDArray  # (person, excerpt) in dB; NaN where nothing was heard
    contrasts: NDArray  # (person, excerpt) in dB


def study_leaks(people: Sequence[Person], workers: int | None) -> LeakStudy:
    spans = np.array([person.span for person in people])
    times = np.arange(spans.min(), spans.max() + LEVEL_SECONDS, LEVEL_SECONDS)
    levels = np.array(list(ordered_map(lambda person: envelope(person, times), people, workers)))

    def hear(speaker: int) -> Reception:
        others = [
            k for k, p in enumerate(people) if k != speaker and p.root == people[speaker].root and p.level
        ]
        return listen(people, speaker, others, times[leading_frames(levels[speaker], levels[others])])

    receptions = list(ordered_map(hear, range(len(people)), workers))
    gains = np.array(
        [[median(row) for row in reception.ratios] for reception in receptions]
    ).T  # (target, source)
    raw_levels = decibels([person.level**2 for person in people])
    study = LeakStudy([], {}, [])
    for speaker, reception in enumerate(receptions):
        # An excerpt is another's if their microphone explains this one's level, and has the drier sound.
        louder = reception.ratios + (raw_levels - raw_levels[speaker])[:, None]
        drier = reception.contrasts - reception.contrasts[speaker] + CONTRAST_PER_DB * louder
        there_and_back = reception.ratios + gains[speaker, :, None]
        drier -= 1e-4 * (np.arange(len(people)) - speaker)[:, None]  # a tie goes to the first
        own = ~np.any((there_and_back + 2 * drier > SAME_VOICE_DB) & (drier > 0), axis=0)
        if len(own) and not own[0] and own.sum() < 2:  # any but the best may be there by chance
            study.silent.append(speaker)
        elif own.any():
            study.excerpts[speaker] = reception.times[own]
            for target, delays in reception.delays.items():
                if np.isfinite(gain := 10 ** (median(reception.ratios[target, own]) / 10)):
                    study.leaks.extend(Leak(target, speaker, delay, gain) for delay in delays)
    return study


def envelope(person: Person, times: NDArray) -> NDArray:
    """The power of the voice's band at each time, over about a second."""
    band, (start, stop) = slice(round(LOW_HZ * LEVEL_SECONDS), round(HIGH_HZ * LEVEL_SECONDS)), person.span
    powers = np.zeros(len(times), np.float32)
    begin, end = np.searchsorted(times, [start, stop]).tolist()
    for first in range(begin, end, CHUNK_FRAMES):
        frames = person.frames(times[first : first + CHUNK_FRAMES], LEVEL_SECONDS)
        powers[first : first + CHUNK_FRAMES] = power(
            person.spectra(frames, band.stop)[person.main, :, band]
        ).sum(1)
    return np.convolve(powers, np.hanning(21) / 10)[10:-10].astype(np.float32)


def leading_frames(own: NDArray, others: NDArray) -> NDArray:
    """Frames where `own` is loud and furthest over the `others` (person, frame), even if those come late."""
    if not own.any() or not len(others):
        return np.zeros(0, int)
    reach = round(REACH_SECONDS / LEVEL_SECONDS)
    usual = np.array([[row[row > 0].mean() if row.any() else 1] for row in others])
    rival = ndimage.maximum_filter1d((others / usual).max(0), 2 * reach + 1)
    loud = own > 0.03 * np.quantile(own[own > 0], 0.98)
    # Where a recorder is not running, little is learned, and the leader may be its owner.
    running = ndimage.minimum_filter1d((others > 0).mean(0), 2 * reach + 1, mode="nearest")
    scores = np.where(loud, np.minimum(decibels(own / (rival + 1e-12)), 30) + 100 * running, -np.inf)
    chosen: list[int] = []
    least = -np.inf
    apart = round(EXCERPT_SECONDS / LEVEL_SECONDS / 2)
    while len(chosen) < EXCERPTS and scores.max() > least:
        chosen.append(int(scores.argmax()))
        if len(chosen) == 3:  # the first two may be noises, and far worse ones are someone else's turn
            least = scores.max() - 4
        scores[max(chosen[-1] - apart, 0) : chosen[-1] + apart] = -np.inf
    return np.array(chosen)


def listen(people: Sequence[Person], speaker: int, others: list[int], times: NDArray) -> Reception:
    ratios, contrasts = np.full((2, len(people), len(times)), np.nan)
    reception = Reception(times, {}, ratios, contrasts)
    if not len(times):
        return reception
    whole, own = excerpts(people[speaker], times), spectrograms(people[speaker], times)
    contrasts[speaker] = contrast(own)
    for other in others:
        if delays := find_delays(cross_spectrum(excerpts(people[other], times), whole)):
            heard = spectrograms(people[other], times + delays[0])
            reception.delays[other], contrasts[other] = delays, contrast(heard)
            ratios[other] = [typical_ratio(a, b) for a, b in zip(heard, own, strict=True)]
    return reception


def excerpts(person: Person, times: NDArray) -> NDArray:
    """(excerpt, bin)."""
    frames = (person.frames(time, EXCERPT_SECONDS) for time in times[:, None])
    return np.array([person.spectra(f, round(HIGH_HZ * EXCERPT_SECONDS))[person.main, 0] for f in frames])


def cross_spectrum(heard: NDArray, own: NDArray) -> NDArray:
    """By phase alone, from the bins where `own` is furthest ahead: the rest may go the other way."""
    cross, ratios = heard * own.conj(), np.log((power(own) + 1e-30) / (power(heard) + 1e-30))
    sizes = np.abs(cross)
    ahead = ratios > np.median(ratios, axis=1, keepdims=True)
    return np.sum(cross * ahead / (sizes + 1e-7 * sizes.max(1, keepdims=True) + 1e-30), axis=0)


def find_delays(cross: NDArray) -> list[float]:
    """The clear peaks of a GCC-PHAT within reach, in seconds: the highest, and one far from it."""
    size = 2 * len(cross)
    lags = fft.fftfreq(size) * EXCERPT_SECONDS
    heights = np.abs(fft.irfft(cross, size))[np.abs(lags) < REACH_SECONDS]
    lags = lags[np.abs(lags) < REACH_SECONDS]
    if heights.max() <= CLEAR * np.median(heights) / 0.6745:
        return []
    first = float(lags[heights.argmax()])
    later = np.where(lags > first + 4 * HOP_SECONDS, heights, 0)
    clear = later.max() > max(SECOND_PATH * heights.max(), 2 * CLEAR * np.median(heights) / 0.6745)
    return [first, float(lags[later.argmax()])] if clear else [first]


def spectrograms(person: Person, times: NDArray) -> NDArray:
    """(excerpt, frame, bin): the powers in the middle of each excerpt."""
    steps, seconds = np.arange(-20, 21) * HOP_SECONDS, FRAME_SECONDS / 2
    spectra = [person.spectra(person.frames(t + steps, seconds), round(HIGH_HZ * seconds)) for t in times]
    return power(np.array(spectra)[:, person.main, :, round(LOW_HZ * seconds) :])


def typical_ratio(heard: NDArray, own: NDArray) -> float:
    """The median of heard / own in dB where `own` is strong, so that another voice matters little."""
    both = (heard > 0) & (own > 0)
    if both.mean() < 0.25:
        return np.nan
    ratios = decibels(heard[both] / own[both])
    return float(np.quantile(ratios, 0.5, weights=own[both] ** 0.75, method="inverted_cdf"))


def contrast(P: NDArray) -> NDArray:
    """(excerpt,): how far the bands' levels change in two hops, in dB. Echo and noise lessen it."""
    levels = decibels(
        ndimage.uniform_filter1d(P, 16, axis=2)[..., ::8] + 1e-7 * P.mean((1, 2), keepdims=True)
    )
    return np.abs(levels[:, 2:] - levels[:, :-2]).mean((1, 2))


def median(values: NDArray) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else np.nan
