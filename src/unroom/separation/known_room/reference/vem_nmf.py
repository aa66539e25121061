"""`vem-nmf`: Leglaive, Badeau and Richard (2017), NMF variances in the MDCT under exact convolution."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.convolution import convolve
from unroom.dsp.mdct import Mdct
from unroom.dsp.spectra import power
from unroom.dsp.stft import Stft, frame_length
from unroom.methods import require_count, require_frame, require_within
from unroom.separation.known_room.bands import SILENCE, band_gains, band_levels, weakness
from unroom.separation.known_room.reference import fr_scm, w_lasso
from unroom.separation.known_room.reference.variational import MdctMixing, Variational
from unroom.solvers.nmf import random_factors, update_factors

# The noise's floor, as a share of the take's power. A small noise would pin the sources to their start.
FIRST_NOISE, LAST_NOISE = 0.1, 1e-3
# Enough to catch the start's spectra; more would learn its errors too.
FIRST_NMF_STEPS = 20
WHITENING_MS = 8  # of the filter: longer flattens finer detail, and lengthens the RIRs
# Whitening turns a band that the room does not pass down by at most this factor in power.
MOST_WEAKNESS = 1e4


@dataclass(frozen=True)
class Options:
    frame_ms: float = 128
    rank: int = 14  # atoms per source
    rounds: int = 20
    cg_steps: int = 10  # per round
    nmf_steps: int = 3  # per round
    start: Literal["fr-scm", "w-lasso", "random"] = "fr-scm"
    whiten: bool = True  # the noise is stronger in the take's loud bands; in the paper it is white
    seed: int = 0

    def __post_init__(self) -> None:
        require_frame(self.frame_ms)
        require_count("rank", self.rank, 1000)
        for name in ("rounds", "cg_steps", "nmf_steps"):
            require_count(name, getattr(self, name))
        require_within("seed", self.seed, 0)


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Variational EM, with the noise held above a falling floor so that the sources can still move."""
    mdct, samples = Mdct(frame_length(options.frame_ms, rate, 2)), mixture.shape[1]
    guess = first_guess(mixture, rirs, rate, options)
    if options.whiten:
        mixture, rirs = whitened(mixture, rirs, rate)
    A = MdctMixing(rirs, mdct, samples)
    guess = np.pad(guess, ((0, 0), (0, A.length - samples)))
    P = mdct_power(guess, mdct)
    # No coefficient is known more exactly than the noise allows.
    P += 1 / (1 / P.mean(1, keepdims=True) + A.energies.sum(0)[:, None] / FIRST_NOISE)
    W, H = random_factors(P, options.rank, np.random.default_rng(options.seed))
    for _ in range(0 if options.start == "random" else FIRST_NMF_STEPS):
        W, H = update_factors(P, W, H, power=1)
    model = Variational(A, mixture, mdct.forward(guess), W, H, FIRST_NOISE)
    for floor in np.geomspace(FIRST_NOISE, LAST_NOISE, options.rounds).tolist():
        model.expect(options.cg_steps)
        model.maximise(options.nmf_steps, floor)
    return mdct.inverse(model.mean)[:, :samples]


def first_guess(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    if options.start == "fr-scm":
        return fr_scm.run(mixture, rirs, rate, fr_scm.Options())
    # One step of ADMM is the solution of least norm, which tells the sources apart hardly at all.
    steps = 50 if options.start == "w-lasso" else 1
    return w_lasso.run(mixture, rirs, rate, w_lasso.Options(frame_ms=options.frame_ms, steps=steps))


def mdct_power(sources: NDArray, mdct: Mdct) -> NDArray:
    """The expected square of each MDCT coefficient, from the STFT, whose power does not swing with phase."""
    P = power(Stft(mdct.frame, mdct.hop).forward(sources))
    return P[..., 1:] + P[..., :-1] + SILENCE**2


def whitened(mixture: NDArray, rirs: NDArray, rate: int) -> tuple[NDArray, NDArray]:
    """The take and the RIRs through one filter that keeps the take's RMS; the sources stay the same.

    It flattens the bands that are louder than average, which speeds up the E-step, and turns down those
    that the room does not pass. Lifting the quiet bands as well would cost up to 2 dB.
    """
    from scipy.linalg import solve_toeplitz

    order = round(WHITENING_MS * rate / 1000)
    stft = Stft(8 * order, 2 * order, "hann")
    levels = band_levels(stft.analyse(mixture)).astype(float)
    colour = levels**2 + np.mean(levels**2)
    r = fft.irfft(colour * np.minimum(weakness(band_gains(rirs, stft).max(0)), MOST_WEAKNESS))
    taps = np.append(1, -solve_toeplitz(r[:order], r[1 : order + 1]))
    taps *= np.sqrt(np.sum(levels**2) / np.sum((levels * np.abs(fft.rfft(taps, stft.frame))) ** 2))
    taps = taps.astype(mixture.dtype)
    return convolve(mixture, taps)[:, : mixture.shape[1]], convolve(rirs, taps)
