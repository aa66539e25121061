"""Small scenes for the tests of separation without a room. Images are (source, mic, sample)."""

from functools import cache

import numpy as np

from unroom import Audio
from unroom.dsp.convolution import convolve
from unroom.evaluation.shoebox import arc, shoebox
from unroom.evaluation.voices import RATE, voices

SIZE, CENTRE = (4.4, 3.6, 2.5), np.array([2.1, 1.6, 1.4])


def line(count, spacing):
    return CENTRE + np.outer(np.arange(count) - (count - 1) / 2, [spacing, 0, 0])


def heard(dry, mics, seats, rt60=0.15):
    rirs = shoebox(SIZE, rt60, mics, seats, RATE).rirs
    return convolve(dry[:, None], rirs.swapaxes(0, 1))[..., : dry.shape[1]].astype(np.float32)


@cache
def call(mics=2, seconds=4):
    """A mouth 4 cm from the first microphone, and 5 dB below it two distant talkers and a hiss."""
    array = line(mics, 0.1)
    seats = [array[0] - [0.04, 0, 0], *arc(CENTRE, 1.4, [50, 200])]
    near, *far = heard(voices(3)[:, : seconds * RATE], array, seats)
    rest = sum(far) / sum(far).std() + 0.1 * np.random.default_rng(0).standard_normal(near.shape)
    images = np.array([near / near.std(), 0.56 * rest], np.float32) * 0.03
    images.flags.writeable = False
    return images


@cache
def meeting(talkers, mics=2, spacing=0.2, seconds=5):
    """The talkers sit in order from the first microphone's side."""
    seats = arc(CENTRE, 1.2, np.linspace(140, 40, talkers))
    images = heard(voices(talkers)[:, : seconds * RATE], line(mics, spacing), seats)
    images.flags.writeable = False
    return images


def audio(samples, rate=RATE):
    return Audio(samples, rate, "take.wav")


def tracks(separation):
    return np.array([track.samples for track in separation.sources.values()])


def snr(truth, found):
    """In dB, for each (..., mic, sample)."""
    error = np.square(truth - found, dtype=float).sum((-2, -1)) + 1e-30
    return 10 * np.log10(np.square(truth, dtype=float).sum((-2, -1)) / error)


def assert_resumes(plan):
    blocks = list(plan.blocks(0))
    assert len(blocks) > 1
    again = list(plan.blocks(blocks[0][0].shape[1]))
    assert len(again) == len(blocks) - 1
    for first, second in zip(blocks[1:], again, strict=True):
        assert all(track.dtype == np.float32 for track in first)
        np.testing.assert_array_equal(first, second)
    assert not list(plan.blocks(plan.take.length))
