"""Small scenes for the tests of dereverberation."""

import numpy as np
from scipy.signal import oaconvolve

from unroom.evaluation.voices import RATE, voices


def speech(seconds):
    return voices()[1:4].ravel()[: round(seconds * RATE)]


def in_room(dry, mics, *, rt60=0.5, seed=0, rate=RATE):
    """(mic, sample): the direct sound at a gain of 1, as much reverberation after it, and faint noise."""
    rng, t = np.random.default_rng(seed), np.arange(round(rt60 * rate)) / rate
    rirs = rng.normal(size=(mics, len(t))) * 10 ** (-3 * t / rt60) * (t > 0.02)
    rirs /= np.linalg.norm(rirs, axis=1, keepdims=True)
    rirs[:, 0] = 1
    wet = oaconvolve(rirs, dry[None], axes=1)[:, : len(dry)]
    return (wet + 0.003 * dry.std() * rng.normal(size=wet.shape)).astype(np.float32)


def notes(seconds):
    """Harmonic notes of 1.5 s, with 0.5 s between them."""
    t = np.arange(round(seconds * RATE)) / RATE
    hertz, into = 220 * 1.25 ** (t // 2 % 4), t % 2
    envelope = np.clip(np.minimum(into, 1.5 - into) / 0.02, 0, 1)
    return 0.03 * envelope * sum(np.sin(2 * np.pi * k * hertz * into) / k for k in range(1, 9))


def snr(truth, found):
    return 10 * np.log10(np.sum(np.square(truth, dtype=float)) / (np.sum((truth - found) ** 2.0) + 1e-40))


def level_db(found, heard):
    return 20 * np.log10(found.std() / heard.std())
