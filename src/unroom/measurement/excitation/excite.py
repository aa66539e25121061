"""The signal to play, from what the user asks for."""

import math
from numbers import Integral, Real

import numpy as np

from unroom import limits
from unroom.audio import Audio
from unroom.errors import InputError
from unroom.measurement.excitation.signals import SIGNALS, SignalSpec

DEFAULT_SIGNAL = "noise"
DEFAULT_LEVEL = -12.0  # dBFS at the peaks
LEAST_TAPS = 16  # a shorter response is surely a mistake in the unit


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
    spec = SignalSpec(
        int(speakers),
        count_taps(rir_length, rate),
        int(rate),
        samples,
        int(repeats),
        np.random.default_rng(seed),
    )
    return Audio(
        SIGNALS[signal](spec).astype(np.float32) * np.float32(10 ** (level / 20)),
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
