"""The time that each known-room method takes over the length of a piece of music.

The exit status is 1 if any needs more than five times that length.
"""

import numpy as np
from common import Material, parser, print_table
from known_room import music_scenes, trial, warm_up

from unroom.separation.methods import METHODS

MOST_LENGTHS = 5


def main() -> None:
    args = parser(__doc__).parse_args()
    scene = next(music_scenes(Material(args.data), np.random.default_rng(args.seed)))
    length = scene.mixture.length / scene.mixture.rate
    warm_up(scene, list(METHODS))
    trials = {method: trial(scene, method, {}) for method in METHODS}
    print_table(
        f"{len(scene.sources)} instruments for {length:.1f} s",
        ["Method", "Seconds", "Over the music's length", "SDR in dB"],
        [[method, run["seconds"], run["seconds"] / length, run["sdr"]] for method, run in trials.items()],
    )
    if slow := [method for method, run in trials.items() if run["seconds"] > MOST_LENGTHS * length]:
        raise SystemExit(f"Slower than {MOST_LENGTHS} times the music's length: {', '.join(slow)}")


if __name__ == "__main__":
    main()
