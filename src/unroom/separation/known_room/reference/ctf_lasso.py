"""`ctf-lasso`: Li, Girin and Horaud (2017), a Lasso in each STFT bin on convolutive transfer functions."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.ctf import FrameConvolution, ctf, lag_spectra
from unroom.separation.known_room.bands import SILENCE, band_gains, band_levels
from unroom.separation.known_room.reference.lasso import LassoOptions
from unroom.solvers.linear import largest_eigenvalue
from unroom.solvers.proximal import fista, soft_threshold

# Bins are solved together, as many at a time as stay in the processor's cache.
COEFFICIENTS_AT_ONCE = 2**14
# Lambda starts at this share of each bin's RMS and falls in stages: FISTA is slow from cold at a small one.
FIRST_PENALTY = 0.2
STAGES = 3
POWER_STEPS = 10  # fewer need a wider margin
# Power iteration approaches the Lipschitz constant from below.
LIPSCHITZ_MARGIN = 1.1
# Keeps the division by a unit impulse's CTF finite where the window passes nothing.
UNIT_FLOOR = 1e-5


@dataclass(frozen=True)
class Options(LassoOptions):
    penalty: float = 0.015
    steps: int = 120
    # What is sparse: the sources' STFT, or, as in the paper, the coefficients that synthesise each band.
    prior: Literal["analysis", "synthesis"] = "analysis"


def run(mixture: NDArray, rirs: NDArray, rate: int, options: Options) -> NDArray:
    """Minimise |ctf * S - X|^2 / 2 + lambda |S|_1 in every bin (Li 2017, eq. 8, with half its fit).

    The paper's CTF leaves out what neighbouring bins carry, so even that of a unit impulse is a low-pass
    filter along the frames. The analysis prior divides it out of the room's CTF. The synthesis prior
    applies it to the solution instead; without either, the level would be wrong.
    """
    stft = options.stft(rate)
    X = stft.analyse(mixture)
    levels, frames = band_levels(X), X.shape[1]
    lags, unit_lags = ctf(rirs, stft), ctf(np.ones(1, rirs.dtype), stft)
    size = fft.next_fast_len(frames + lags.shape[-1])
    last = options.penalties(levels, band_gains(rirs, stft))
    stages = np.geomspace(np.maximum(FIRST_PENALTY * levels, last), last, STAGES, dtype=last.dtype)
    S = np.empty((rirs.shape[1], frames, stft.bins), X.dtype)
    count = max(1, COEFFICIENTS_AT_ONCE // size)
    for bins in (slice(first, first + count) for first in range(0, stft.bins, count)):
        spectra = lag_spectra(lags[:, :, bins], stft, size)
        unit = lag_spectra(unit_lags[bins], stft, size).real + UNIT_FLOOR
        A = FrameConvolution(spectra / unit if options.prior == "analysis" else spectra, frames)
        found = solve(A, X[..., bins].mT.copy(), stages[..., bins, None], options.steps)
        if options.prior == "synthesis":
            found = fft.ifft(fft.fft(found) * unit)
        S[..., bins] = found[..., :frames].mT
    return stft.synthesise(S, mixture.shape[1])


def solve(A: FrameConvolution, X: NDArray, stages: NDArray, steps: int) -> NDArray:
    """The Lasso for X (mic, bin, frame), with lambdas (stage, source, bin, 1): (source, bin, frame).

    FISTA alternates the gradient of Li 2017, eq. 9, with the shrinkage of eq. 11.
    """
    S = np.zeros_like(A.adjoint(X))
    probe = np.random.default_rng(0).standard_normal(S.shape[1:]).astype(S.dtype) + S
    lipschitz = largest_eigenvalue(lambda Z: A.adjoint(A.forward(Z)), probe, steps=POWER_STEPS, axis=(0, 2))
    for penalties in stages:
        S = fista(
            lambda Z: A.adjoint(A.forward(Z) - X),
            partial(shrink, penalties),
            S,
            step=1 / (LIPSCHITZ_MARGIN * lipschitz + SILENCE),
            steps=-(-steps // len(stages)),
        )
    return S


def shrink(penalties: NDArray, Z: NDArray, step: NDArray | float) -> NDArray:
    return soft_threshold(Z, step * penalties)
