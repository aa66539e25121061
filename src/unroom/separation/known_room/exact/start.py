"""The first guess at a block's sources."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import moving_average
from unroom.separation.known_room.exact.circular import DataStep, in_fours
from unroom.separation.known_room.exact.gaps import CircularTake
from unroom.separation.known_room.exact.paths import SMOOTHING_BINS, TINY, Paths
from unroom.separation.known_room.reference import fr_scm

RIDGE = 1e-2  # of the room's gain in a band: less starts closer on clean takes, and boosts noise in others
DEAF_GAIN = 1e-4  # of the room's mean gain, in power
FILL_STEPS = 30  # of conjugate gradients, from nothing: fewer leave a click at a cut


@dataclass(frozen=True)
class Start:
    spectra: NDArray  # (row, long bin): the least-squares fit, with a row per column of `Paths.A`
    S: NDArray  # (row, frame, bin): the guess
    typical: NDArray  # (bin,): the sources' power in each band


def first_guess(take: CircularTake, paths: Paths, rate: int, rounds: int) -> Start:
    """Least squares, held back where the room has no gain, then that many `rounds` of `fr-scm`.

    It also gives the take's missing samples their first values.
    """
    ridge = RIDGE * paths.gain + DEAF_GAIN * paths.gain.mean()
    data = DataStep(paths.A, paths.on_bins(ridge), precise=not take.complete)
    if not take.complete:
        take.fill(0 * take.X, data, paths.on_bins(take.level / (paths.gain + ridge)), FILL_STEPS)
    spectra = data.correction(take.X)
    S = paths.stft.forward(in_fours(fft.irfft, spectra))
    typical = moving_average(np.abs(S[: paths.sources, take.whole]).mean((0, 1)), SMOOTHING_BINS) ** 2 + TINY
    if rounds:
        # Turned so that the circle is cut in the middle of its gap, where it is quietest.
        turn, mics = (take.length - take.samples) // 2, paths.modelled
        guess = fr_scm.run(
            np.roll(take.x[mics], turn, 1), paths.rirs[mics], rate, fr_scm.Options(rounds=rounds)
        )
        S[: paths.sources] = paths.stft.forward(np.roll(guess, -turn, 1).astype(np.float32))
    return Start(spectra, S, typical)
