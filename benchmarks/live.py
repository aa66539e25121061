"""Measure a room, then separate in it: live takes of loudspeakers, and the faults of real takes.

With --data, live/ROOM/NAME.* is a recording of loudspeakers that played the channels of live/NAME-played.*.
Each take measures its room, in which each other take is then separated. The faults are added to the
scenes of three talkers of adaptive.py.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
from adaptive import scenes
from common import Material, parser, print_table, spread
from numpy.typing import NDArray
from scipy import signal

from unroom import Audio, Room, evaluate, measure, separate
from unroom.dsp.resample import resample
from unroom.evaluation.scenes import Scene, scaled_below
from unroom.io.paths import list_files

RIR_SECONDS = 0.4
LATE_SAMPLES = 32  # BSS Eval forgives a delay, but nothing that comes early


def sdr(references: NDArray, tracks: NDArray) -> float:
    """The mean SDR, but for a delay: a room from `measure` does not know the sound's travel time."""
    moved = []
    for truth, track in zip(references, tracks, strict=True):
        lag = np.abs(signal.correlate(track, truth)).argmax() - len(truth) + 1
        moved.append(np.roll(track, LATE_SAMPLES - lag))
    return float(np.mean([score.sdr for score in evaluate(list(references), moved, permute=False)]))


def rows_of(tracks: dict[str, Audio]) -> NDArray:
    return np.concatenate([track.samples for track in tracks.values()])


def live_takes(folder: Path) -> Iterator[list]:
    played = {path.stem.removesuffix("-played"): Audio.read(path) for path in list_files(folder)}
    for place in sorted(folder.glob("*/")):
        takes = {path.stem: Audio.read(path) for path in list_files(place)}
        for first, second in permutations(takes, 2):
            room, take, truth = (
                measure(takes[first], played[first], RIR_SECONDS),
                takes[second],
                played[second],
            )
            tracks = [
                np.repeat(take.samples[:1], truth.channels, 0),
                rows_of(separate(take, room, method="w-lasso").sources),
                rows_of(separate(take, Room(room.rirs, room.rate)).sources),
                rows_of(separate(take, room).sources),
            ]
            yield [place.name, first, *(sdr(truth.samples, each) for each in tracks)]


def faults(rate: int, rng: np.random.Generator) -> dict[str, Callable[[NDArray, NDArray], tuple]]:
    """Each maps a take and its RIRs to another take, RIRs, and their rate."""

    def filtered(x: NDArray, hertz: float, kind: str) -> NDArray:
        return signal.sosfilt(signal.butter(4, hertz, kind, fs=rate, output="sos"), x)

    def hum(x: NDArray, h: NDArray) -> tuple:
        buzz = signal.sawtooth(2 * np.pi * 59.97 * np.arange(x.shape[1]) / rate)
        return x + scaled_below(np.outer([0, 1], filtered(buzz, 1500, "low")), x, 30), h, rate

    def rumble(x: NDArray, h: NDArray) -> tuple:
        low = filtered(rng.normal(size=x.shape[1]) + 0.2 * rng.normal(size=x.shape), 45, "low")
        return filtered(x, 90, "high") + scaled_below(low, x, 20), filtered(h, 90, "high"), rate

    return {
        "None": lambda x, h: (x, h, rate),
        "Hiss 50 dB down": lambda x, h: (x + scaled_below(rng.normal(size=x.shape), x, 50), h, rate),
        "Hum 30 dB down, on one input": hum,
        "Rumble 20 dB down, under loudspeakers that stop at 90 Hz": rumble,
        "One input inverted": lambda x, h: (x * [[1], [-1]], h, rate),
        "The room at three times the rate": lambda x, h: (x, resample(h, 1, 3) / 3, 3 * rate),
    }


def with_fault(scene: Scene, fault: Callable[[NDArray, NDArray], tuple]) -> float:
    take, rirs, rate = fault(scene.mixture.samples, scene.room.rirs)
    result = separate(replace(scene.mixture, samples=take), Room(rirs, rate))
    return sdr(rows_of(scene.sources), rows_of(result.sources))


def main() -> None:
    args = parser(__doc__).parse_args()
    material, rng = Material(args.data), np.random.default_rng(args.seed)
    if args.data and (args.data / "live").is_dir():
        rows = list(live_takes(args.data / "live"))
        rows.append(["Mean", "", *np.mean([row[2:] for row in rows], axis=0)])
        header = ["Room", "Measured with", "Untreated", "w-lasso", "Without stored errors", "Default"]
        print_table("Live takes: SDR", header, rows)
    three = list(scenes(material, args.seed, 3))
    rows = [
        [name, spread(with_fault(scene, fault) for scene in three)]
        for name, fault in faults(material.rate, rng).items()
    ]
    print_table(f"Three talkers and a fault: SDR over {len(three)} scenes", ["Fault", "SDR"], rows)


if __name__ == "__main__":
    main()
