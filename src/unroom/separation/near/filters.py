"""The methods for a near talker.

`Method.run(options, rate, online)` makes a `Filter`, for one block or for a stream. It takes spectra with
the primary microphone first, and returns the talker's.
"""

from unroom.errors import InputError
from unroom.methods import Method
from unroom.separation.near.beamformer import Beamformer, BeamformerOptions
from unroom.separation.near.mrf import MrfOptions, Segmenter

DEFAULT = "adaptive"
METHODS = {
    "adaptive": Method(
        "A beamformer that follows the talker, with a post-filter.", BeamformerOptions, Beamformer
    ),
    "mrf": Method("Kim et al. (2012): a Markov random field on level differences.", MrfOptions, Segmenter),
}


def primary_first(primary: int, count: int) -> list[int]:
    return [primary, *range(primary), *range(primary + 1, count)]


def check_primary(name: str, primary: int | None, channels: int) -> None:
    if primary is not None and primary not in range(1, channels + 1):
        raise InputError(
            f"--primary is {primary!r}, but {name} has channels 1 to {channels}. "
            "Give one of them, or leave it out to have it found."
        )
