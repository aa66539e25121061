"""The five environments of Kim, Smaragdis, Ko and Rutenbar (2012), and their three findings.

    python benchmarks/kim.py [--data FOLDER] [--seed N] [--takes N]

The figures are the SDR in dB of the dominant talker's image. With a data folder, rooms/phone holds
mouth-01cm to mouth-10cm and far-1 to far-4.
Either way, the default's learned prior has heard none of the voices, rooms or noises.
"""

from dataclasses import dataclass

import numpy as np
from common import RATE, Material, parser, print_table
from numpy.typing import NDArray

from unroom import Audio, Room, separate_near
from unroom.evaluation.room_scores import snr
from unroom.evaluation.scenes import moving_image, scaled_below
from unroom.evaluation.shoebox import arc, shoebox

SECONDS = 8
SIZE, RT60, CENTRE = (4.45, 3.55, 2.5), 0.25, np.array([2.2, 1.7, 1.4])
PHONE_METRES = 0.1  # between the microphones


@dataclass(frozen=True)
class Environment:
    name: str
    mouth_cm: tuple[int, ...]  # the talker's path; without one, each of two talkers has a microphone
    snr: float  # of the mixture, as in the paper
    busy: bool
    published: dict[str, float]


MASKS = ("hard, nodes", "hard, edges", "soft, nodes", "soft, edges")
ONLINE = ("hard, online", "soft, online")
ENVIRONMENTS = (
    Environment("1: two talkers", (), -1.4, False, dict(zip(MASKS, (7.32, 8.14, 8.52, 8.92), strict=True))),
    Environment("2: 3 cm", (3,), 6.75, True, dict(zip(MASKS, (15.35, 16.71, 15.72, 17.13), strict=True))),
    Environment("3: 7 cm", (7,), 0.06, True, dict(zip(MASKS, (8.23, 9.93, 8.08, 10.42), strict=True))),
    Environment(
        "4: moving",
        tuple(range(1, 11)),
        14.57,
        True,
        dict(zip((*MASKS[1::2], *ONLINE), (20.44, 21.22, 22.97, 23.38), strict=True)),
    ),
    Environment("5: quiet", (3,), 12.68, False, dict(zip(MASKS[1::2], (19.41, 19.78), strict=True))),
)


def mrf(column: str) -> dict:
    """The paper's own inference, with the mask and the field that a column names."""
    mask, field = column.split(", ")
    settings = {"inference": "gibbs", "mask": mask, "edges": field != "nodes"}
    return {"method": "mrf", "settings": settings, "online": field == "online"}


COLUMNS = {column: mrf(column) for column in MASKS + ONLINE} | {
    "default, no prior": {"settings": {"prior": "none"}},
    "default": {},
    "default, online": {"online": True},
}


def phone_room(material: Material) -> Room:
    mics = CENTRE + np.outer([0, 1], [PHONE_METRES, 0, 0])
    seats = [*(CENTRE - np.outer(np.arange(1, 11), [0.01, 0, 0])), *arc(CENTRE, 1.4, [40, 120, 215, 300])]
    names = [f"mouth-{cm:02d}cm" for cm in range(1, 11)] + [f"far-{k}" for k in range(1, 5)]
    return material.room("phone") or shoebox(SIZE, RT60, mics, seats, RATE, names)


def heard(room: Room, names: list[str], dry: NDArray) -> NDArray:
    return moving_image(dry, room.rirs[:, [room.names.index(name) for name in names]])[:, : len(dry)]


def scene(environment: Environment, phone: Room, material: Material, rng: np.random.Generator) -> NDArray:
    """The images (2, mic, sample) of the dominant talker and of the rest."""
    mouth, other = material.speech(2, SECONDS, rng)
    if environment.mouth_cm:
        near = heard(phone, [f"mouth-{cm:02d}cm" for cm in environment.mouth_cm], mouth)
        rest = rng.standard_normal(near.shape) * np.sqrt([[1], [2]])  # the second microphone is the cheaper
    else:
        room = shoebox(SIZE, RT60, arc(CENTRE, 0.3, [180, 0]), arc(CENTRE, 0.6, [160, 20]), RATE, ["a", "b"])
        near, rest = heard(room, ["a"], mouth), heard(room, ["b"], other)
    if environment.busy:
        afar = enumerate([other, *material.noises(3, SECONDS, rng)], 1)
        ambient = sum(heard(phone, [f"far-{k}"], dry) for k, dry in afar)
        rest = ambient + scaled_below(rest, ambient, 18)
    return np.array([near, scaled_below(rest, near, environment.snr)])


def score(images: NDArray, options: dict) -> float:
    found = separate_near(Audio(images.sum(0), RATE), primary=1, **options).sources["near"]
    return snr(images[0], found.samples)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--takes", type=int, default=2, help="scenes of each environment")
    args = options.parse_args()
    material, rng = Material(args.data), np.random.default_rng(args.seed)
    phone, rows, results = phone_room(material), [], {}
    for environment in ENVIRONMENTS:
        scenes = [scene(environment, phone, material, rng) for _ in range(args.takes)]
        ours = {name: np.mean([score(images, how) for images in scenes]) for name, how in COLUMNS.items()}
        results[environment.name] = ours
        rows.append([environment.name, "ours", environment.snr, *ours.values()])
        rows.append(["", "paper", None, *map(environment.published.get, COLUMNS)])
    print_table("SDR of the dominant talker (dB)", ["environment", "", "mixture", *COLUMNS], rows)

    findings = {
        "edges beat nodes alone": ("soft, edges", "soft, nodes"),
        "soft beats hard": ("soft, edges", "hard, edges"),
        "online beats batch (claimed for 4)": ("soft, online", "soft, edges"),
    }
    gains = [[name, *(row[a] - row[b] for row in results.values())] for name, (a, b) in findings.items()]
    print_table("The findings: each holds where its gain (dB) is positive", ["finding", *results], gains)


if __name__ == "__main__":
    main()
