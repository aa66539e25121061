"""Simulated takes of a talker, or another sound, close to the first microphone."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from prior_training import sounds
from prior_training.rooms import LEAD, Hall, Seat, directions
from prior_training.sounds import RATE, Voices, unit, wander
from unroom.dsp.smoothing import across
from unroom.dsp.spectra import power
from unroom.dsp.stft import Stft
from unroom.evaluation.scenes import moving_image, scaled_below
from unroom.evaluation.shoebox import SPEED_OF_SOUND

NOT_SPEECH, WHISPERS = 0.18, 0.05  # shares of the near sounds: more spare those, at a cost to voices


def whispered(rng: np.random.Generator, voice: NDArray) -> NDArray:
    """Noise with the voice's spectral envelope."""
    stft = Stft(256, 128)
    V, N = stft.analyse(np.array([voice, rng.standard_normal(len(voice), np.float32)]))
    hissed = stft.synthesise(N * np.sqrt(across(power(V), 2)), len(voice))
    return sounds.coloured(rng, hissed, rng.uniform(0, 5), 1)


def near_sound(rng: np.random.Generator, voices: Voices, length: int) -> NDArray:
    """Mostly a voice, which may pause, and may bring its breath along."""
    if rng.random() < NOT_SPEECH:
        return sounds.other_sound(rng, length)
    voice = sounds.speech(rng, voices, length)
    if rng.random() < WHISPERS:
        voice = whispered(rng, voice)
    talking = np.clip(8 * (wander(rng, 1.2, length) + rng.uniform(0, 3)), 0, 1)
    voice = unit(voice * talking) if talking.mean() > 0.4 else voice
    if rng.random() < 0.3:
        breath = rng.standard_normal(length) * 2 ** wander(rng, 5, length)
        voice += sounds.coloured(rng, breath, rng.uniform(-30, -5), 4) * 10 ** (-rng.uniform(10, 40) / 20)
    return voice


def far_sound(rng: np.random.Generator, voices: Voices, length: int) -> NDArray:
    kind = rng.random()
    if kind < 0.35:
        return sounds.speech(rng, voices, length)
    if kind < 0.5:
        return sounds.other_sound(rng, length)
    hiss = rng.standard_normal(length) * np.exp(rng.uniform(0, 0.6) * wander(rng, 30 ** rng.random(), length))
    hiss = sounds.coloured(rng, hiss, rng.uniform(-5, 2), rng.uniform(1, 6))
    return unit(sounds.clatter(rng, length) + rng.uniform(0.1, 1) * hiss) if kind < 0.7 else hiss


def heard(rng: np.random.Generator, hall: Hall, dry: NDArray, path: NDArray, critical: float) -> NDArray:
    """The image (mic, sample) of a sound that moves along `path` (stop, 3), in metres.

    Its direct sound is a spherical wave, as strong as its echoes at the `critical` distance. A head or a
    case may shade the microphones but the nearest from its treble.
    """
    seat = Seat(rng, hall, 0, 0)
    seat.gains[:, 0] = 0
    rirs = np.stack([seat.rirs(place - path[0]) for place in path], axis=1) / critical
    metres = np.linalg.norm(hall.mics[:, None] - path, axis=-1, keepdims=True).clip(0.01)
    hertz, further = fft.rfftfreq(4 * LEAD, 1 / RATE), metres - metres.min(0)
    delays = LEAD / RATE + (further - further.max() / 2) / SPEED_OF_SOUND
    shade = 1 + hall.shadow * rng.random() * (further > 0) * hertz / 3000
    rirs[..., : 4 * LEAD] += fft.irfft(np.exp(-2j * np.pi * hertz * delays) / (metres * shade))
    return moving_image(dry, rirs)[:, : len(dry)]


def near_scene(rng: np.random.Generator, voices: Voices, length: int) -> tuple[NDArray, NDArray]:
    """The images (mic, sample) of the near sound and of the rest. Their sum has an RMS of about 1."""
    count = rng.choice([2, 2, 2, 2, 2, 2, 2, 3, 4, 6])
    spacing, ahead = np.clip(rng.lognormal(np.log(0.12), 0.6), 0.02, 0.7), directions(rng, 1)
    others = directions(rng, count - 1) - 1.5 * ahead
    others *= spacing * rng.uniform(0.8, 1.3, (count - 1, 1)) / np.linalg.norm(others, axis=1, keepdims=True)
    mics = np.concatenate([np.zeros((1, 3)), others])
    mics -= mics.mean(0)
    rt60 = np.exp(rng.uniform(np.log(0.12), np.log(0.7))) * np.array([1.1, 1, rng.uniform(0.6, 1)])
    hall = Hall(
        mics, rng.choice([0, 0, rng.uniform(0.2, 0.8)]), 200 * rt60[1] * 2 ** rng.uniform(-1, 1), rt60
    )
    critical, start = rng.uniform(0.4, 1.4), spacing * min(rng.lognormal(np.log(0.42), 0.6), 1.2)
    metres = np.linspace(start, start * rng.lognormal(0, 0.8), 5 if rng.random() < 0.25 else 1)
    path = mics[0] + ahead * metres.clip(0.01, 0.3)[:, None]
    near = heard(rng, hall, near_sound(rng, voices, length), path, critical)

    rest = rng.standard_normal(near.shape) * rng.uniform(0.7, 1.4, (count, 1)) * 10 ** -rng.uniform(0.7, 2.5)
    for _ in range(rng.choice([0, 1, 1, 2, 3, 3, 4, 4])):
        place = directions(rng, 1) * (spacing + rng.uniform(0.5, 3))
        rest += unit(heard(rng, hall, far_sound(rng, voices, length), place, critical)) * rng.lognormal(
            0, 0.4
        )
    if spacing > 0.2 and rng.random() < 0.3:  # somebody else is close to another microphone
        place = mics[1:2] + directions(rng, 1) * spacing * rng.uniform(0.2, 0.5)
        rest = unit(rest) + 3 * unit(heard(rng, hall, sounds.speech(rng, voices, length), place, critical))
    rest = scaled_below(rest, near, rng.uniform(-4, 18) if rng.random() < 0.87 else rng.uniform(18, 60))
    if rng.random() < 0.06:  # the talker only listens, from some moment on
        near[:, max(rng.integers(-length // 2, length // 2), 0) :] = 0
    scale = (near + rest).std()
    return near / scale, rest / scale
