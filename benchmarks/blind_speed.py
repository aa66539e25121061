"""Time, quality and memory without a room, beside pyroomacoustics' FastMNMF2.

    python benchmarks/blind_speed.py [--data FOLDER] [--seed N]

Times are processor seconds on one thread, transforms included. FastMNMF2 runs at its defaults (30
iterations), on frames of 128 ms every 32 ms.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import tempfile
import time
from collections.abc import Callable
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


def fastmnmf2(mixture: NDArray, sources: int) -> NDArray:
    from pyroomacoustics.bss import fastmnmf2

    stft = Stft(2048, 512, "hann")
    np.random.seed(0)  # noqa: NPY002 - it draws from the global generator
    images = fastmnmf2(stft.analyse(mixture.astype(float)).transpose(1, 2, 0), n_src=sources, mic_index="all")
    return stft.synthesise(images.transpose(3, 0, 1, 2), mixture.shape[1])


def meeting(material: Material, talkers: int, mics: int, metres: float, seconds: float, seed: int) -> NDArray:
    """Images (source, mic, sample) of talkers in front of a line of microphones that is `metres` long."""
    line = kim.CENTRE + np.outer(np.linspace(-0.5, 0.5, mics), [metres, 0, 0])
    seats = arc(kim.CENTRE, 1.2, np.linspace(40, 140, talkers))
    rirs = shoebox(kim.SIZE, 0.13 if metres == 1 else kim.RT60, line, seats, RATE).rirs
    dry = material.speech(talkers, seconds, np.random.default_rng(seed))
    return convolve(dry[:, None], rirs.swapaxes(0, 1))[..., : dry.shape[1]]


def race(name: str, images: NDArray, separate: Callable[..., Separation], scored: int) -> list:
    """One row, with the mean SDR of the first `scored` images under the best pairing."""

    def sdr(found: NDArray) -> float:
        orders = itertools.permutations(found, scored)
        return max(np.mean([snr(*pair) for pair in zip(images, order, strict=False)]) for order in orders)

    mixture = images.sum(0)
    ours, our_time = timed(partial(separate, Audio(mixture, RATE)), 3, time.process_time)
    theirs, their_time = timed(partial(fastmnmf2, mixture, len(images)), 1, time.process_time)
    tracks = np.array([track.samples for track in ours.sources.values()])
    return [name, sdr(tracks), sdr(theirs), our_time, their_time, their_time / our_time]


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
    args = parser(__doc__).parse_args()
    material = Material(args.data)
    call = kim.scene(
        kim.ENVIRONMENTS[1], kim.phone_room(material), material, np.random.default_rng(args.seed)
    )
    rows = [
        race(f"--near --method {method}", call, partial(separate_near, method=method, workers=1), 1)
        for method in ("adaptive", "mrf")
    ]
    for talkers, mics, metres in ((2, 2, 0.05), (3, 2, 1), (4, 2, 1), (3, 4, 0.15)):
        images = meeting(material, talkers, mics, metres, 10, args.seed)
        name = f"--sources {talkers}, {mics} microphones over {metres} m"
        rows.append(race(name, images, partial(separate_blind, sources=talkers, workers=1), talkers))
    header = ["job", "SDR (dB)", "FastMNMF2 (dB)", "time (s)", "FastMNMF2 (s)", "times faster"]
    print_table("Beside FastMNMF2", header, rows)

    sizes = (10, 125)
    rows = [
        [method, *(core_share(call.sum(0), method, ms) for ms in sizes)] for method in ("adaptive", "mrf")
    ]
    print_table("The stream at 16 kHz: % of one core", ["method", *(f"{ms} ms chunks" for ms in sizes)], rows)

    many = meeting(material, 4, 12, 0.44, 24, args.seed).sum(0)
    rows = [[flags, memory(many, *flags.split())] for flags in ("--near", "--sources 4")]
    print_table("24 s of 12 channels", ["job", "peak of the whole process (MB)"], rows)


if __name__ == "__main__":
    main()
