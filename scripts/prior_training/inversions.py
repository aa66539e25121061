"""Random takes in known rooms, on which exact inversion is under way."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import soxr
from numpy.typing import NDArray
from scipy import fft, signal

from prior_training import sounds
from prior_training.rooms import Hall, Seat
from prior_training.sounds import Voices
from unroom.dsp.convolution import convolve
from unroom.separation.known_room.exact import adaptive
from unroom.separation.known_room.exact.posterior import Posterior
from unroom.separation.known_room.trust import assess

RATE = 8000  # holds all that the network hears, at half the cost
SECONDS = 2.6
SOURCES_AND_MICS = ((3, 2),) * 8 + ((4, 2),) * 3 + ((5, 2), (5, 2), (2, 2), (2, 1), (4, 3), (3, 3), (1, 1))


@dataclass
class Inversion:
    posterior: Posterior
    truth: NDArray  # (source, frame, bin), with zeros in the frames that do not count
    counted: NDArray  # (frame,)


class Options(adaptive.Options):
    def uses_network(self, rirs: NDArray) -> bool:
        return True


def halved(x: NDArray) -> NDArray:
    return soxr.resample(x.T, sounds.RATE, RATE).T


def draw_rirs(rng: np.random.Generator, sources: int, mics: int) -> NDArray:
    """(mic, source, tap), through loudspeakers that have a colour and may lack bass."""
    hall = Hall.draw(rng, mics, 0.8)
    hall = replace(hall, mics=hall.mics * rng.choice([0.3, 1, 1, 1, 3]), rt60=hall.rt60 * rng.uniform(0.5, 1))
    azimuths = (1 + (mics > 2)) * np.pi * (np.arange(sources) + rng.uniform(0.2, 0.8, sources)) / sources
    direct_db = rng.triangular(-8, 2, 14) if rng.random() < 0.93 else 40
    seats = [Seat(rng, hall, azimuth, direct_db + rng.uniform(-2, 2)) for azimuth in azimuths]
    rirs = np.stack([halved(seat.rirs(np.zeros(3))) for seat in seats], axis=1)
    octaves = np.log2(fft.rfftfreq(64, 1 / RATE) / 100 + 1)
    colour = signal.firwin2(65, np.linspace(0, 1, 33), 10 ** (sounds.ripples(rng, octaves) * 3 / 20))
    rirs = signal.lfilter(colour, 1, rirs)
    if rng.random() < 0.6:
        rirs = signal.sosfilt(signal.butter(2, rng.uniform(30, 160), "high", fs=RATE, output="sos"), rirs)
    return (rirs / np.linalg.norm(rirs, axis=(0, 2), keepdims=True)).astype(np.float32)


def draw_source(rng: np.random.Generator, voices: Voices, speech: bool) -> NDArray:
    length = round(SECONDS * sounds.RATE)
    dry = sounds.speech(rng, voices, length) if speech else sounds.other_sound(rng, length)
    if rng.random() < 0.5:  # the rumble of a close microphone, steady or with the breath
        swell = np.exp(rng.choice([0, 1.2]) * sounds.wander(rng, 10, length))
        rumble = sounds.coloured(rng, swell * rng.standard_normal(length), rng.uniform(-70, -20), 4)
        dry += rumble * 10 ** rng.uniform(-2.2, -0.6)
    if rng.random() < 0.12:  # its hum
        turns = rng.choice([50, 60, 100, 120]) * np.arange(length) / sounds.RATE + rng.random()
        dry += np.sin(2 * np.pi * turns) * 10 ** rng.uniform(-2.2, -0.8)
    if rng.random() < 0.15:  # a pause
        dry *= np.clip(20 * sounds.wander(rng, 0.7, length) + 5, 1e-3, 1)
    return halved(dry) * np.float32(10 ** (rng.normal(0, 2.5) / 20))


def with_error(rng: np.random.Generator, rirs: NDArray, error_db: float) -> NDArray:
    envelope = np.sqrt(convolve(rirs**2, signal.windows.hann(17))[..., 8:-8].clip(0))
    error = envelope * rng.standard_normal(rirs.shape)
    return (rirs + error * 10 ** (error_db / 20) * rirs.std() / error.std()).astype(np.float32)


def draw_inversion(rng: np.random.Generator, voices: Voices, learned: Callable) -> Inversion:
    """Some takes are clean. The others have noise, or RIRs with an error that may go unnoticed."""
    count, mics = SOURCES_AND_MICS[rng.integers(len(SOURCES_AND_MICS))]
    rirs, others = draw_rirs(rng, count, mics), rng.choice([0, 0.5], p=[0.88, 0.12])
    dry = np.array([draw_source(rng, voices, rng.random() >= others) for _ in range(count)])
    mixture, error_db = convolve(rirs, dry).sum(1), None
    if rng.random() < 0.15:  # cut off
        mixture = mixture[:, : dry.shape[1]]
    if rng.random() < 0.35 or mics >= count:
        noise = [halved(sounds.hiss(rng, 2 * mixture.shape[1])) for _ in range(mics)]
        mixture += np.array(noise) * mixture.std() * 10 ** (-rng.uniform(15, 50) / 20)
    if rng.random() < 0.33:
        rirs = with_error(rng, rirs, error_db := rng.uniform(-32, -12))
        error_db = error_db if error_db > rng.uniform(-24, -16) else None
    dry, mixture = dry / mixture.std(), (mixture / mixture.std()).astype(np.float32)
    thorough = rng.random() < 0.35
    options = Options(nmf_weight=0.25 * thorough, start_rounds=3 * thorough, rir_error_db=error_db)
    trust = assess(mixture, rirs, RATE)
    posterior = adaptive.begin(mixture, rirs, RATE, options, None, trust, learned=learned)
    take, stft = posterior.take, posterior.paths.stft
    truth = stft.forward(np.pad(dry, ((0, 0), (0, take.length - dry.shape[1]))).astype(np.float32))
    frames = np.arange(truth.shape[1])
    counted = take.complete | (frames < take.samples // stft.hop - 16) & (frames > 8)
    return Inversion(posterior, truth * counted[:, None], counted)
