"""The whole workflow on the packaged voices, in a simulated meeting room."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from unroom.audio import Audio
from unroom.dsp.convolution import convolve
from unroom.evaluation.room_scores import rir_snr
from unroom.evaluation.scenes import Scene, mix, noise_below
from unroom.evaluation.scores import Score
from unroom.evaluation.shoebox import arc, shoebox
from unroom.evaluation.tasks import TASKS
from unroom.evaluation.voices import RATE, voices
from unroom.measurement.excitation.signals import excite
from unroom.measurement.measure import measure
from unroom.plan import Separation
from unroom.room import Room
from unroom.separation.known_room.plan import separate
from unroom.separation.near.plan import separate_near
from unroom.take import window

SIZE, RT60 = (6.0, 5.0, 3.0), 0.4
RIR_SECONDS = 0.4
TABLE = (2.8, 2.1, 1.3)
SEATS = arc(TABLE, 1.3, [35, 95, 150])
SEAT_NAMES = ("speaker-01", "speaker-02", "speaker-03")  # as `measure` names them
ENTRIES = (0.0, 0.8, 1.6)  # s; the talkers join in one after another
SNR = 45  # dB, of every recording
LEAD_IN, DRIFT = 0.5, 25e-6  # the recorder starts early, and has a clock of its own


@dataclass(frozen=True)
class Measuring:
    played: Audio
    take: Audio
    room: Room
    accuracy: float  # dB


@dataclass(frozen=True)
class Separating:
    scene: Scene
    result: Separation
    before: list[Score]
    after: list[Score]


def meeting_room() -> Room:
    """Two microphones 18 cm apart on a table, and three seats."""
    return shoebox(SIZE, RT60, arc(TABLE, 0.09, [180, 0]), SEATS, RATE, SEAT_NAMES)


def measure_seats(truth: Room) -> Measuring:
    """Play through a loudspeaker on each seat, all at once, and estimate the room from the recording."""
    played = excite(speakers=len(truth.names), rate=RATE, rir_length=RIR_SECONDS)
    heard = convolve(played.samples, truth.rirs).sum(1)
    lead, period = round(LEAD_IN * RATE), round(1 / DRIFT)  # the recorder gains a sample each period
    length = math.ceil((lead + heard.shape[1]) / period) * period
    heard = fft.irfft(fft.rfft(window(heard, -lead, length - lead)), length + length // period)
    noisy = heard + noise_below(heard, SNR, np.random.default_rng(0))
    take = Audio(0.5 * noisy / np.abs(noisy).max(), RATE, "take.wav")
    room = measure(take, played, RIR_SECONDS)
    return Measuring(played, take, room, rir_snr(truth.rirs, room.rirs, RATE, align=True))


def separate_meeting(truth: Room, measured: Room) -> Separating:
    """Three voices in the true room, separated with the measured one."""
    starts = [round(seconds * RATE) for seconds in ENTRIES]
    dry = [np.pad(voice, (start, starts[-1] - start)) for voice, start in zip(voices(3), starts, strict=True)]
    scene = mix(np.array(dry), truth, snr=SNR)
    return scored(scene, "room", separate(scene.mixture, measured))


def separate_call() -> Separating:
    """A mouth 4 cm from one end of a phone, and two loud talkers across the table. No room is given."""
    phone = [(2.8, 1.5, 1.5), (2.8, 1.4, 1.57)]
    room = shoebox(
        SIZE, RT60, phone, [(2.82, 1.535, 1.5), SEATS[0], SEATS[2]], RATE, ("near", "left", "right")
    )
    gains = np.array([[0.1], [0.6], [0.6]]) / np.linalg.norm(room.rirs[0, 1])
    scene = mix(voices()[[4, 3, 1]] * gains, room, snr=SNR)
    return scored(scene, "near", separate_near(scene.mixture))


def scored(scene: Scene, mode: str, result: Separation) -> Separating:
    task = TASKS[mode]
    after = task.score(scene, task.estimates(scene, result.sources))
    return Separating(scene, result, task.score_untreated(scene), after)
