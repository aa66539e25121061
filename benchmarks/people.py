"""People who sit off their marks and sway: with the room, without it, and by exact inversion.

    python benchmarks/people.py [--data FOLDER] [--seed N] [--scenes N] [--minutes N]

Three people speak at once for 10 s, 1.3 m from a ring of microphones 20 cm across, at an RT60 of 0.45 s and
with noise 30 dB down. They are scored against their direct sound at the first microphone. With --minutes,
the whole command is also timed on conversations of one minute and of that many.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from common import RATE, Material, parser, peak_megabytes, print_table, timed
from numpy.typing import NDArray

from unroom import Audio, Separation, evaluate, separate, separate_blind
from unroom.dsp.resample import resample
from unroom.evaluation.scenes import Scene
from unroom.evaluation.shoebox import arc
from unroom.evaluation.simulation import people_scene

SIZE, CENTRE, RT60 = (5.6, 4.4, 2.8), np.array([2.9, 2.1, 0.8]), 0.45
TALKERS, SECONDS, TURN_SECONDS = 3, 10, 5
SITTINGS = ((2, 0.02, 0.0), (2, 0.1, 0.03), (4, 0.1, 0.03))  # microphones; off the mark and sway, in metres
LATE_SAMPLES = 32  # a talker who sits nearer than the seat is early, which BSS Eval would not forgive
WAYS: dict[str, Callable[[Scene], Separation]] = {
    "--room, inverted exactly": lambda s: separate(s.mixture, s.room, settings={"room_trust": "exact"}),
    "--room --quality fast": lambda s: separate(s.mixture, s.room, quality="fast"),
    "--room": lambda s: separate(s.mixture, s.room),
    "--sources 3 --dry": lambda s: separate_blind(s.mixture, TALKERS, dry=True),
}


def table(dry: NDArray, mics: int, off_mark: float, sway: float, seed: int) -> Scene:
    """A pair of microphones cannot tell front from back, so its talkers all sit on one side."""
    angles = (np.arange(len(dry)) + 0.5) / len(dry) * (180 if mics == 2 else 360)
    ring = arc(CENTRE, 0.1, np.arange(mics) * 360 / mics)
    seats = arc(CENTRE + np.array([0, 0, 0.4]), 1.3, angles)
    return people_scene(
        dry,
        RATE,
        size=SIZE,
        rt60=RT60,
        mics=ring,
        seats=seats,
        off_mark=off_mark,
        sway=sway,
        snr=30,
        seed=seed,
    )


def figures(scene: Scene, tracks: list[NDArray], early: int = 0) -> tuple[float, float]:
    """The mean SDR and ESTOI of tracks that come `early` samples after the truth, at their best pairing."""
    sdr, estoi = (
        evaluate(scene.sources, [Audio(np.roll(track, late - early), RATE) for track in tracks], images=False)
        for late in (LATE_SAMPLES, 0)
    )
    return np.mean([score.sdr for score in sdr]), 100 * np.mean([score.estoi for score in estoi])


def trial(scene: Scene, way: str) -> tuple[float, ...]:
    """SDR, ESTOI, and processor seconds for each second of the take."""
    flight = round(float(np.abs(scene.room.rirs[0]).argmax(1).mean()))
    if way == "nothing":
        return *figures(scene, [scene.mixture.samples[0]] * TALKERS, flight), 0.0
    result, seconds = timed(partial(WAYS[way], scene), 1, time.process_time)
    tracks = [track.samples[0] for track in result.sources.values()]
    return *figures(scene, tracks, flight * ("--dry" in way)), seconds / SECONDS


def whole_command(scene: Scene, minutes: float, rate: int, *flags: str) -> list:
    """Times real time and peak megabytes, for the scene repeated to that length."""
    samples = resample(scene.mixture.samples, RATE, rate).T
    repeats = max(round(60 * minutes * rate / len(samples)), 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scene.room.write(folder / "room")
        with soundfile.SoundFile(folder / "take.wav", "w", rate, samples.shape[1], "FLOAT") as file:
            for _ in range(repeats):
                file.write(samples)
        words = [
            "separate",
            folder / "take.wav",
            *(flags or ("--room", folder / "room")),
            "-o",
            folder / "out",
        ]
        megabytes, seconds = timed(partial(peak_megabytes, *words))
    return [
        " ".join(flags) or "--room",
        minutes,
        rate,
        repeats * len(samples) / rate / seconds,
        int(megabytes),
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--scenes", type=int, default=1, help="sets of talkers in each row")
    options.add_argument("--minutes", type=float, help="the length of the long conversation")
    args = options.parse_args()
    material, rng, rows = Material(args.data), np.random.default_rng(args.seed), []
    for way in WAYS.values():  # so that no time includes compiling
        way(table(material.speech(TALKERS, 2, rng), 2, 0.1, 0, args.seed))
    for mics, off_mark, sway in SITTINGS:
        scenes = [
            table(material.speech(TALKERS, SECONDS, rng), mics, off_mark, sway, args.seed + k)
            for k in range(args.scenes)
        ]
        for way in ("nothing", *WAYS):
            sdr, estoi, cost = np.transpose([trial(scene, way) for scene in scenes])
            sitting = f"{mics} microphones, {100 * off_mark:g} cm off, {'swaying' if sway else 'still'}"
            rows.append([sitting, way, sdr.mean(), sdr.min(), sdr.max(), estoi.mean(), cost.mean()])
    header = ["people", "way", "SDR (dB)", "least", "most", "ESTOI (%)", "processor s per s"]
    print_table(f"Three people at once, over {args.scenes} scene(s) a row", header, rows)

    if args.minutes:
        turns = np.arange(4 * TURN_SECONDS * RATE) // (TURN_SECONDS * RATE) == np.arange(4)[:, None]
        scene = table(material.speech(4, 4 * TURN_SECONDS, rng) * turns, 4, 0.1, 0.03, args.seed)
        jobs = [
            (1, RATE),
            (1, 48_000),
            (1, RATE, "--sources", "auto", "--dry"),
            (args.minutes, RATE),
        ]
        header = ["job", "minutes", "rate (Hz)", "times real time", "peak (MB)"]
        print_table(
            "Four people in turn at four microphones", header, [whole_command(scene, *j) for j in jobs]
        )


if __name__ == "__main__":
    main()
