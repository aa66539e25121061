"""The near talker of a signal that is still arriving."""

from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unroom import limits
from unroom.compiled import kernel
from unroom.dsp.spectra import power
from unroom.errors import InputError
from unroom.io.arrays import as_float32, as_numbers, as_rate
from unroom.methods import Settings, choose
from unroom.separation.near.filters import DEFAULT, METHODS, Filter, check_primary, primary_first
from unroom.separation.near.levels import closeness, speech_band
from unroom.separation.pipeline.screening import fault_warnings, sort_out

NAME = "the stream"
MEMORY_SECONDS = 5  # of the offsets and levels
SWITCH_DB = 1.0  # how much closer another microphone must seem before it becomes the primary
BATCH = 1 << 16  # samples, over all channels, that are filtered at once
QUIETEST = 1e-12  # an amplitude whose power float32 still holds with ease


class NearStream:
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
        self.rate, self.channels = as_rate(NAME, rate), channels
        limits.check_channels(NAME, channels)
        if channels < 2:
            raise InputError(
                f"Telling a near talker from the rest needs two or more channels, not {channels}."
            )
        check_primary(NAME, primary, channels)
        chosen = choose(METHODS, method or DEFAULT)
        options = chosen.configure(settings)
        self._new_filter = lambda: chosen.run(options, self.rate, True)
        self._filter: Filter = self._new_filter()
        stft = self._filter.stft
        self.latency: int = stft.frame + self._filter.delay * stft.hop  # samples
        self.primary: int = int(primary or 1)
        self._fixed = primary is not None
        self._window = stft.scaled_window(np.dtype(np.float32)).ravel()
        self._band = speech_band(stft.frame, self.rate)
        self._keep = float(np.exp(-stft.hop / (MEMORY_SECONDS * self.rate)))  # a hop
        self._pending = np.empty((channels, 0), np.float32)
        self._history, self._overlap = np.zeros(
            (2, channels, stft.frame // stft.hop - 1, stft.hop), np.float32
        )
        self._skip = self.latency - stft.hop  # output that precedes the first sample
        self._owed = self._silent_frames = 0
        self._offset, self._levels = np.zeros((2, channels)), np.zeros((3, channels))
        self._covariance = np.zeros((channels, channels))

    @property
    def warnings(self) -> tuple[str, ...]:
        """About channels that were dead, or copies of another, in the last seconds of sound."""
        return fault_warnings(NAME, sort_out(self._covariance)[2]) if self._covariance.any() else ()

    def process(self, chunk: ArrayLike) -> NDArray:
        """Take the next samples (channel, sample), and return those of the talker that are ready."""
        empty = isinstance(chunk, np.ndarray) and chunk.size == 0
        samples = as_float32(np.empty((self.channels, 0)) if empty else as_numbers(NAME, chunk))
        if samples.ndim != 2 or len(samples) != self.channels:
            remedy = "Transpose it." if samples.shape[1:] == (self.channels,) else "Give every channel."
            raise InputError(
                f"A chunk has shape {samples.shape}, but it must be ({self.channels}, sample). {remedy}"
            )
        if not (np.abs(samples) < limits.MAX_AMPLITUDE).all():
            raise InputError(
                "The stream holds NaN, infinite or absurdly large samples. Check its format and its source."
            )
        self._owed += samples.shape[1]
        return self._advance(samples)

    def flush(self) -> NDArray:
        """End the signal, and return the samples that are still owed. Another signal may follow."""
        hop = self._filter.stft.hop
        padding = self.latency - hop + -self._pending.shape[1] % hop
        rest = self._advance(np.zeros((self.channels, padding), np.float32))
        self._skip = self.latency - hop
        return rest

    def _advance(self, samples: NDArray) -> NDArray:
        hop = self._filter.stft.hop
        samples = np.concatenate([self._pending, samples], axis=1)
        count, batch = samples.shape[1] // hop, max(BATCH // (hop * self.channels), 1)
        hops = samples[:, : count * hop].reshape(self.channels, count, hop)
        self._pending = samples[:, count * hop :].copy()
        for first in range(0, count, batch):
            hops[:, first : first + batch] = self._separate(hops[:, first : first + batch].copy())
        ready = hops.reshape(self.channels, -1)[:, self._skip :][:, : self._owed]
        self._skip = max(self._skip - count * hop, 0)
        self._owed -= ready.shape[1]
        return ready

    def _separate(self, hops: NDArray) -> NDArray:
        """(channel, hop index, sample) in, and as many out."""
        count, parts = hops.shape[1], self._history.shape[1] + 1
        remove_offsets(hops, self._offset, self._keep)
        centred = hops.reshape(self.channels, -1).astype(float)
        self._covariance = self._keep**count * self._covariance + centred @ centred.T
        joined = np.concatenate([self._history, hops], axis=1)
        self._history = joined[:, count:]
        frames = np.concatenate([joined[:, part : part + count] for part in range(parts)], axis=2)
        frames = self._filtered(frames).reshape(self.channels, count, parts, -1)
        out = np.concatenate([self._overlap, np.zeros(hops.shape, np.float32)], axis=1)
        for part in reversed(range(parts)):  # the oldest frame first, so that no chunking changes a sum
            out[:, part : part + count] += frames[:, :, part]
        self._overlap = out[:, count:]
        return out[:, :count]

    def _filtered(self, frames: NDArray) -> NDArray:
        """Digital silence passes the filter by, so that it forgets nothing meanwhile."""
        heard = []
        for t, sounding in enumerate(np.any(frames, axis=(0, 2)).ravel().tolist()):
            self._silent_frames = 0 if sounding else self._silent_frames + 1
            if self._silent_frames <= self._filter.delay:
                heard.append(t)
        if not heard:
            return frames
        X, first = np.fft.rfft(frames.take(heard, axis=1) * self._window), 0
        for primary, run in groupby(self._primaries(X)):
            if primary != self.primary:
                self.primary, self._filter = primary, self._new_filter()
            order, last = primary_first(primary - 1, self.channels), first + len(list(run))
            X[order, first:last] = self._filter(X[:, first:last].take(order, axis=0))
            first = last
        frames[:, heard] = self._window * np.fft.irfft(X, norm="forward")
        return frames

    def _primaries(self, X: NDArray) -> list[int]:
        """The primary channel at each frame."""
        if self._fixed:
            return [self.primary] * X.shape[1]
        primaries, primary = [], self.primary
        for scores in closeness(power(X[..., self._band]), self._levels, self._keep).tolist():
            if max(scores) > scores[primary - 1] + SWITCH_DB:
                primary = scores.index(max(scores)) + 1
            primaries.append(primary)
        return primaries


@kernel
def remove_offsets(hops: NDArray, state: NDArray, keep: float) -> None:
    """Subtract each channel's running mean, in place. A hop that does not vary becomes silence.

    `state` (2, channel) carries the means and the number of samples behind them. Zeros before and
    after a hop's sound are digital silence, and stay zero.
    """
    channels, count, size = hops.shape
    mean, heard = state[0], state[1]
    for t in range(count):
        for channel in range(channels):
            x, first, last = hops[channel, t], 0, size
            while first < last and x[first] == 0:
                first += 1
            while first < last and x[last - 1] == 0:
                last -= 1
            total, varies = 0.0, False
            for n in range(first, last):
                total += x[n] - mean[channel]
                varies |= abs(x[n] - x[first]) > QUIETEST
            if varies:
                heard[channel] = keep * heard[channel] + last - first
                mean[channel] += total / heard[channel]
            for n in range(first, last):
                x[n] = x[n] - mean[channel] if varies else 0
