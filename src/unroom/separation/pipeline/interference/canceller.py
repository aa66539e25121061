"""A tone's removal from a stream: predicted from its past, so that it adds no latency."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.spectra import power
from unroom.separation.pipeline.interference.phasors import Phasors
from unroom.separation.pipeline.interference.tones import Tone

MAINS_WANDERING, WHINE_WANDERING = 0.02, 1.0  # Hz per root second: more follows faster, but takes more voice
DRIFT = 0.002  # of an amplitude in a second, as a share of its power
FIRST_DOUBT_HZ = 5  # times the wandering


class Canceller:
    """Kalman filters on the model of `tracking`: one for each amplitude, and one for the phase and its rate.

    The amplitudes hold at the centre of the latest frame.
    """

    def __init__(self, tone: Tone, rate: int, hop: int, past: NDArray) -> None:
        """`past` (channel, sample) ends where the next hop will start. The filters settle on it."""
        self.phasors, self.hop, self.step = Phasors(rate, tone), hop, hop / rate
        self.orders, self.overlap = np.array(tone.harmonics), self.phasors.frame / hop / 1.5
        self.variances, self.hertz, self.nominal = tone.ceilings(), tone.hertz, tone.hertz
        self.amplitudes = np.zeros(self.variances.shape, complex)
        self.wandering = MAINS_WANDERING if tone.mains else WHINE_WANDERING
        self.doubt = np.diag([0, (FIRST_DOUBT_HZ * self.wandering) ** 2])  # of the phase, and the frequency
        self.ahead = (self.phasors.frame - hop) / 2 / rate  # from the frame's centre to its last hop's
        seconds = self.ahead + (np.arange(hop) - hop / 2) / rate
        self.waves = np.exp(2j * np.pi * np.outer(tone.hertz * self.orders, seconds))
        for stop in range(past.shape[1], self.phasors.frame, -hop)[::-1]:
            self.update(past[:, :stop])

    def __call__(self, past: NDArray) -> NDArray:
        """The tone (channel, hop) in the last hop of `past`, which is new since the last call."""
        self.update(past)
        sure = power(self.amplitudes) / (power(self.amplitudes) + 2 * self.variances + 1e-100)
        turn = np.exp(2j * np.pi * self.orders * (self.hertz - self.nominal) * self.ahead)
        return ((self.amplitudes * sure * turn) @ self.waves).real

    def update(self, past: NDArray) -> None:
        motion = np.array([[1, 2 * np.pi * self.step], [0, 1]])
        self.doubt = motion @ self.doubt @ motion.T + np.diag([0, self.wandering**2 * self.step])
        self.amplitudes *= np.exp(2j * np.pi * self.orders * self.hertz * self.step)
        self.variances += DRIFT * self.step * power(self.amplitudes)
        frame = past[:, -self.phasors.frame :]
        Z, beside = (each[..., 0] for each in self.phasors.of_frames(frame[:, None]))
        Z = Z / self.phasors.response(self.orders * (self.hertz - self.nominal))
        whole = np.count_nonzero(frame, axis=1)[:, None] > 0.9 * frame.shape[1]  # no digital silence
        weights = whole * 2 / (self.overlap * (beside + power(Z - self.amplitudes)) + 1e-100)

        sure = weights / (1 + weights * self.variances)
        precision = 2 * np.sum(sure * self.orders**2 * power(self.amplitudes))
        gradient = 2 * np.sum(sure * self.orders * (Z * self.amplitudes.conj()).imag)
        gains = self.doubt[0] / (1 + precision * self.doubt[0, 0])
        self.doubt -= precision * np.outer(gains, self.doubt[0])
        self.amplitudes *= np.exp(1j * self.orders * gains[0] * gradient)
        self.hertz += gains[1] * gradient

        self.variances /= 1 + weights * self.variances
        self.amplitudes += weights * self.variances * (Z - self.amplitudes)
