"""The signals to play. Each maker returns (loudspeaker, sample) with a peak of about 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.errors import InputError

CRITICAL_TIMES, LEAST_SECONDS = 2.5, 3.0  # the noises' default duration
SWEEP_SECONDS = 1.5  # a sweep's usual length (Stan, Embrechts and Archambeau, 2002)
SHORTEST_SECONDS = 0.02  # of a sweep or a noise
LOWEST_HZ = 20  # below it a loudspeaker only strains
BASS_HZ = 600  # under it the default noise rises, as the noise of rooms does
CREST = 2  # the default noise's peak over its RMS before clipping
FADE_SECONDS = 0.005  # of a sweep's start: shorter clicks, and longer weakens the lowest frequencies
MAX_SAMPLES = 1 << 28  # a gigabyte


@dataclass(frozen=True)
class SignalSpec:
    speakers: int
    taps: int
    rate: int
    samples: int | None  # of one repeat, if the user chose
    repeats: int
    rng: np.random.Generator

    @property
    def critical(self) -> int:
        """The samples that it takes to have as many equations as taps (Benichoux et al. 2014, eq. 3)."""
        return self.speakers * self.taps

    def length(self, default: float, least: float = 0) -> int:
        """The samples of one repeat."""
        samples, least = self.samples or round(default), max(least, SHORTEST_SECONDS * self.rate)
        if self.samples is not None and samples < least:
            raise InputError(
                "--duration is too short for this signal, which needs "
                f"{math.ceil(1000 * least / self.rate) / 1000} s or more. Lengthen it, or choose a noise: "
                "those work under the critical duration."
            )
        if samples * self.repeats * self.speakers > MAX_SAMPLES:
            raise InputError(
                f"The signal would last {samples * self.repeats / self.rate:.0f} s on {self.speakers} "
                f"channels, but unroom makes at most {MAX_SAMPLES:,} samples. Lower --duration or --repeats."
            )
        return samples

    def noise_length(self) -> int:
        return self.length(max(CRITICAL_TIMES * self.critical, LEAST_SECONDS * self.rate))


def noise(spec: SignalSpec) -> NDArray:
    """Noise of an even spectrum and low peaks, in which the loudspeakers barely disturb each other.

    All play one random multisine, each shifted by its share of the length, so that their responses do not
    overlap in a correlation. A random delay per frequency keeps the channels from being copies, which a
    recording that starts late could not tell apart. A short signal has no room for shifts.
    """
    samples, speakers, rng = spec.noise_length(), spec.speakers, spec.rng
    hertz = fft.rfftfreq(samples, 1 / spec.rate)
    shape = np.sqrt((1 + BASS_HZ / (hertz + 2 * LOWEST_HZ)) * hertz**4 / (hertz**4 + LOWEST_HZ**4))
    common, signals = rng.random(len(hertz)), np.empty((speakers, samples), np.float32)
    for n, signal in enumerate(signals):
        delays = (n + np.interp(hertz, np.linspace(0, hertz[-1], 256), rng.uniform(0, 0.2, 256))) / speakers
        cycles = common - np.cumsum(delays) if samples >= 2 * spec.critical else rng.random(len(hertz))
        wave = fft.irfft(shape * np.exp(2j * np.pi * cycles), samples)
        signal[:] = np.clip(wave / (CREST * wave.std()), -1, 1)
    return np.tile(signals, spec.repeats)


def bernoulli(spec: SignalSpec) -> NDArray:
    return np.tile(
        spec.rng.choice(np.array([-1, 1], np.float32), (spec.speakers, spec.noise_length())),
        spec.repeats,
    )


def uniform(spec: SignalSpec) -> NDArray:
    return np.tile(spec.rng.uniform(-1, 1, (spec.speakers, spec.noise_length())), spec.repeats)


def mls(spec: SignalSpec) -> NDArray:
    """One maximum length sequence, shifted for each loudspeaker, with a response's length either side."""
    from scipy.signal import max_len_seq

    shortest = 2 ** spec.critical.bit_length() - 1
    samples = spec.length(shortest + 2 * spec.taps, least=shortest + 2 * spec.taps)
    sequence = 1 - 2 * max_len_seq((samples - 2 * spec.taps + 1).bit_length() - 1)[0]
    times = np.arange(-spec.taps, spec.repeats * len(sequence) + spec.taps)
    shift = len(sequence) // spec.speakers
    return np.array([sequence[(times - n * shift) % len(sequence)] for n in range(spec.speakers)])


def in_turn(spec: SignalSpec, burst: NDArray, spacing: int) -> NDArray:
    """`burst` from one loudspeaker after the other, then silence for the last response."""
    period = max(spec.speakers * spacing, len(burst))
    last = (spec.repeats - 1) * period + (spec.speakers - 1) * spacing
    signals = np.zeros((spec.speakers, last + max(len(burst) + spec.taps - 1, spacing)), np.float32)
    for repeat, n in np.ndindex(spec.repeats, spec.speakers):
        signals[n, repeat * period + n * spacing :][: len(burst)] = burst
    return signals


def dirac(spec: SignalSpec) -> NDArray:
    return in_turn(spec, np.ones(1), spec.length(spec.critical, spec.critical) // spec.speakers)


def sweep(samples: int, rate: int, exponential: bool) -> NDArray:
    """A sine that rises from `LOWEST_HZ` to half the rate, faded in and out."""
    progress, low, high = np.arange(samples) / samples, LOWEST_HZ, rate / 2
    if exponential:
        cycles = low * np.expm1(progress * np.log(high / low)) / np.log(high / low)
    else:
        cycles = low * progress + (high - low) * progress**2 / 2
    fade = np.minimum(progress / FADE_SECONDS, (1 - progress) / (FADE_SECONDS / 10)) * samples / rate
    return np.sin(2 * np.pi * cycles * samples / rate) * np.sin(np.pi / 2 * np.minimum(fade, 1))


def successive_sweeps(spec: SignalSpec, *, exponential: bool) -> NDArray:
    usual, least = (
        spec.critical + spec.speakers * seconds * spec.rate for seconds in (SWEEP_SECONDS, SHORTEST_SECONDS)
    )
    spacing = spec.length(usual, least) // spec.speakers
    return in_turn(spec, sweep(spacing - spec.taps, spec.rate, exponential), spacing)


def overlapped_sweeps(spec: SignalSpec, *, exponential: bool) -> NDArray:
    usual, least = (spec.critical + seconds * spec.rate for seconds in (SWEEP_SECONDS, SHORTEST_SECONDS))
    samples = spec.length(usual, least) - spec.critical + 1
    return in_turn(spec, sweep(samples, spec.rate, exponential), spec.taps)


SIGNALS: dict[str, Callable[[SignalSpec], NDArray]] = {
    "noise": noise,
    "bernoulli": bernoulli,
    "uniform": uniform,
    "mls": mls,
    "dirac": dirac,
    "sweep": partial(successive_sweeps, exponential=True),
    "linear-sweep": partial(successive_sweeps, exponential=False),
    "overlapped-sweep": partial(overlapped_sweeps, exponential=True),
    "overlapped-linear-sweep": partial(overlapped_sweeps, exponential=False),
}
