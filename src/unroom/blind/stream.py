"""The near talker of a signal that is still arriving."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unroom import limits
from unroom.blind.filters import DEFAULT, METHODS, Filter, check_primary, primary_first
from unroom.blind.levels import closeness, level_sums
from unroom.blind.microphones import fault_warnings, sort_out
from unroom.blind.smoothing import power
from unroom.errors import InputError
from unroom.io.arrays import as_float32, as_numbers, as_rate
from unroom.methods import Settings, choose

NAME = "the stream"
MEMORY_SECONDS = 5  # of the offsets and levels
SWITCH_DB = 1.0  # how much closer another microphone must seem before it becomes the primary
QUIETEST, LOUDEST = 1e-12, 1e12  # amplitudes whose powers float32 still holds with ease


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
        self._keep = np.exp(-stft.hop / (MEMORY_SECONDS * self.rate))
        self._pending = np.empty((channels, 0), np.float32)
        self._frame, self._overlap = np.zeros((2, channels, stft.frame), np.float32)
        self._skip = self.latency - stft.hop  # output that precedes the first sample
        self._owed = self._silent_frames = 0
        self._offset, self._heard = np.zeros((channels, 1)), 0.0
        self._covariance, self._levels = np.zeros((channels, channels)), np.zeros((3, channels))

    @property
    def warnings(self) -> tuple[str, ...]:
        """About channels that were dead, or copies of another, in the last seconds of sound."""
        return fault_warnings(NAME, sort_out(self._covariance)[2]) if self._heard else ()

    def process(self, chunk: ArrayLike) -> NDArray:
        """Take the next samples (channel, sample), and return those of the talker that are ready."""
        empty = isinstance(chunk, np.ndarray) and chunk.size == 0
        samples = as_float32(np.empty((self.channels, 0)) if empty else as_numbers(NAME, chunk))
        if samples.ndim != 2 or len(samples) != self.channels:
            remedy = "Transpose it." if samples.shape[1:] == (self.channels,) else "Give every channel."
            raise InputError(
                f"A chunk has shape {samples.shape}, but it must be ({self.channels}, sample). {remedy}"
            )
        if not (np.abs(samples) < LOUDEST).all():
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
        whole = samples.shape[1] // hop * hop
        self._pending = samples[:, whole:].copy()
        out = np.empty((self.channels, whole), np.float32)
        for first in range(0, whole, hop):
            out[:, first : first + hop] = self._step(samples[:, first : first + hop])
        ready = out[:, self._skip :][:, : self._owed]
        self._skip = max(self._skip - whole, 0)
        self._owed -= ready.shape[1]
        return ready

    def _step(self, samples: NDArray) -> NDArray:
        """One hop in, one hop out. Digital silence passes the filter by, so that it forgets nothing."""
        hop = samples.shape[1]
        self._frame = np.concatenate([self._frame[:, hop:], self._centred(samples)], axis=1)
        self._overlap = np.concatenate([self._overlap[:, hop:], np.zeros_like(samples)], axis=1)
        self._silent_frames = 0 if self._frame.any() else self._silent_frames + 1
        if self._silent_frames <= self._filter.delay:
            X = np.fft.rfft(self._frame * self._window)[:, None]
            if not self._fixed:
                self._follow(power(X))
            order = primary_first(self.primary - 1, self.channels)
            self._overlap[order] += self._window * np.fft.irfft(self._filter(X[order])[:, 0], norm="forward")
        return self._overlap[:, :hop]

    def _centred(self, samples: NDArray) -> NDArray:
        """A hop without its DC offset."""
        if np.abs(samples - samples[:, :1]).max() < QUIETEST:
            return np.zeros_like(samples)
        sounding = samples.any(0)
        count = int(sounding.sum())
        self._heard = self._keep * self._heard + count
        self._offset += (samples.sum(1, float, keepdims=True) - count * self._offset) / self._heard
        centred = (samples - self._offset) * sounding
        self._covariance = self._keep * self._covariance + centred @ centred.T
        return centred.astype(np.float32)

    def _follow(self, P: NDArray) -> None:
        self._levels = self._keep * self._levels + level_sums(P, len(self._window), self.rate)
        scores = closeness(self._levels)
        if scores.max() > scores[self.primary - 1] + SWITCH_DB:
            self.primary = int(scores.argmax()) + 1
            self._filter = self._new_filter()
