"""Extended short-time objective intelligibility (ESTOI; Jensen and Taal 2016), by pystoi."""

import warnings

import numpy as np
from numpy.typing import NDArray

from unroom.take import Take, segments, survey

LOWEST_RATE = 8000  # its bands reach 4.3 kHz
PIECE_SECONDS = 60  # pystoi needs some 100 MB for a minute, so longer tracks are scored in pieces
FRAME_SECONDS, SPEECH_RANGE = 0.0256, 1e-4  # it counts the frames within 40 dB of the loudest
TOO_SHORT = 1e-5  # what it returns for under 0.4 s of them


def estoi(reference: Take, estimate: Take) -> float | None:
    """From 0 to 1, at the reference's loudest channel. None if there is too little sound to tell."""
    rate, row = reference.rate, int(survey(reference).rms.argmax())
    if rate < LOWEST_RATE:
        return None
    size, frame = PIECE_SECONDS * rate, round(FRAME_SECONDS * rate)
    energies = [_frame_energies(piece[row], frame) for piece in segments(reference, size)]
    least = SPEECH_RANGE * max(piece.max(initial=0) for piece in energies)
    scores, weights = [], []
    for k, piece in enumerate(energies):
        span = k * size, min((k + 1) * size, reference.length)
        if (speech := np.count_nonzero(piece > least)) > 1:
            score = _pystoi(reference.segment(*span)[row], estimate.segment(*span)[row], rate)
            scores.append(score)
            weights.append(speech * (score != TOO_SHORT))
    return float(np.average(scores, weights=weights)) if any(weights) else None


def _frame_energies(samples: NDArray, frame: int) -> NDArray:
    return np.square(samples[: len(samples) // frame * frame], dtype=float).reshape(-1, frame).sum(1)


def _pystoi(reference: NDArray, estimate: NDArray, rate: int) -> float:
    """It dithers with NumPy's global generator, which is the caller's and so is put back as it was."""
    from pystoi import stoi

    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not enough STFT frames")
            return float(stoi(reference.astype(float), estimate.astype(float), rate, extended=True))
    finally:
        np.random.set_state(state)  # noqa: NPY002
