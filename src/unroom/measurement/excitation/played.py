"""What a played file is made of, found from the file alone."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.resample import resample
from unroom.dsp.spectra import power
from unroom.errors import InputError
from unroom.measurement.bayes.noise import noise_transform
from unroom.take import Take

UNUSED = 1e-3  # a channel or a leading stretch this far below the peak is silence or dither
SAME = 0.999  # channels that correlate this well are one signal
ECHO = 0.4  # a correlation this high is a shifted copy: two repeats reach 0.5
SHORTEST_SHIFT = 0.01  # seconds; nearer than that, any narrow band resembles itself


@dataclass(frozen=True)
class Played:
    """The distinct signals of a played file, at the recording's rate, without the silence around them."""

    signals: NDArray  # (loudspeaker, sample), with a peak of 1
    peak: float
    lead: int  # the samples of silence that were cut from the start
    trail: int  # and from the end
    numbers: tuple[int, ...]  # each signal's channel in the file, from 1
    spacing: int | None  # the shortest shift that turns a signal into one of them: responses must be shorter
    period: int | None  # of its repeats
    warnings: tuple[str, ...]


def analyse_played(played: Take, rate: int) -> Played:
    samples = played.segment(0, played.length)
    peak = float(np.abs(samples).max(initial=0))
    if peak == 0:
        raise InputError(f"{played.name} is silent. Give the file that the loudspeakers played.")
    signals = samples / peak
    channels, warnings = distinct_channels(signals, played.name)
    signals = resample(signals[channels], played.rate, rate)
    sounding = np.flatnonzero(np.abs(signals).max(0) > UNUSED**2)
    lead, trail = int(sounding[0]), signals.shape[1] - 1 - int(sounding[-1])
    signals = np.ascontiguousarray(signals[:, sounding[0] : sounding[-1] + 1], np.float32)
    spacing, period = find_copies(signals, rate)
    numbers = tuple(channel + 1 for channel in channels)
    return Played(signals, peak, lead, trail, numbers, spacing, period, warnings)


def distinct_channels(signals: NDArray, name: str) -> tuple[list[int], tuple[str, ...]]:
    """The channels that are neither silent nor a copy of an earlier one."""
    gram = (signals @ signals.T).astype(np.float64)
    channels: list[int] = []
    warnings = []
    for n, signal in enumerate(signals):
        twins = [k for k in channels if gram[n, k] ** 2 > SAME * gram[n, n] * gram[k, k]]
        if np.abs(signal).max() < UNUSED:
            warnings.append(f"Channel {n + 1} of {name} is silent, so the room has no loudspeaker {n + 1}.")
        elif twins:
            warnings.append(
                f"Channels {twins[0] + 1} and {n + 1} of {name} are the same signal, so their loudspeakers "
                "are measured as one. To tell them apart, play a file from `unroom excite`."
            )
        else:
            channels.append(n)
    return channels, tuple(warnings)


def flattening_gains(signals: NDArray, rate: int, size: int, depth: float = 1e-4) -> NDArray:
    """The gain per bin of an FFT of `size` that flattens the mean spectrum, down to `depth` of its peak."""
    stft = noise_transform(rate)
    level = sum(power(stft.analyse(signal)).sum(0) for signal in signals) + np.float32(1e-30)
    level = level / level.max()
    gain = np.sqrt(level) / (level + depth)
    return np.interp(fft.rfftfreq(size), fft.rfftfreq(stft.frame), gain).astype(np.float32)


def find_copies(signals: NDArray, rate: int) -> tuple[int | None, int | None]:
    """The spacing and the period of `Played`, from the whitened correlations."""
    samples, shortest = signals.shape[1], round(SHORTEST_SHIFT * rate)
    if samples <= shortest:
        return None, None
    size = fft.next_fast_len(2 * samples, real=True)
    spectra = fft.rfft(signals, size)
    spectra *= flattening_gains(signals, rate, size)
    spectra[:, size // 4 :] = 0  # a shift of half a sample, as after resampling, decorrelates the top
    everything, own = spectra.sum(0), fft.irfft(power(spectra).sum(0), size)
    shifts = []
    for spectrum in spectra:
        match = np.abs(fft.irfft(everything * spectrum.conj(), size))
        shifts += first_echo(np.maximum(match[:samples], np.roll(match[::-1], 1)[:samples]), shortest)
    return min(shifts, default=None), min(first_echo(own[:samples], shortest), default=None)


def first_echo(correlation: NDArray, shortest: int) -> list[int]:
    """The lag of the first high peak from `shortest` on, if there is one."""
    high = shortest + np.flatnonzero(correlation[shortest:] > ECHO * correlation[0])
    return [int(lag + np.argmax(correlation[lag : lag + shortest])) for lag in high[:1]]
