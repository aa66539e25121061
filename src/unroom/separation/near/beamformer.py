"""The default for a near talker: a level mask steers a beamformer, and a small network sets its gains.

The network was trained on the features of `split`: after any change to them, run scripts/train_gains.py.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.smoothing import TINY, Timeline, across, logistic
from unroom.dsp.spectra import power
from unroom.dsp.stft import Stft
from unroom.separation.near.gains import predict, trained_layers
from unroom.separation.near.levels import level_difference, speech_band
from unroom.separation.pipeline.framing import LATENCY_MS, frame_within

HOPS = 3  # in a frame
TOP_HZ = 12_000  # what lies above takes the gain of the octave below
INSTANT_SECONDS = 0.016  # about one hop
SYLLABLE_SECONDS = 0.06
TALKER_SECONDS = 0.25  # how fast the beam follows the talker
NOISE_SECONDS = 4.0  # how fast the canceller follows the rest
GUESS_DB = 4  # the level difference that tells the talker from the rest, before either is known
BACKGROUND_DB = 3  # the most that unequal microphones may add to the background's level difference
THRESHOLD_SHARE = 0.45  # of the way from the background's level difference to the talker's
THRESHOLD_RANGE_DB = (2, 6)  # above the background's
LEAST_RATIO = 0.03  # added to the power ratios, to bound their logarithms
FLOOR = 1e-11  # of a typical frame's energy: what is quieter counts as silence


@dataclass(frozen=True)
class BeamformerOptions:
    """There is nothing to set."""


class Beamformer:
    """A `Filter`. It waits one frame, to see what follows each point."""

    delay = 1

    def __init__(self, options: BeamformerOptions, rate: int, online: bool) -> None:
        frame = frame_within(LATENCY_MS * HOPS / (HOPS + self.delay), rate, HOPS)
        self.stft = Stft(frame, frame // HOPS)
        self.time = Timeline(online, rate / self.stft.hop)
        self.band, self.bins = speech_band(frame, rate), round(TOP_HZ * frame / rate)

    def __call__(self, X: NDArray, weights: NDArray) -> NDArray:
        if X.shape[-1] <= self.bins:
            return self.talker(X, weights)
        talker = self.talker(np.ascontiguousarray(X[..., : self.bins]), weights)
        top, above = np.split(
            self.time.earlier("top", X[..., self.bins // 2 :]), [(self.bins + 1) // 2], axis=-1
        )
        kept, heard = (power(Y).sum(-1, keepdims=True) for Y in (talker[..., self.bins // 2 :], top))
        return np.concatenate([talker, above * np.minimum(kept / (heard + TINY), 1)], axis=-1)

    def talker(self, X: NDArray, weights: NDArray) -> NDArray:
        beam, remainder, features = self.split(X, weights)
        gains = predict(trained_layers(self.time.online), features)
        beam *= gains[0]
        remainder *= gains[1]
        return np.add(beam, remainder, out=beam)

    def split(self, X: NDArray, weights: NDArray) -> tuple[NDArray, NDArray, list[NDArray]]:
        """The talker's beam and what remains of X, both one frame late, and what tells their gains."""
        time = self.time
        P = power(X) * weights
        energy = P[0].sum(-1, keepdims=True)
        level, heard = time.average("level", np.array([energy, np.ones_like(energy)]), NOISE_SECONDS)
        floor = FLOOR * level / heard + TINY  # `heard` is below 1 where a long average runs out of signal
        ild, mask = self.level_mask(P, floor)
        rtf = self.rtf(X, P[0], mask)
        noisy = np.square(1 - mask) + np.float32(1e-4)
        y, residuals = self.cancel(X[0], X[1:] - rtf * X[0], noisy, floor)

        # Each power, over its mean where the talker is absent.
        absence = time.average("absence", noisy, NOISE_SECONDS)
        powers = np.concatenate([power(y)[None], P[:1], power(residuals) * weights[1:]])
        noise = time.average("noise", noisy * powers, NOISE_SECONDS) / absence + floor
        powers /= noise
        features = self.describe(powers[0], powers[1], powers[2:].sum(0) / (len(X) - 1), ild, mask, heard)
        context = np.array([absence / heard, noise[0] / noise[1], noise[2:].sum(0) / (len(X) - 1) / noise[1]])
        features.extend(np.log(context.clip(1e-3, 20)))
        beam = time.earlier("beam", np.concatenate([y[None], rtf * y]))
        return beam, time.earlier("mixture", X) - beam, features

    def level_mask(self, P: NDArray, floor: NDArray) -> tuple[NDArray, NDArray]:
        """The level difference in dB above a threshold, and from it the chance that the talker dominates.

        The threshold lies between the background's level difference and the talker's, so it allows
        for unequal microphones, for their spacing and for the talker's distance.
        """
        time, band = self.time, self.band
        levels = across(
            time.average("levels", np.array([P[0], P[1:].sum(0) / (len(P) - 1)]), INSTANT_SECONDS), 1
        )
        ild = level_difference(levels[0], levels[1], floor)
        guess = logistic(ild[:, band] - GUESS_DB)
        weights = np.array([1 - guess, guess * P[0, :, band]])
        sums = np.array([weights * ild[:, band], weights]).sum(-1, keepdims=True)
        background = time.average("background", sums[:, 0].copy(), NOISE_SECONDS)
        talker = time.average("talker", sums[:, 1].copy(), TALKER_SECONDS)
        low = np.minimum(background[0] / (background[1] + 0.1), BACKGROUND_DB)
        ild -= low + (THRESHOLD_SHARE * (talker[0] / talker[1] - low)).clip(*THRESHOLD_RANGE_DB)
        return ild, logistic(ild)

    def rtf(self, X: NDArray, primary_power: NDArray, mask: NDArray) -> NDArray:
        """The relative transfer function, from the primary to each other one: (mic - 1, frame, bin)."""
        weight = np.square(np.square(mask))
        cross = self.time.average("cross", X[1:] * (weight * X[0].conj()), TALKER_SECONDS)
        own = self.time.average("own", weight * primary_power, TALKER_SECONDS)
        return across(cross, 4) * (1 / across(own, 4))

    def cancel(
        self, y: NDArray, references: NDArray, weight: NDArray, floor: NDArray
    ) -> tuple[NDArray, NDArray]:
        """`y` less what talker-free `references` predict of it, and the references made uncorrelated.

        This is weighted least squares by Gram-Schmidt, so no matrix can be singular. A delayed
        reference reaches some of the reverberation that is longer than a frame.
        """
        rows = np.concatenate([references, self.time.earlier("echo", references[:1], 2), y[None]])
        for k in range(len(rows) - 1):
            products = self.time.average(("products", k), rows[k:] * (weight * rows[k].conj()), NOISE_SECONDS)
            rows[k + 1 :] -= products[1:] * (rows[k] * (1 / (products[0].real + floor)))
        return rows[-1], rows[: len(references)]

    def describe(
        self,
        beam: NDArray,
        primary: NDArray,
        residual: NDArray,
        ild: NDArray,
        mask: NDArray,
        heard: NDArray,
    ) -> list[NDArray]:
        """Arrays (frame, bin) about each point of the frame before, and about its surroundings."""
        time = self.time
        point = np.array([beam, residual, mask])
        near, wide = across(point, 1), across(point, 4)
        broad, recent = across(wide, 4, 9), time.average("recent", near, SYLLABLE_SECONDS)
        ratios = [beam, residual, near[0], wide[0], primary, wide[1], *broad[:2], *recent[:2]]
        now = np.array([broad[2], *ratios, ild.clip(-10, 10), wide[2]])
        now[1:-2] += LEAST_RATIO
        np.log(now[1:-2], out=now[1:-2])
        before = time.earlier("now", now)
        return [
            *before,
            *now[:5],
            *time.earlier("before", before[:5]),
            recent[2],
            time.average("activity", broad[2], 4 * SYLLABLE_SECONDS),
            time.average("presence", wide[2], NOISE_SECONDS) / heard,
        ]
