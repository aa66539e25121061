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
class Request:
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


def noise(request: Request) -> NDArray:
    """Noise of an even spectrum and low peaks, in which the loudspeakers barely disturb each other.

    All play one random multisine, each shifted by its share of the length, so that their responses do not
    overlap in a correlation. A random delay per frequency keeps the channels from being copies, which a
    recording that starts late could not tell apart. A short signal has no room for shifts.
    """
    samples, speakers, rng = request.noise_length(), request.speakers, request.rng
    hertz = fft.rfftfreq(samples, 1 / request.rate)
    shape = np.sqrt((1 + BASS_HZ / (hertz + 2 * LOWEST_HZ)) * hertz**4 / (hertz**4 + LOWEST_HZ**4))
    common, signals = rng.random(len(hertz)), np.empty((speakers, samples), np.float32)
    for n, signal in enumerate(signals):
        delays = (n + np.interp(hertz, np.linspace(0, hertz[-1], 256), rng.uniform(0, 0.2, 256))) / speakers
        cycles = common - np.cumsum(delays) if samples >= 2 * request.critical else rng.random(len(hertz))
        wave = fft.irfft(shape * np.exp(2j * np.pi * cycles), samples)
        signal[:] = np.clip(wave / (CREST * wave.std()), -1, 1)
    return np.tile(signals, request.repeats)


def bernoulli(request: Request) -> NDArray:
    return np.tile(
        request.rng.choice(np.array([-1, 1], np.float32), (request.speakers, request.noise_length())),
        request.repeats,
    )


def uniform(request: Request) -> NDArray:
    return np.tile(request.rng.uniform(-1, 1, (request.speakers, request.noise_length())), request.repeats)


def mls(request: Request) -> NDArray:
    """One maximum length sequence, shifted for each loudspeaker, with a response's length either side."""
    from scipy.signal import max_len_seq

    shortest = 2 ** request.critical.bit_length() - 1
    samples = request.length(shortest + 2 * request.taps, least=shortest + 2 * request.taps)
    sequence = 1 - 2 * max_len_seq((samples - 2 * request.taps + 1).bit_length() - 1)[0]
    times = np.arange(-request.taps, request.repeats * len(sequence) + request.taps)
    shift = len(sequence) // request.speakers
    return np.array([sequence[(times - n * shift) % len(sequence)] for n in range(request.speakers)])


def in_turn(request: Request, burst: NDArray, spacing: int) -> NDArray:
    """`burst` from one loudspeaker after the other, then silence for the last response."""
    period = max(request.speakers * spacing, len(burst))
    last = (request.repeats - 1) * period + (request.speakers - 1) * spacing
    signals = np.zeros((request.speakers, last + max(len(burst) + request.taps - 1, spacing)), np.float32)
    for repeat, n in np.ndindex(request.repeats, request.speakers):
        signals[n, repeat * period + n * spacing :][: len(burst)] = burst
    return signals


def dirac(request: Request) -> NDArray:
    return in_turn(
        request, np.ones(1), request.length(request.critical, request.critical) // request.speakers
    )


def sweep(samples: int, rate: int, exponential: bool) -> NDArray:
    """A sine that rises from `LOWEST_HZ` to half the rate, faded in and out."""
    progress, low, high = np.arange(samples) / samples, LOWEST_HZ, rate / 2
    if exponential:
        cycles = low * np.expm1(progress * np.log(high / low)) / np.log(high / low)
    else:
        cycles = low * progress + (high - low) * progress**2 / 2
    fade = np.minimum(progress / FADE_SECONDS, (1 - progress) / (FADE_SECONDS / 10)) * samples / rate
    return np.sin(2 * np.pi * cycles * samples / rate) * np.sin(np.pi / 2 * np.minimum(fade, 1))


def successive_sweeps(request: Request, *, exponential: bool) -> NDArray:
    usual, least = (
        request.critical + request.speakers * seconds * request.rate
        for seconds in (SWEEP_SECONDS, SHORTEST_SECONDS)
    )
    spacing = request.length(usual, least) // request.speakers
    return in_turn(request, sweep(spacing - request.taps, request.rate, exponential), spacing)


def overlapped_sweeps(request: Request, *, exponential: bool) -> NDArray:
    usual, least = (
        request.critical + seconds * request.rate for seconds in (SWEEP_SECONDS, SHORTEST_SECONDS)
    )
    samples = request.length(usual, least) - request.critical + 1
    return in_turn(request, sweep(samples, request.rate, exponential), request.taps)


SIGNALS: dict[str, Callable[[Request], NDArray]] = {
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
    """Make the signal to play for `measure`.

    Parameters
    ----------
    speakers : int
        How many loudspeakers play at once.
    rate : int
        The sample rate in Hz.
    rir_length : float
        The seconds of response to measure: about the room's reverberation time.
    signal : str, optional
        noise (the default), bernoulli, uniform, mls, dirac, sweep, linear-sweep, overlapped-sweep or
        overlapped-linear-sweep.
    duration : float, optional
        The seconds of one repeat. Noise lasts 2.5 times `speakers * rir_length` by default, and 3 s at least.
    repeats : int, optional
        How many times the signal is played.
    level : float, optional
        The peak in dBFS.
    seed : int, optional
        Another number gives another noise.

    Returns
    -------
    Audio
        A channel per loudspeaker.

    Examples
    --------
    >>> import unroom
    >>> unroom.excite(speakers=2, rate=16000, rir_length=0.3).samples.shape
    (2, 48000)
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
    request = Request(
        int(speakers),
        count_taps(rir_length, rate),
        int(rate),
        samples,
        int(repeats),
        np.random.default_rng(seed),
    )
    return Audio(
        SIGNALS[signal](request).astype(np.float32) * np.float32(10 ** (level / 20)),
        rate,
        "the played signal",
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
