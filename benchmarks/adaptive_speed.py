"""The time and memory of the whole `unroom separate` process on three talkers and two microphones.

The baseline is the bare FFTs that one step of the method needs: a single-threaded float32 FFT and its
inverse of each source's frames (64 ms, every 16 ms). Times are given as multiples of it.
"""

import os
import tempfile
from pathlib import Path

import numpy as np
from adaptive import scenes
from common import Material, parser, peak_megabytes, print_table, timed
from scipy import fft

from unroom import Audio, evaluate
from unroom.evaluation.scenes import mix
from unroom.evaluation.scores import mean_score


def bare_ffts(dry: np.ndarray) -> float:
    """Seconds for all of `dry` (source, sample) at 16 kHz, scaled up from its first ten seconds."""
    part = dry[:, :160_000]
    frames = np.lib.stride_tricks.sliding_window_view(part, 1024, -1)[:, ::256].astype(np.float32)
    times = [timed(lambda: fft.irfft(fft.rfft(frames)))[1] for _ in range(15)]
    return float(np.median(times)) * dry.shape[1] / part.shape[1]


def separate(folder: Path, quality: str) -> float:
    """Run the command, and return its peak memory in MB."""
    flags = ["--room", folder / "room", "-o", folder / "out", "--quality", quality]
    return peak_megabytes("separate", folder / "mixture.wav", *flags)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=60, help="the length of the take")
    args = options.parse_args()
    material, rows = Material(args.data), []
    dry = material.speech(3, args.seconds, np.random.default_rng(args.seed))
    scene = mix(dry, list(scenes(material, args.seed, 3))[1].room)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        scene.mixture.write(folder / "mixture.wav")
        scene.room.write(folder / "room")
        separate(folder, "normal")  # fills the cache of compiled kernels
        for quality in ("fast", "normal", "best"):
            peak, seconds = timed(lambda quality=quality: separate(folder, quality))
            tracks = {name: Audio.read(folder / "out" / f"{name}.wav") for name in scene.sources}
            sdr = mean_score(evaluate(scene.sources, tracks, permute=False), "sdr")
            rows.append([quality, sdr, round(seconds / bare_ffts(dry)), args.seconds / seconds, round(peak)])
    header = ["Quality", "SDR", "Bare FFTs", "Times real time", "Peak MB"]
    print_table(f"{args.seconds:g} s on {os.cpu_count()} cores", header, rows)


if __name__ == "__main__":
    main()
