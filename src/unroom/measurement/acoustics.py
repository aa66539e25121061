"""Room acoustic figures after ISO 3382-1, by Schroeder integration that allows for the noise floor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import decibels
from unroom.measurement.sync.alignment import ONSET

OCTAVES = (63, 125, 250, 500, 1000, 2000, 4000, 8000, 16000)
FILTER_ORDER = 4  # of the Butterworth prototype
RINGING_SECONDS = 0.15  # of the lowest octave's filter
RANGES = {"t20": (-5, -25), "t30": (-5, -35), "edt": (0, -10)}  # dB
HEADROOM = 5  # dB: a range must end this far above where the decay meets the noise or the response ends
DIRECT_SECONDS = 0.0025  # either side of the direct sound's peak


@dataclass(frozen=True)
class Decay:
    """The energy still to come at each sample from the onset, as far as it stands above the noise."""

    energy: NDArray
    rate: int

    @property
    def levels(self) -> NDArray:
        return decibels(self.energy / (self.energy[0] or 1))

    def time(self, top: float, bottom: float) -> float | None:
        """The seconds for 60 dB at the slope between two levels; None if the curve does not span them."""
        levels = self.levels
        fitted = np.flatnonzero((levels <= top) & (levels >= bottom))
        if levels[-1] > bottom - HEADROOM or len(fitted) < 3:
            return None
        slope = line_through(fitted / self.rate, levels[fitted])[0]
        return -60 / slope if slope < 0 else None

    def early_share(self, seconds: float) -> float | None:
        """The share of the energy that has arrived by then."""
        sample = round(seconds * self.rate)
        if self.energy[0] == 0 or (sample >= len(self.energy) and self.levels[-1] > -20):
            return None
        return float(1 - self.energy[min(sample, len(self.energy) - 1)] / self.energy[0])

    def clarity(self, seconds: float) -> float | None:
        """Early over late energy in dB; None if the late part is lost in the noise."""
        share = self.early_share(seconds)
        if share is None or share >= 1 or round(seconds * self.rate) >= len(self.energy):
            return None
        return float(decibels(share / (1 - share)))

    def figures(self) -> dict[str, float | None]:
        times = {f"{name}_s": self.time(*levels) for name, levels in RANGES.items()}
        return {
            **times,
            "c50_db": self.clarity(0.05),
            "c80_db": self.clarity(0.08),
            "d50": self.early_share(0.05),
        }


def line_through(x: NDArray, y: NDArray) -> tuple[float, float]:
    """The least-squares slope and intercept."""
    slope = (x - x.mean()) @ y / np.sum((x - x.mean()) ** 2)
    return float(slope), float(y.mean() - slope * x.mean())


def find_onset(power: NDArray) -> int:
    return int(np.argmax(power >= ONSET * power.max()))


def schroeder(power: NDArray, rate: int, onset: int | None = None, lowest_hz: float = 1000) -> Decay:
    """Integrate a squared response backwards from where it meets the noise.

    The noise is subtracted, and the energy beyond that point is added as if the decay went on.
    What precedes `onset`, such as a filter's ringing, counts as arriving with it.
    """
    onset = find_onset(power) if onset is None else onset
    tail = np.trim_zeros(power[onset:].astype(np.float64), "b")
    if not len(tail):
        return Decay(np.zeros(1), rate)
    end, noise, beyond = meet_noise(tail, round(rate * (0.005 + 4 / lowest_hz)))
    energy = np.cumsum((tail[:end] - noise)[::-1])[::-1] + beyond
    energy[0] += max(np.sum(power[max(onset - round(2 * rate / lowest_hz), 0) : onset] - noise), 0)
    return Decay(np.minimum.accumulate(np.maximum(energy, min(beyond, energy[0]))).clip(0), rate)


def meet_noise(power: NDArray, block: int) -> tuple[int, float, float]:
    """Lundeby et al. (1995): the sample where decay and noise cross, the noise's power, the energy beyond."""
    last_tenth = int(0.9 * len(power))
    noise, noise_start, line = power[last_tenth:].mean(), last_tenth, None
    for top in (np.inf, 30, 30, 30):  # dB over the noise: first the whole decay, then its late part
        count = len(power) // block
        levels = decibels(power[: count * block].reshape(count, block).mean(1) / noise)
        if count < 3:
            break
        peak = int(np.argmax(levels))
        first = peak + int(np.argmax(levels[peak:] <= top))
        last = first + int(np.argmax(np.append(levels[first:], 0) < 7))
        if last - first < 3:
            break
        slope, intercept = line_through((np.arange(first, last) + 0.5) * block, levels[first:last])
        if slope >= 0:
            break
        line = slope, intercept + float(decibels(noise))
        noise_start = int(np.clip(-(intercept + 10) / slope, 0, last_tenth))
        noise, block = power[noise_start:].mean(), max(block, int(-2 / slope))
    if line is None:  # no decay to follow: the last tenth stands in for what is missing
        return len(power), 0.0, float(power[last_tenth:].sum())
    slope, intercept = line
    has_floor = noise_start < last_tenth
    end = int(np.clip((decibels(noise) - intercept) / slope, 1, len(power)))
    return end, float(noise) * has_floor, 10 ** ((intercept + slope * end) / 10) * -10 / (slope * np.log(10))


def octave_bands(response: NDArray, rate: int) -> dict[int, NDArray]:
    """The response in each octave under half the rate, with no delay, and `RINGING_SECONDS` before it."""
    lead = round(RINGING_SECONDS * rate)
    size = fft.next_fast_len(len(response) + 2 * lead, real=True)
    spectrum = fft.rfft(np.pad(response.astype(np.float64), (lead, 0)), size)
    hertz, bands = np.maximum(fft.rfftfreq(size, 1 / rate), 1e-3), {}
    for nominal in OCTAVES:
        centre = 1000 * 10 ** (0.3 * round(np.log2(nominal / 1000)))  # IEC 61260
        if centre * 2**0.5 <= rate / 2:
            detuning = (hertz / centre - centre / hertz) * 2**0.5
            gain = (1 + detuning ** (2 * FILTER_ORDER)) ** -0.5
            bands[nominal] = fft.irfft(spectrum * gain, size)[: lead + len(response)]
    return bands


def describe(response: NDArray, rate: int) -> dict:
    """One response's figures: `broadband`, with the DRR, and `octaves`. What cannot be told is None."""
    response = np.trim_zeros(response, "b") if response.any() else response
    power = response.astype(np.float64) ** 2
    onset, reach = find_onset(power), round(DIRECT_SECONDS * rate)
    decay = schroeder(power, rate, onset)
    direct_ends = (int(np.argmax(power[onset : onset + 2 * reach + 1])) + reach) / rate
    lead = round(RINGING_SECONDS * rate)
    return {
        "onset_s": onset / rate if response.any() else None,
        "broadband": {**decay.figures(), "drr_db": decay.clarity(direct_ends)},
        "octaves": {
            str(centre): schroeder(band**2, rate, lead + onset, centre / 2**0.5).figures()
            for centre, band in octave_bands(response, rate).items()
        },
    }


def reverberation_time(responses: NDArray, rate: int) -> float | None:
    """Of responses (..., tap) together: T30, or as much of its range as the decay allows."""
    power = np.sum(responses.reshape(-1, responses.shape[-1]).astype(np.float64) ** 2, 0)
    decay = schroeder(power, rate)
    return decay.time(*RANGES["t30"]) or decay.time(*RANGES["t20"]) or decay.time(-5, -15)
