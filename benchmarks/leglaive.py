"""Leglaive, Badeau and Richard (2017): table 1, for music and two microphones at a T60 of 256 ms.

With --data, the pieces in music/ are played in rooms/studio, where these exist.
"""

import numpy as np
from common import Material, parser, print_table
from known_room import FIGURES, mean_trial, music_scenes

PAPERS_SETTINGS = {
    "mnmf": {"frame_ms": 128, "rank": 10},
    "w-lasso": {
        "frame_ms": 128,
        "hops": 2,
        "window": "sine",
        "prior": "synthesis",
        "tilt": 0,
        "reweight": False,
    },
    "vem-nmf": {"rank": 10, "start": "random", "whiten": False},
}
PUBLISHED = {"mnmf": (1.7, 8.5, 4.9), "w-lasso": (5.5, 11.7, 8.8), "vem-nmf": (6.7, 12.5, 9.5)}


def main() -> None:
    args = parser(__doc__).parse_args()
    scenes = list(music_scenes(Material(args.data), np.random.default_rng(args.seed)))

    def row(method: str, label: str, settings: dict) -> list:
        figures = mean_trial(scenes, method, settings)
        return [method, label, *(figures[name] for name in FIGURES)]

    rows = []
    for method, settings in PAPERS_SETTINGS.items():
        rows.append([method, "published", *PUBLISHED[method]])
        rows += [row(method, "paper's", settings), row(method, "default", {})]
    rows.append(row("adaptive", "default", {}))
    print_table("Table 1: mean scores in dB", ["Method", "Settings", *map(str.upper, FIGURES)], rows)


if __name__ == "__main__":
    main()
