"""A first, rough separation of a take about which nothing is known, and a count of its talkers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.stft import Stft, frame_length
from unroom.separation.models.cacgmm import cluster, shares_of, whitening
from unroom.separation.models.directions import FRAME_MS, MICS, Matches, onsets, peak_delays, polarities
from unroom.separation.models.microphones import spectra, spread_mics

COMPONENTS = 4  # more would add time, and little else
MOST_COUNTED = 8
TWINS = 0.55  # directions that are more alike count as one talker who has shifted
# A head gives one talker's bass and treble different delays, within this share of all the delays' span.
SAME_DELAY, LEAST_SPAN_SECONDS = 0.12, 2e-4
# A talker leads in this share of all that is clear, or else has a few frames all to themselves.
# Less finds a talker who is always overlapped, and takes a wall's echo for another.
LEAST_SHARE, LEAST_LEAD, LEAST_OWN_FRAMES = 0.03, 15, 10


@dataclass(frozen=True)
class Directions:
    delays: NDArray  # (source, mic), in seconds after the first microphone
    clarity: NDArray  # each source's lead over the others in its five best frames, from 0 to CLEAR


@dataclass(frozen=True)
class Count:
    talkers: int
    confidence: float  # from 0 to 1: how far the last talker counted and the next are from the threshold


class Onsets:
    """Samples (mic, sample) in short frames, with each microphone turned upright."""

    def __init__(self, samples: NDArray, rate: int) -> None:
        frame = frame_length(FRAME_MS, rate, 2)
        self.stft, self.bin_hz = Stft(frame, frame // 2, "hann"), rate / frame
        self.X = spectra(self.stft, samples)
        self.weights = onsets(self.X)
        self.signs = polarities(self.X, self.weights)
        self.X *= self.signs[:, None]
        self.few = spread_mics(len(samples), MICS)
        self.matches = Matches.of(self.X.take(self.few, axis=1), self.weights)
        # In the lowest quarter a head's delays, which drift with frequency, still agree.
        self.twinship = self.matches.twinship(len(self.X) // 4)

    def count(self) -> Count:
        """The most directions of which each leads often enough, from 1 to MOST_COUNTED."""
        matches = self.matches
        distinct = 1.0 * ((self.twinship + matches.twinship(len(self.X))) / 2 < TWINS)
        least = max(LEAST_SHARE * matches.merits.max(0).sum(), LEAST_LEAD)

        def evidence(count: int) -> float:
            """For the weakest of that many talkers; 1 is just enough."""
            chosen = matches.cover(count, distinct)
            if distinct[np.ix_(chosen, chosen)].sum() < count * (count - 1):
                return 0.0
            scores = matches.scores[chosen]
            runner_up = np.sort([0 * scores[0], 0 * scores[0], *scores], axis=0)[-2]
            own = np.sum(scores > 2 * runner_up + 3, axis=1)
            return float(np.maximum(matches.leads(chosen).sum(1) / least, own / LEAST_OWN_FRAMES).min())

        talkers, weakest = 1, evidence(1)
        while (another := evidence(talkers + 1)) >= 1 and talkers < MOST_COUNTED:
            talkers, weakest = talkers + 1, another
        confidence = float(np.clip(min(1 - 1 / max(weakest, 1), 1 - another), 0, 1))
        while talkers > 1 and coincide(self.shares(talkers)[1].delays):
            talkers, confidence = talkers - 1, 0.5
        return Count(talkers, confidence)

    def shares(self, sources: int) -> tuple[NDArray, Directions]:
        """Each source's share (bin, source, frame) of each point, and where it is."""
        matches, X = self.matches, self.X
        chosen = matches.cover(sources, np.maximum(1 - np.maximum(self.twinship, 0) ** 2, 0.2))
        won = matches.merits[chosen] * (matches.scores[chosen] == matches.scores[chosen].max(0))
        activity = np.sqrt(won / (won.max(1, keepdims=True) + 1e-9)) + 0.1
        guess = shares_of(np.exp(5 * matches.forms[..., chosen].mT @ matches.heard) * activity)
        few = reduced(X.take(self.few, axis=1))
        shares, _ = cluster(few, guess, 4, self.bin_hz, self.weights + np.float32(0.1))
        phases = X * X[:, :1].conj()
        phases *= self.weights / (np.abs(phases) + 1e-20)
        cross = np.square(shares).astype(X.dtype) @ phases.mT
        delays = peak_delays(cross.transpose(1, 2, 0))[0] / self.bin_hz
        return shares, Directions(delays, np.sort(matches.leads(chosen), axis=1)[:, -5:].mean(1))


def coincide(delays: NDArray) -> bool:
    """Whether two sources (source, mic) have nearly the same delays, at microphones far enough apart."""
    gaps = np.abs(delays[:, None] - delays).max(2)[np.triu_indices(len(delays), 1)]
    span = max(gaps.max(), np.abs(delays).max())
    return bool(span > LEAST_SPAN_SECONDS and gaps.min() < SAME_DELAY * span)


def reduced(X: NDArray) -> NDArray:
    """The strongest few components, whitened."""
    return whitening(X, min(X.shape[1], COMPONENTS))[0] @ X
