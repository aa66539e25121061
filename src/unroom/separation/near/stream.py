"""The near talker of a signal that is still arriving."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import power
from unroom.errors import InputError
from unroom.methods import Settings, choose
from unroom.separation.near.filters import DEFAULT, METHODS, check_primary, primary_first
from unroom.separation.near.levels import closeness, speech_band
from unroom.separation.pipeline.framing import Filter, FrameStream, check_stream
from unroom.separation.pipeline.monitor import MEMORY_SECONDS, NAME

SWITCH_DB = 1.0  # how much closer another microphone must seem before it becomes the primary


class NearStream(FrameStream):
    """Keeps the talker who is close to one microphone, chunk by chunk.

        stream = NearStream(16_000, 2)
        pieces = [stream.process(chunk) for chunk in chunks] + [stream.flush()]

    Together, the pieces are the talker's image: as long as the input and aligned with it, and the
    same whatever the chunks' sizes. Each sample is returned once `latency` more have arrived, or sooner.
    `primary` counts from 1; without it, the stream follows the microphone that the talker is nearest to.
    """

    def __init__(
        self,
        rate: int,
        channels: int,
        *,
        method: str | None = None,
        settings: Settings | None = None,
        primary: int | None = None,
    ) -> None:
        rate = check_stream(rate, channels)
        self._follower = Follower(rate, channels, method, settings, primary)
        super().__init__(rate, channels, self._follower, clean=True)

    @property
    def primary(self) -> int:
        """The channel that the talker is close to now, from 1."""
        return self._follower.primary


class Follower:
    """A `Filter` that runs a method with the microphone that the talker is nearest to as its primary."""

    def __init__(
        self, rate: int, channels: int, method: str | None, settings: Settings | None, primary: int | None
    ) -> None:
        if channels < 2:
            raise InputError(
                f"Telling a near talker from the rest needs two or more channels, not {channels}."
            )
        check_primary(NAME, primary, channels)
        chosen = choose(METHODS, method or DEFAULT)
        options = chosen.configure(settings)
        self.new_filter = lambda: chosen.run(options, rate, True)
        self.filter: Filter = self.new_filter()
        self.stft, self.delay = self.filter.stft, self.filter.delay
        self.primary, self.fixed = int(primary or 1), primary is not None
        self.band = speech_band(self.stft.frame, rate)
        self.keep = float(np.exp(-self.stft.hop / (MEMORY_SECONDS * rate)))  # a hop
        self.levels = np.zeros((3, channels))

    def __call__(self, X: NDArray) -> NDArray:
        first = 0
        for primary, run in groupby(self.primaries(X)):
            if primary != self.primary:
                self.primary, self.filter = primary, self.new_filter()
            order, last = primary_first(primary - 1, len(X)), first + len(list(run))
            X[order, first:last] = self.filter(X[:, first:last].take(order, axis=0))
            first = last
        return X

    def primaries(self, X: NDArray) -> list[int]:
        """The primary channel at each frame."""
        if self.fixed:
            return [self.primary] * X.shape[1]
        primaries, primary = [], self.primary
        for scores in closeness(power(X[..., self.band]), self.levels, self.keep).tolist():
            if max(scores) > scores[primary - 1] + SWITCH_DB:
                primary = scores.index(max(scores)) + 1
            primaries.append(primary)
        return primaries
