"""The near talker of a signal that is still arriving."""

from itertools import groupby

from numpy.typing import NDArray

from unroom.errors import InputError
from unroom.methods import Settings, choose
from unroom.separation.near.balance import Balance
from unroom.separation.near.filters import DEFAULT, METHODS, NearTalker, check_primary, primary_first
from unroom.separation.pipeline.framing import FrameStream, check_stream
from unroom.separation.pipeline.monitor import MEMORY_SECONDS, NAME

# Another microphone becomes the primary once its lead beyond the first has added up to the second. Less
# follows the talker sooner, but also a passing noise, and each change makes the method start afresh.
SWITCH_DB, SWITCH_DB_SECONDS = 1.5, 0.3
CLEAR_DB = 5  # a lead that needs no waiting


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
        self.new_filter = lambda: NearTalker(chosen, options, rate, True)
        self.filter = self.new_filter()
        self.stft, self.delay = self.filter.stft, self.filter.delay
        self.primary, self.fixed = int(primary or 1), primary is not None
        self.doubt, self.hop_seconds = 0.0, self.stft.hop / rate  # of the primary, in dB seconds
        self.balance = Balance(channels, rate, self.stft.frame, self.stft.hop, MEMORY_SECONDS)

    def __call__(self, X: NDArray) -> NDArray:
        readings, first = self.balance.hear(X), 0
        for primary, run in groupby(self.primaries(readings.scores())):
            if primary != self.primary:
                self.primary, self.filter = primary, self.new_filter()
            order, frames = primary_first(primary - 1, len(X)), slice(first, first + len(list(run)))
            X[order, frames] = self.filter(X[:, frames].take(order, axis=0), readings[frames].weights(order))
            first = frames.stop
        return X

    def primaries(self, levels: NDArray) -> list[int]:
        """The primary channel at each frame, from the levels (frame, channel) in dB."""
        primaries, primary = [], self.primary
        for scores in levels.tolist():
            lead = max(scores) - scores[primary - 1]
            self.doubt = max(self.doubt + (lead - SWITCH_DB) * self.hop_seconds, 0)
            if not self.fixed and (self.doubt > SWITCH_DB_SECONDS or lead > CLEAR_DB):
                primary, self.doubt = scores.index(max(scores)) + 1, 0.0
            primaries.append(primary)
        return primaries
