"""What the learned prior on speech gains, what it costs, and that it does no harm.

    python benchmarks/prior.py [--data FOLDER] [--seed N]

People sway 1.5 m from a ring of microphones, with noise 30 dB down. Scores are against the direct sound at
the first microphone, and pairs of columns are without the prior and with it. Times are processor seconds.
The child, the whisper and the singer are stand-ins, made of an adult's speech by resampling and by a vocoder.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import time
from functools import partial

import numpy as np
from common import RATE, Material, parser, print_table, timed
from numpy.typing import NDArray

from unroom import Audio, Room, dereverb, evaluate, separate
from unroom.dsp.convolution import convolve
from unroom.dsp.resample import resample
from unroom.dsp.spectra import decibels, moving_average, power
from unroom.dsp.stft import Stft
from unroom.evaluation.scenes import Scene
from unroom.evaluation.simulation import people_scene
from unroom.evaluation.voices import levelled

SECONDS, RT60 = 10, 0.55
RING = [(3 + x, 2 + y, 1.0) for x, y in ((0.1, 0), (-0.1, 0), (0, 0.1), (0, -0.1))]
SEATS = [(4.1, 3.0, 1.3), (1.8, 2.8, 1.3), (3.2, 0.7, 1.3)]
PRIORS = ("none", "speech")
PAIRS = ["SDR, dB", "with", "ESTOI", "with"]


def scene(dry: NDArray, mics: int, seed: int) -> Scene:
    layout = {"size": (6, 4.5, 3), "mics": RING[:mics], "seats": SEATS[: len(dry)]}
    return people_scene(dry, RATE, rt60=RT60, snr=30, seed=seed, **layout)


def dried(audio: Audio, prior: str) -> list[NDArray]:
    return [dereverb(audio, settings={"prior": prior}, workers=1).samples[0]]


def tracks(made: Scene, prior: str) -> list[NDArray]:
    if len(made.sources) == 1:
        return dried(made.mixture, prior)
    found = separate(made.mixture, made.room, settings={"prior": prior}, workers=1)
    return [track.samples[0] for track in found.sources.values()]


def scores(truths: list[Audio], both: list[list[NDArray]]) -> list[float]:
    """The columns `PAIRS`."""
    found = [evaluate(truths, [Audio(track, RATE) for track in each]) for each in both]
    sdrs, estois = (
        [np.mean([getattr(s, name) for s in each]) for each in found] for name in ("sdr", "estoi")
    )
    return [*sdrs, *(100 * estoi for estoi in estois)]


def vocoded(voice: NDArray, carrier: NDArray, slower: int = 1) -> NDArray:
    """`carrier` with the formants and the rhythm of `voice`."""
    stft = Stft(512, 128, "hann")
    C = stft.analyse(carrier)
    formants = np.repeat(moving_average(power(stft.analyse(voice)), 9), slower, axis=0)[: len(C)]
    return stft.synthesise(C * np.sqrt(formants), len(carrier))


def other_sounds(material: Material, rng: np.random.Generator) -> dict[str, NDArray]:
    (voice,) = material.speech(1, SECONDS, rng)
    t = np.arange(len(voice)) / RATE
    semitones = rng.integers(0, 10, 2 * SECONDS)[(2 * t).astype(int)] + 0.3 * np.sin(2 * np.pi * 5.5 * t)
    phase = 2 * np.pi * np.cumsum(200 * 2 ** (semitones / 12)) / RATE
    return {
        "child (stand-in)": np.resize(resample(voice, 3 * RATE // 2, RATE), len(voice)),
        "whisper (stand-in)": vocoded(np.diff(voice, prepend=0), rng.standard_normal(len(voice))),
        "singer (stand-in)": vocoded(voice, sum(np.cos(k * phase) for k in range(1, 22)), slower=3),
        **{name: stems.sum(0) for name, stems in material.music(SECONDS, rng).items()},
        "noise": material.noises(1, SECONDS, rng)[0],
    }


def at_rate(made: Scene, rate: int) -> list[float]:
    """`PAIRS`, and the highs' change in dB. High rates get a faint copy of the take around 16 kHz."""
    wet = resample(made.mixture.samples, RATE, rate)
    if rate > 2 * RATE:
        wet = wet + 0.05 * wet * np.cos(2 * np.pi * 16_000 / rate * np.arange(wet.shape[1]))
    both = [dried(Audio(wet, rate), prior)[0] for prior in PRIORS]
    spectra = [power(np.fft.rfft(track)) for track in both]
    edge = min(len(spectra[0]) // 2, 10_000 * SECONDS)
    change = decibels(spectra[1][edge:].sum() / spectra[0][edge:].sum() * spectra[0].sum() / spectra[1].sum())
    return [*scores(list(made.sources.values()), [[resample(y, rate, RATE)] for y in both]), float(change)]


def dry_snr(voice: NDArray) -> float:
    return float(
        decibels(np.sum(voice**2) / (np.sum((dried(Audio(voice, RATE), "speech")[0] - voice) ** 2) + 1e-30))
    )


def inverted(dry: NDArray, room: Room) -> list[float]:
    """The SDR of the first source and of the others, without the prior and with it, from exact RIRs."""
    take = Audio(convolve(dry.astype(np.float32), room.rirs).sum(1), RATE)
    truths = [Audio(np.pad(row, (0, take.length - len(row))), RATE) for row in dry]
    both = [separate(take, room, settings={"prior": prior}, workers=1).sources.values() for prior in PRIORS]
    sdrs = np.array([[score.sdr for score in evaluate(truths, list(each))] for each in both])
    return [*sdrs[:, 0], *sdrs[:, 1:].mean(1)]


def main() -> None:
    options = parser(__doc__).parse_args()
    material, rng, seed = Material(options.data), np.random.default_rng(options.seed), options.seed
    voices = material.speech(3, SECONDS, rng)
    scenes = {
        f"{mode}, {mics} mic{'s' * (mics > 1)}": scene(voices[:talkers], mics, seed)
        for mode, talkers, counts in (("dereverb", 1, (1, 4)), ("--room, 3 people", 3, (2, 4)))
        for mics in counts
    }
    rows = []
    for name, made in scenes.items():
        tracks(made, "speech")  # keeps compiling out of the times
        both, seconds = zip(
            *(timed(partial(tracks, made, p), clock=time.process_time) for p in PRIORS), strict=True
        )
        rows.append([name, *scores(list(made.sources.values()), list(both)), *seconds])
    print_table("Speech", ["Mode", *PAIRS, "Seconds", "with"], rows)

    lone, sounds, rows = scenes["dereverb, 1 mic"], other_sounds(material, rng), []
    for name, sound in sounds.items():
        wet = convolve(sound.astype(np.float32), lone.room.rirs[:, 0])[:, : len(sound)]
        wet = Audio(wet + 0.03 * wet.std() * rng.standard_normal(wet.shape), RATE)
        rows.append([name, *scores([Audio(sound, RATE)], [dried(wet, prior) for prior in PRIORS])])
    print_table("Other sounds in dereverb", ["Sound", *PAIRS], rows)
    rows = [[rate, *at_rate(lone, rate)] for rate in (8000, 16_000, 44_100, 96_000)]
    print_table("Rates in dereverb", ["Hz", *PAIRS, "Highs against the rest, dB"], rows)
    print_table("Dry voices in dereverb", ["Least SNR, dB"], [[min(map(dry_snr, voices))]])

    room, short = scenes["--room, 3 people, 2 mics"].room, 4 * RATE
    rows = [
        [name, *inverted(levelled(np.array([sound, *voices[1:]])[:, :short]), room)]
        for name, sound in {"a third talker": voices[0], **sounds}.items()
    ]
    print_table(
        "Exact inversion of a sound and two talkers", ["Sound", "Its SDR", "with", "Theirs", "with"], rows
    )


if __name__ == "__main__":
    main()
