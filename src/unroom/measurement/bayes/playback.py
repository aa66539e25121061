"""What a microphone hears of the played signals, as a linear function of its impulse responses."""

import numpy as np
from numpy.typing import NDArray

from unroom.dsp.convolution import Convolution
from unroom.take import window

BLOCK_IN_TAPS = 3  # longer blocks need fewer FFTs of the take, but longer ones of the responses
MIN_BLOCK = 4096  # samples: shorter blocks spend their time in Python


class Playback:
    """x = sum_n s_n * a_n, cut to `length` samples: (loudspeaker, tap) -> (sample,).

    This is the truncated convolution of Benichoux et al. (2014), eq. 1; its adjoint is their eq. 19.

    The played signals s (loudspeaker, sample) are cut into blocks whose outputs overlap and add,
    so that the responses are transformed at a few times their own length, not at the take's.
    """

    def __init__(self, played: NDArray, taps: int, length: int) -> None:
        self.played, self.taps, self.length = played[:, :length], taps, length
        speakers, samples = self.played.shape
        self.count = max(1, round(samples / max(BLOCK_IN_TAPS * taps, MIN_BLOCK)))
        self.block = -(-samples // self.count)
        blocks = window(self.played, 0, self.count * self.block).reshape(speakers, self.count, -1)
        self.convolution = Convolution(np.ascontiguousarray(blocks.swapaxes(0, 1)), taps)
        self.span = max(length, self.count * self.block + taps - 1)

    def forward(self, responses: NDArray) -> NDArray:
        parts = self.convolution.forward(responses)
        heard = np.zeros(self.span, parts.dtype)
        for k, part in enumerate(parts):
            heard[k * self.block : k * self.block + len(part)] += part
        return heard[: self.length]

    def adjoint(self, heard: NDArray) -> NDArray:
        size = self.convolution.length_out
        parts = np.lib.stride_tricks.sliding_window_view(window(heard, 0, self.span), size)
        return self.convolution.adjoint(parts[:: self.block][: self.count])
