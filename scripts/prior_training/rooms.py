"""Random rooms as clouds of rays, which cost far less than image sources and vary more than shoeboxes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from prior_training.sounds import RATE, wander
from unroom.evaluation.scenes import moving_image
from unroom.evaluation.shoebox import SPEED_OF_SOUND

OVERSAMPLING = 4
LEAD = 48  # taps before the direct sound reaches the array's centre
MOST_RAYS = 9000  # a second, beyond which a tail sounds no denser
BAND_HZ = (250, 1500, 6000)  # each has its own decay and level
POSE_SPACING = 0.012  # m


def directions(rng: np.random.Generator, count: int) -> NDArray:
    vectors = rng.normal(size=(count, 3)) * [1, 1, 0.6]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@dataclass(frozen=True)
class Hall:
    mics: NDArray  # (mic, 3), in metres from the array's centre
    shadow: float  # from 0 for omnidirectional microphones to about 1 for ears
    volume: float  # m^3
    rt60: NDArray  # (band,)

    @classmethod
    def draw(cls, rng: np.random.Generator, mics: int, longest: float) -> "Hall":
        angles = 2 * np.pi * (np.arange(mics) + rng.uniform(-0.15, 0.15, mics)) / mics
        ring = rng.uniform(0.04, 0.16) * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        rt60 = np.exp(rng.uniform(np.log(0.25), np.log(longest)))
        bands = rt60 * np.array([rng.uniform(0.85, 1.3), 1, rng.uniform(0.5, 1)])
        return cls(ring, rng.choice([0, 0, rng.uniform(0.3, 1)]), 250 * rt60 * 3 ** rng.uniform(-1, 1), bands)


class Seat:
    """A talker's rays. The first is the direct sound, and the rest arrive ever more densely."""

    def __init__(self, rng: np.random.Generator, hall: Hall, azimuth: float, direct_db: float) -> None:
        self.hall, self.taps = hall, int(min(0.85 * hall.rt60.max(), 1.2) * RATE)
        times = np.arange(RATE // 1000, self.taps - 3 * LEAD) / RATE
        density = np.minimum(4 * np.pi * SPEED_OF_SOUND**3 * (times + 0.006) ** 2 / hall.volume, MOST_RAYS)
        arrives = rng.random(len(times)) < density / RATE
        count = arrives.sum()
        times = times[arrives] + rng.random(count) / RATE
        echoes = (
            rng.uniform(0.4, 1, count) / np.sqrt(density[arrives]) * 10 ** (-3 * times / hall.rt60[:, None])
        )
        echoes *= np.where(times < 0.012, 1, rng.choice([-1, 1], count))
        levels_db = -direct_db + np.array([rng.uniform(-1, 3), 0, rng.uniform(-5, 1)])
        echoes *= (10 ** (levels_db / 20) / np.linalg.norm(echoes, axis=1))[:, None]
        self.times, self.gains = np.append(0, times), np.pad(echoes.clip(-0.8, 0.8), ((0, 0), (1, 0)))
        self.gains[:, 0] = 1
        self.arriving, self.leaving = directions(rng, count + 1), directions(rng, count + 1)
        self.arriving[0] = np.cos(azimuth), np.sin(azimuth), 0

    def rirs(self, shift: NDArray, turn: float = 0, rays: int | None = None) -> NDArray:
        """(mic, tap) for a mouth `shift` metres off the seat. A `turn` changes the echoes' treble."""
        mics, size = self.hall.mics, fft.next_fast_len(self.taps if rays is None else 4 * LEAD, real=True)
        toward = mics @ self.arriving[:rays].T
        delays = self.times[:rays] - (toward + self.leaving[:rays] @ shift) / SPEED_OF_SOUND
        places = np.rint(OVERSAMPLING * (LEAD + RATE * delays)).astype(int)
        facing = self.hall.shadow * toward / np.linalg.norm(mics, axis=1, keepdims=True)
        treble = (1 + 0.7 * facing) * (1 + turn * self.leaving[:rays, 0] * (self.times[:rays] > 0))
        hertz, spectra = fft.rfftfreq(size, 1 / RATE), 0
        for gains, band, aim in zip(self.gains[:, :rays], np.eye(3), (0, 0.6, 1), strict=True):
            weights = gains * (1 + aim * (treble - 1))
            trains = [np.bincount(*ray, OVERSAMPLING * size) for ray in zip(places, weights, strict=True)]
            spectrum = fft.rfft(np.array(trains, np.float32))[:, : len(hertz)]
            spectra += spectrum * np.interp(hertz, BAND_HZ, band) * np.minimum((RATE / 2 - hertz) / 300, 1)
        return fft.irfft(spectra, size).astype(np.float32)

    def heard(
        self, rng: np.random.Generator, dry: NDArray, off_mark: float, sway: float
    ) -> tuple[NDArray, ...]:
        """The whole sound (mic, sample) of a talker who sways, and the direct sound at the first one."""
        steps = int(np.ceil(sway / POSE_SPACING))
        aside, along = directions(rng, 2)
        poses = [
            (off_mark * aside + sway * k * along, 10 * sway * k) for k in np.linspace(-1, 1, 2 * steps + 1)
        ]
        course = steps * (1 + np.tanh(0.7 * wander(rng, rng.uniform(0.3, 0.8), len(dry))))
        whole = np.stack([self.rirs(*pose) for pose in poses], axis=1)
        direct = np.stack([self.rirs(*pose, rays=1)[:1] for pose in poses], axis=1)
        return moving_image(dry, whole, course)[:, : len(dry)], moving_image(dry, direct, course)[
            0, : len(dry)
        ]


def diffuse(rng: np.random.Generator, hall: Hall, sounds: list[NDArray]) -> NDArray:
    """Distant `sounds` at the microphones, at an RMS of 1."""
    total = sum(Seat(rng, hall, rng.uniform(0, 7), -10).heard(rng, sound, 0, 0)[0] for sound in sounds)
    return total / total.std()
