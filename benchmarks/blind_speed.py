"""Time, quality and memory without a room, beside pyroomacoustics' FastMNMF2 and beside doing nothing.

    python benchmarks/blind_speed.py [--data FOLDER] [--seed N] [--scenes N]

Each row names its room. The measured ones, rooms/surrey-a and rooms/stairway, come from the folder, which
by default is the one that UNROOM_TEST_DATA names. Doing nothing gives each source an equal share of the take.
FastMNMF2 runs at each of PEER_SETTINGS and is credited with its best one in each row, and with that one's
time. Times are processor seconds on one thread, transforms included.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import kim
import numpy as np
from common import RATE, Material, parser, peak_megabytes, print_table, timed
from numpy.typing import NDArray

from unroom import Audio, NearStream, Separation, separate_blind, separate_near
from unroom.dsp.convolution import convolve
from unroom.dsp.stft import Stft
from unroom.evaluation.room_scores import snr
from unroom.evaluation.shoebox import arc, shoebox

PEER_SETTINGS = ((128, 30), (128, 100), (256, 100))  # frame (ms) and iterations; it defaults to 30
SECONDS = 10
DRY_RT60 = 0.13  # nearly a studio, where separating is far easier
LINES = ((2, 2, 0.05, kim.RT60), (3, 4, 0.15, kim.RT60), (3, 2, 1, kim.RT60), (3, 2, 1, DRY_RT60))
MEASURED = ("surrey-a", "stairway")


def fastmnmf2(mixture: NDArray, sources: int, frame_ms: int, iterations: int) -> NDArray:
    from pyroomacoustics.bss import fastmnmf2

    stft = Stft(frame_ms * RATE // 1000, frame_ms * RATE // 4000, "hann")
    X = stft.analyse(mixture.astype(float)).transpose(1, 2, 0)
    np.random.seed(0)  # noqa: NPY002 - it draws from the global generator
    images = fastmnmf2(X, n_src=sources, n_iter=iterations, mic_index="all")
    return stft.synthesise(images.transpose(3, 0, 1, 2), mixture.shape[1])


def line_rirs(talkers: int, mics: int, metres: float, rt60: float) -> NDArray:
    """For talkers in front of a line of microphones that is `metres` long."""
    line = kim.CENTRE + np.outer(np.linspace(-0.5, 0.5, mics), [metres, 0, 0])
    return shoebox(kim.SIZE, rt60, line, arc(kim.CENTRE, 1.2, np.linspace(40, 140, talkers)), RATE).rirs


def meeting(material: Material, rirs: NDArray, seconds: float, rng: np.random.Generator) -> NDArray:
    """Images (source, mic, sample) of equally loud talkers."""
    dry = material.speech(rirs.shape[1], seconds, rng) / np.linalg.norm(rirs, axis=(0, 2))[:, None]
    return convolve(dry[:, None], rirs.swapaxes(0, 1))[..., : dry.shape[1]]


def race(name: str, scenes: list[NDArray], separate: Callable[..., Separation], scored: int) -> list:
    """One row, with the mean SDR of each scene's first `scored` images under the best pairing."""

    def trials(method: Callable[[NDArray], NDArray], repeats: int = 1) -> NDArray:
        """The SDRs and the times, (2, scene)."""
        figures = []
        for images in scenes:
            found, seconds = timed(partial(method, images.sum(0)), repeats, time.process_time)
            orders = itertools.permutations(found, scored)
            sdr = max(np.mean([snr(*pair) for pair in zip(images, order, strict=False)]) for order in orders)
            figures.append((sdr, seconds))
        return np.transpose(figures)

    def spread(sdrs: NDArray) -> str:
        return f"{sdrs.mean():.1f}" + (f" ({sdrs.min():.1f} to {sdrs.max():.1f})" if len(sdrs) > 1 else "")

    count = len(scenes[0])
    nothing = trials(lambda x: np.array([x / count] * count))
    ours = trials(lambda x: np.array([s.samples for s in separate(Audio(x, RATE)).sources.values()]), 2)
    peers = {
        f"{ms} ms, {steps}": trials(partial(fastmnmf2, sources=count, frame_ms=ms, iterations=steps))
        for ms, steps in PEER_SETTINGS
    }
    best = max(peers, key=lambda setting: peers[setting][0].mean())
    times = ours[1].mean(), peers[best][1].mean()
    return [name, *(spread(row[0]) for row in (nothing, ours, peers[best])), best, *times]


def rooms(material: Material) -> Iterator[tuple[str, NDArray]]:
    """Each row's name and RIRs. In a measured room the talkers are spread across the front."""
    for talkers, mics, metres, rt60 in LINES:
        name = f"simulated, RT60 {rt60} s, {mics} microphones over {metres} m"
        yield name, line_rirs(talkers, mics, metres, rt60)
    for name, talkers in itertools.product(MEASURED, (2, 3)):
        if room := material.room(name):
            places = ((np.arange(talkers) + 0.5) / talkers * len(room.names)).astype(int)
            yield f"{name}, measured, {len(room.rirs)} microphones", room.rirs[:, places]


def core_share(mixture: NDArray, method: str, chunk_ms: int) -> float:
    def run() -> None:
        stream, size = NearStream(RATE, len(mixture), method=method), chunk_ms * RATE // 1000
        for first in range(0, mixture.shape[1], size):
            stream.process(mixture[:, first : first + size])

    return 100 * timed(run, 3, time.process_time)[1] * RATE / mixture.shape[1]


def memory(mixture: NDArray, *flags: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        Audio(mixture, RATE).write(take := Path(folder) / "take.wav")
        return int(peak_megabytes("separate", take, *flags, "-o", Path(folder) / "out"))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--scenes", type=int, default=1, help="sets of talkers in each row")
    options.set_defaults(data=os.environ.get("UNROOM_TEST_DATA"))
    args = options.parse_args()
    material, rng = Material(args.data), np.random.default_rng(args.seed)
    phone = kim.phone_room(material)
    calls = [kim.scene(kim.ENVIRONMENTS[1], phone, material, rng) for _ in range(args.scenes)]
    rows = [race("--near", calls, partial(separate_near, workers=1), 1)]
    for name, rirs in rooms(material):
        count, scenes = rirs.shape[1], [meeting(material, rirs, SECONDS, rng) for _ in range(args.scenes)]
        separate = partial(separate_blind, sources=count, workers=1)
        rows.append(race(f"--sources {count}: {name}", scenes, separate, count))
    header = ["job", "nothing", "unroom", "FastMNMF2", "its best setting", "time (s)", "FastMNMF2 (s)"]
    print_table(f"SDR of the images (dB), over {args.scenes} scene(s) a row", header, rows)

    sizes = (10, 125)
    rows = [
        [method, *(core_share(calls[0].sum(0), method, ms) for ms in sizes)] for method in ("adaptive", "mrf")
    ]
    print_table("The stream at 16 kHz: % of one core", ["method", *(f"{ms} ms chunks" for ms in sizes)], rows)

    many = meeting(material, line_rirs(4, 12, 0.44, kim.RT60), 24, rng).sum(0)
    rows = [[flags, memory(many, *flags.split())] for flags in ("--near", "--sources 4")]
    print_table("24 s of 12 channels", ["job", "peak of the whole process (MB)"], rows)


if __name__ == "__main__":
    main()
