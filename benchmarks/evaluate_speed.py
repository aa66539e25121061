"""Time unroom.evaluate beside mir_eval's BSS Eval v3, and show how far their figures differ."""

import warnings
from functools import partial

import numpy as np
from common import Material, parser, print_table, timed
from mir_eval import separation

import unroom
from unroom.evaluation.scenes import mix, noise_below
from unroom.evaluation.shoebox import arc, shoebox

# The kind of track, how many, their seconds, and whether to search for the pairing.
CASES = [
    ("sources", 2, 4, True),
    ("sources", 2, 4, False),
    ("sources", 3, 4, True),
    ("sources", 5, 4, True),
    ("sources", 3, 60, True),
    ("images", 3, 4, True),
    ("images", 5, 10, False),
]
CENTRE = (2.8, 2.1, 1.4)


def run_case(
    material: Material, rng: np.random.Generator, kind: str, count: int, seconds: int, permute: bool
):
    seats = arc(CENTRE, 1.2, np.linspace(20, 160, count))
    room = shoebox((6, 5, 3), 0.3, arc(CENTRE, 0.09, [0, 180]), seats, material.rate)
    scene = mix(material.speech(count, seconds, rng), room)
    truth = np.array([track.samples for track in getattr(scene, kind).values()], float)
    found = truth + 0.2 * np.roll(truth, 1, 0) + 0.3 * np.roll(truth, 7, -1) + noise_below(truth, 25, rng)
    oracle = separation.bss_eval_images if kind == "images" else separation.bss_eval_sources
    (*expected, _), theirs = timed(partial(oracle, truth.mT.squeeze(), found.mT.squeeze(), permute))
    scores, ours = timed(partial(unroom.evaluate, truth, found, permute=permute), repeats=2)
    keys = ("sdr", "isr", "sir", "sar") if kind == "images" else ("sdr", "sir", "sar")
    difference = np.abs(
        np.array([[getattr(score, key) for score in scores] for key in keys]) - expected
    ).max()
    return [
        kind,
        count,
        seconds,
        "best" if permute else "given",
        theirs,
        ours,
        theirs / ours,
        f"{difference:.0e}",
    ]


def main() -> None:
    options = parser(__doc__).parse_args()
    material, rng = Material(options.data), np.random.default_rng(options.seed)
    warnings.filterwarnings("ignore", category=FutureWarning)  # mir_eval is retiring this module
    header = [
        "Kind",
        "Tracks",
        "Length (s)",
        "Pairing",
        "mir_eval (s)",
        "unroom (s)",
        "Ratio",
        "Largest gap (dB)",
    ]
    print_table("BSS Eval v3", header, [run_case(material, rng, *case) for case in CASES])


if __name__ == "__main__":
    main()
