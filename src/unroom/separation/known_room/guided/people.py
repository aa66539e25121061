"""Tracks of people who sit near the measured seats."""

from numpy.typing import NDArray

from unroom.separation.models.talkers.seats import Seats
from unroom.separation.models.talkers.tracks import TalkerOptions, dry_tracks

EFFORTS = {
    "fast": TalkerOptions(passes=1, rounds=3, dimensions=4),
    "normal": TalkerOptions(),
    "best": TalkerOptions(passes=6, rounds=5, dimensions=8),
}


def run(mixture: NDArray, seats: Seats, options: TalkerOptions, exact: NDArray | None = None) -> NDArray:
    """(mic, sample) -> (source, sample), at the level and time at which the seats' RIRs give the take.

    `exact` holds the same block's tracks from exact inversion.
    """
    return dry_tracks(mixture, seats, options, exact)
