"""Small seeded scenes for the tests of separation with a known room."""

import numpy as np

from unroom import Audio, Room, separate
from unroom.dsp.convolution import convolve
from unroom.dsp.resample import resample
from unroom.evaluation.voices import voices

RATE = 8000


def random_rirs(mics, sources, seed=0, rate=RATE):
    """A direct path after 5 ms or so, then noise that falls by 60 dB in 0.25 s."""
    rng, taps = np.random.default_rng(seed), rate // 5
    rirs = rng.normal(size=(mics, sources, taps)) * 10 ** (-12 * np.arange(taps) / rate) * 6 / np.sqrt(rate)
    rirs[..., : rate // 200 + 4] = 0
    for mic, source in np.ndindex(mics, sources):
        rirs[mic, source, rate // 200 + rng.integers(4)] = rng.uniform(0.5, 1)
    return rirs


def talkers(count, seconds=2.5, rate=RATE):
    """They stop 0.25 s before the end, so that a take holds all their reverberation."""
    dry = resample(voices(count), 16000, rate)
    return np.pad(np.array([np.resize(row, round(seconds * rate)) for row in dry]), ((0, 0), (0, rate // 4)))


def heard(dry, rirs):
    return convolve(dry, rirs).sum(1)[:, : dry.shape[1]]


def run(mixture, rirs, rate=RATE, **arguments):
    """The dry tracks as one array, and the whole result."""
    result = separate(Audio(mixture, rate), Room(rirs, rate), **{"workers": 1, **arguments})
    return np.concatenate([audio.samples for audio in result.sources.values()]), result
