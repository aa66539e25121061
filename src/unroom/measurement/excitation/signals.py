"""The signals to play. Each maker returns (loudspeaker, sample) with a peak of about 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom import limits
from unroom.audio import Audio
from unroom.errors import InputError

DEFAULT_SIGNAL = "noise"
DEFAULT_LEVEL = -12.0  # dBFS at the peaks
CRITICAL_TIMES, LEAST_SECONDS = 2.5, 3.0  # the noises' default duration
SWEEP_SECONDS = 1.5  # a sweep's usual length (Stan, Embrechts and Archambeau, 2002)
SHORTEST_SECONDS = 0.02  # of a sweep or a noise
LOWEST_HZ = 20  # below it a loudspeaker only strains
BASS_HZ = 600  # under it the default noise rises, as the noise of rooms does
CREST = 2  # the default noise's peak over its RMS before clipping
FADE_SECONDS = 0.005
LEAST_TAPS = 16
MAX_SAMPLES = 1 << 28  # a gigabyte


@dataclass(frozen=True)
class Layout:
    speakers: int
    taps: int
    rate: int
    samples: int | None  # of one repeat, if the user chose
    repeats: int
    rng: np.random.Generator

    @property
    def critical(self) -> int:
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


def noise(layout: Layout) -> NDArray:
    """Noise of an even spectrum and low peaks, in which the loudspeakers barely disturb each other.

    All play one random multisine, each shifted by its share of the length, so that their responses do not
    overlap in a correlation. A random delay per frequency keeps the channels from being copies, which a
    recording that starts late could not tell apart. A short signal has no room for shifts.
    """
    samples, speakers, rng = layout.noise_length(), layout.speakers, layout.rng
    hertz = fft.rfftfreq(samples, 1 / layout.rate)
    shape = np.sqrt((1 + BASS_HZ / (hertz + 2 * LOWEST_HZ)) * hertz**4 / (hertz**4 + LOWEST_HZ**4))
    common, signals = rng.random(len(hertz)), np.empty((speakers, samples), np.float32)
    for n, signal in enumerate(signals):
        delays = (n + np.interp(hertz, np.linspace(0, hertz[-1], 256), rng.uniform(0, 0.2, 256))) / speakers
        cycles = common - np.cumsum(delays) if samples >= 2 * layout.critical else rng.random(len(hertz))
        wave = fft.irfft(shape * np.exp(2j * np.pi * cycles), samples)
        signal[:] = np.clip(wave / (CREST * wave.std()), -1, 1)
    return np.tile(signals, layout.repeats)


def bernoulli(layout: Layout) -> NDArray:
    return np.tile(
        layout.rng.choice(np.array([-1, 1], np.float32), (layout.speakers, layout.noise_length())),
        layout.repeats,
    )


def uniform(layout: Layout) -> NDArray:
    return np.tile(layout.rng.uniform(-1, 1, (layout.speakers, layout.noise_length())), layout.repeats)


def mls(layout: Layout) -> NDArray:
    """One maximum length sequence, shifted for each loudspeaker, with a response's length either side."""
    from scipy.signal import max_len_seq

    shortest = 2 ** layout.critical.bit_length() - 1
    samples = layout.length(shortest + 2 * layout.taps, least=shortest + 2 * layout.taps)
    sequence = 1 - 2 * max_len_seq((samples - 2 * layout.taps + 1).bit_length() - 1)[0]
    times = np.arange(-layout.taps, layout.repeats * len(sequence) + layout.taps)
    shift = len(sequence) // layout.speakers
    return np.array([sequence[(times - n * shift) % len(sequence)] for n in range(layout.speakers)])


def in_turn(layout: Layout, burst: NDArray, spacing: int) -> NDArray:
    """`burst` from one loudspeaker after the other, then silence for the last response."""
    period = max(layout.speakers * spacing, len(burst))
    last = (layout.repeats - 1) * period + (layout.speakers - 1) * spacing
    signals = np.zeros((layout.speakers, last + max(len(burst) + layout.taps - 1, spacing)), np.float32)
    for repeat, n in np.ndindex(layout.repeats, layout.speakers):
        signals[n, repeat * period + n * spacing :][: len(burst)] = burst
    return signals


