"""The classical estimators: spectral division and MLS, each on the average of the repeats."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import power
from unroom.errors import InputError
from unroom.measurement.estimators.problem import Problem
from unroom.methods import require_within
from unroom.take import window


@dataclass(frozen=True)
class DivisionOptions:
    floor_db: float = -50.0  # frequencies played this far below the mean power are damped, not boosted

    def __post_init__(self) -> None:
        require_within("floor_db", self.floor_db, -300, 0)


@dataclass(frozen=True)
class MlsOptions:
    pass


def fold(signals: NDArray, period: int) -> NDArray:
    """The sum of all stretches of that length. Folded, a convolution becomes a circular one."""
    count = -(-signals.shape[-1] // period)
    return window(signals, 0, count * period).reshape(len(signals), count, period).sum(1, np.float64)


def divide(heard: NDArray, played: NDArray, taps: int, floor: float) -> NDArray:
    """Circular deconvolution of each microphone by each loudspeaker, cut to its first `taps` taps."""
    size, spectra = heard.shape[-1], fft.rfft(heard)
    responses = []
    for signal in fft.rfft(played):
        inverse = signal.conj() / (power(signal) + floor * power(signal).mean())
        responses.append(fft.irfft(spectra * inverse, size)[:, :taps].copy())
    return np.stack(responses, 1)


def division(problem: Problem, options: DivisionOptions) -> NDArray:
    """X / S. A rising sweep's harmonics land before tap 0, so the cut removes them."""
    signals, heard = problem.played.signals, problem.mended_take()
    period = problem.played.period or fft.next_fast_len(heard.shape[1] + signals.shape[1], real=True)
    return divide(fold(heard, period), fold(signals, period), problem.taps, 10 ** (options.floor_db / 10))


def mls(problem: Problem, options: MlsOptions) -> NDArray:
    """Circular deconvolution of the whole periods that were recorded in the steady state."""
    signals, heard = problem.played.signals, problem.mended_take()
    period = mls_period(signals[0])
    first = problem.taps - 1
    count = (min(signals.shape[1], heard.shape[1]) - first) // period
    # With no whole period in the steady state, a bare one and its decay fold into one.
    steady = np.s_[:, first : first + count * period] if count > 0 else np.s_[:]
    responses = divide(fold(heard[steady], period), fold(signals[steady], period), period, 0.0)
    # A sequence has next to nothing at 0 Hz, so the recorder's offset comes out as a large one.
    return (responses - np.median(responses, -1, keepdims=True))[..., : problem.taps]


def mls_period(signal: NDArray) -> int:
    """The 2^d - 1 over which the signal has a flat spectrum, as only a maximum length sequence does."""
    for order in range(int(np.log2(len(signal) + 1)), 3, -1):
        spectrum = power(fft.rfft(signal[: 2**order - 1]))[1:]
        if spectrum.std() < 0.05 * spectrum.mean() and np.abs(signal).min() > 0.9:
            return 2**order - 1
    raise InputError(
        "The method mls needs a maximum length sequence at the recording's rate, and the played file is not "
        "one. Play a file from `unroom excite --signal mls`, or leave out --method."
    )
