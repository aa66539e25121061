"""A short trial run on the busiest part of a take, from which `adaptive` takes its settings."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import decibels
from unroom.dsp.stft import Stft, frame_length
from unroom.separation import adaptive
from unroom.separation.blocks import Block

ROUNDS, STEPS, ADMM_STEP = 5, 3, 3.0
FIRST_ERROR_DB = -20
MUSIC_FRAME_MS, MUSIC_NMF_WEIGHT = 128.0, 0.8
TONAL = 1.0


def settle(options: adaptive.Options, block: Block, rirs: NDArray, rate: int) -> adaptive.Options:
    """`options`, with whatever was left open chosen for this take."""
    if None not in (options.frame_ms, options.nmf_weight, options.rir_error_db) or not block.mixture.any():
        return options
    sources, error = trial(block, rirs, rate)
    music = tonality(sources, rate) > TONAL
    choices = {
        "frame_ms": MUSIC_FRAME_MS if music else adaptive.SPEECH_FRAME_MS,
        "nmf_weight": MUSIC_NMF_WEIGHT if music else adaptive.SPEECH_NMF_WEIGHT,
        "rir_error_db": round(min(float(decibels(error)), 0), 1),
    }
    return replace(options, **{key: value for key, value in choices.items() if getattr(options, key) is None})


def trial(block: Block, rirs: NDArray, rate: int) -> tuple[NDArray, float]:
    """Rough sources, and the most likely power of the RIRs' error."""
    options = adaptive.Options(nmf_weight=0, rir_error_db=FIRST_ERROR_DB)
    posterior = adaptive.begin(block.mixture, rirs, rate, options, block.missing)
    for _ in range(ROUNDS):
        posterior.approach_mean(ADMM_STEP, STEPS)
        posterior.learn(1.0, rir_error=True)
    return posterior.estimate, posterior.rir_error


def tonality(sources: NDArray, rate: int) -> float:
    """How much sparser the sources are in long frames than in short ones, as a ratio of 1-norms."""
    norms = []
    for milliseconds in (32, 128):
        frame = frame_length(milliseconds, rate)
        sizes = np.abs(Stft(frame, frame // 2).analyse(sources))
        # Each band counts by the root of its level, so that no rumble decides it.
        norms.append(np.sum(sizes[..., round(0.1 * milliseconds) : round(4 * milliseconds)]))
    return float(norms[0] / (norms[1] + 1e-30))