def dirac(layout: Layout) -> NDArray:
    return in_turn(layout, np.ones(1), layout.length(layout.critical, layout.critical) // layout.speakers)


def sweep(samples: int, rate: int, exponential: bool) -> NDArray:
    """A sine that rises from `LOWEST_HZ` to half the rate, faded in and out."""
    progress, low, high = np.arange(samples) / samples, LOWEST_HZ, rate / 2
    if exponential:
        cycles = low * np.expm1(progress * np.log(high / low)) / np.log(high / low)
    else:
        cycles = low * progress + (high - low) * progress**2 / 2
    fade = np.minimum(progress / FADE_SECONDS, (1 - progress) / (FADE_SECONDS / 10)) * samples / rate
    return np.sin(2 * np.pi * cycles * samples / rate) * np.sin(np.pi / 2 * np.minimum(fade, 1))


def successive_sweeps(layout: Layout, *, exponential: bool) -> NDArray:
    usual, least = (
        layout.critical + layout.speakers * seconds * layout.rate
        for seconds in (SWEEP_SECONDS, SHORTEST_SECONDS)
    )
    spacing = layout.length(usual, least) // layout.speakers
    return in_turn(layout, sweep(spacing - layout.taps, layout.rate, exponential), spacing)


def overlapped_sweeps(layout: Layout, *, exponential: bool) -> NDArray:
    usual, least = (layout.critical + seconds * layout.rate for seconds in (SWEEP_SECONDS, SHORTEST_SECONDS))
    samples = layout.length(usual, least) - layout.critical + 1
    return in_turn(layout, sweep(samples, layout.rate, exponential), layout.taps)


SIGNALS: dict[str, Callable[[Layout], NDArray]] = {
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


def excite(
    speakers: int,
    rate: int,
    rir_length: float,
    *,
    signal: str = DEFAULT_SIGNAL,
    duration: float | None = None,
    repeats: int = 1,
    level: float = DEFAULT_LEVEL,
    seed: int = 0,
) -> Audio:
    """The file to play for measuring responses of `rir_length` seconds, with a channel per loudspeaker.

    `duration` is that of one repeat, in seconds; `level` is the peak, in dB below full scale.
    """
    for flag, value, least in (("--speakers", speakers, 1), ("--repeats", repeats, 1), ("--seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{flag} is {value}. Give a whole number, {least} or more.")
    if speakers > limits.MAX_SOURCES:
        raise InputError(
            f"--speakers is {speakers}, but unroom takes at most {limits.MAX_SOURCES}. Measure in groups."
        )
    limits.check_rate("The signal", rate)
    if signal not in SIGNALS:
        raise InputError(f"There is no signal {signal!r}. Choose from: {', '.join(SIGNALS)}.")
    if not -120 <= level <= 0:
        raise InputError(f"--level is {level}. Give the peak in dBFS, from -120 to 0, as in --level=-18.")
    if duration is not None and not 0 < duration < math.inf:
        raise InputError(f"--duration is {duration}. Give a time in seconds above 0, or leave it out.")
    samples = None if duration is None else max(1, round(duration * rate))
    layout = Layout(
        int(speakers),
        count_taps(rir_length, rate),
        int(rate),
        samples,
        int(repeats),
        np.random.default_rng(seed),
    )
    return Audio(
        SIGNALS[signal](layout).astype(np.float32) * np.float32(10 ** (level / 20)), rate, "the played signal"
    )


def count_taps(rir_length: float, rate: int) -> int:
    if not isinstance(rir_length, Real) or not rir_length * rate >= LEAST_TAPS:
        raise InputError(
            f"--rir-length is {rir_length}. Give it in seconds, {LEAST_TAPS / rate:.2g} or more: about the "
            "room's reverberation time, which is 0.3 to 0.6 in a furnished room."
        )
    if rir_length > limits.MAX_RIR_SECONDS:
        raise InputError(
            f"--rir-length is {rir_length}. Give it in seconds, {limits.MAX_RIR_SECONDS} at most."
        )
    return round(rir_length * rate)
