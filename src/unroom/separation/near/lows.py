"""Rumble, wind and thumps, which reach one microphone more than another and so would pass for the talker."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.smoothing import TINY, Timeline, across
from unroom.dsp.spectra import decibels, power
from unroom.dsp.stft import Stft

RUMBLE_HZ, THUMP_HZ, VOICE_HZ, TOP_HZ = 42, 85, (250, 1500), 500
STEADY_SECONDS, LEVEL_SECONDS = 0.5, 4
# Ramps from no cut to a full one, in dB against the voice's mean power. Lower ones remove more, but also
# the breath and the plosives of a close mouth.
RUMBLE_DB, THUMP_DB = (-17, -12), (6, 10)
DISTANT_DB = (-28, -22)  # for rumble that has none of the talker's level difference
DISTANT_ILD_DB = (1.5, 3.5)
RUMBLE_MARGIN = 3
THUMP_SECONDS = 0.15  # over which a thump dies away
WARM_UP = (0.2, 0.3)  # shares of LEVEL_SECONDS' full weight: before, the voice's level is not known
VOICE_SHAPE = ((55, 80, 110, 160), (-40, -15, 0, 6))  # Hz, and the most dB that a bin has against VOICE_HZ


class LowCut:
    """While a strong low sound goes on that no voice explains, leaves no more bass than a voice has."""

    def __init__(self, stft: Stft, rate: int, delay: int, online: bool) -> None:
        self.time, self.delay = Timeline(online, rate / stft.hop), delay
        edges = (round(hertz * stft.frame / rate) for hertz in (RUMBLE_HZ, THUMP_HZ, *VOICE_HZ, TOP_HZ))
        rumble, thump, first, stop, self.top = edges
        self.rumble, self.thump, self.voice = slice(rumble), slice(thump), slice(first, stop)
        hertz = np.arange(self.top) * rate / stft.frame
        self.shape = (10 ** (np.interp(hertz, *VOICE_SHAPE) / 10)).astype(np.float32)

    def __call__(self, X: NDArray, talker: NDArray, weights: NDArray) -> NDArray:
        """Change `talker` in place: it is what a `NearFilter` made of X and the weights."""
        cuts = self.cuts(X, weights)
        rumbling, thumping = self.time.earlier("cuts", cuts, self.delay) if self.delay else cuts
        P = power(talker[..., : self.voice.stop])
        bass = across(np.ascontiguousarray(P[..., : self.top]), 1) + TINY
        beyond_voice = np.maximum(1 - self.shape * P[..., self.voice].sum(-1, keepdims=True) / bass, 0)
        # Rumble falls with frequency, so a bin that is far above the lowest ones holds something else.
        rumble = self.time.average("left", P[..., self.rumble].mean(-1, keepdims=True), STEADY_SECONDS)
        cut = np.maximum(
            thumping, rumbling * np.square(RUMBLE_MARGIN * rumble / np.maximum(bass, RUMBLE_MARGIN * rumble))
        )
        talker[..., : self.top] *= 1 - cut * beyond_voice
        return talker

    def cuts(self, X: NDArray, weights: NDArray) -> NDArray:
        """From 0 to 1, how surely there is rumble, and a thump: (2, frame, 1)."""
        average, P = self.time.average, power(X[..., : self.voice.stop]) * weights
        rumble, thump, voice = (
            P[..., band].sum(-1, keepdims=True)
            for band in (self.rumble, self.thump, slice(self.thump.stop, None))
        )
        ones = np.ones_like(voice[0])
        level, heard = average("level", np.array([voice[0], ones]), LEVEL_SECONDS)
        level = level / heard + TINY
        logs = np.array([rumble[0], rumble[1:].mean(0), 10 * ones]) + TINY
        primary, others, count = average("rumble", np.log10(logs), STEADY_SECONDS)
        steady = 10 * np.maximum(primary, others) / count - decibels(level)  # a mean of decibels ignores pops
        distant = np.interp(10 * (primary - others) / count, DISTANT_ILD_DB, (1, 0))
        burst = np.interp(decibels(thump.max(0) / level), THUMP_DB, (0, 1)).astype(np.float32)
        burst *= self.time.online  # a whole take has had its knocks removed, with hindsight
        cuts = [
            np.maximum(np.interp(steady, RUMBLE_DB, (0, 1)), np.interp(steady, DISTANT_DB, (0, 1)) * distant),
            np.minimum(average("thump", burst, THUMP_SECONDS) * 10, 1),
        ]
        return (np.array(cuts) * np.interp(heard, WARM_UP, (0, 1))).astype(np.float32)
