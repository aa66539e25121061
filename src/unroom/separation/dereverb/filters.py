"""The table of dereverberation methods."""

from dataclasses import dataclass

from numpy.typing import NDArray

from unroom.dsp.stft import Stft, frame_length
from unroom.methods import Method, require_count
from unroom.separation.models.wpe import wpe


@dataclass(frozen=True)
class Options:
    rounds: int = 3

    def __post_init__(self) -> None:
        require_count("rounds", self.rounds, 100)


def run(samples: NDArray, rate: int, options: Options) -> NDArray:
    frame = frame_length(32, rate)
    stft = Stft(frame, frame // 4, "hann")
    dry = wpe(stft.analyse(samples), taps=max(48 // len(samples), 2), rounds=options.rounds)
    return stft.synthesise(dry, samples.shape[1])


DEFAULT = "wpe"
METHODS = {"wpe": Method("Weighted prediction error", Options, run)}
