"""What `ctf-lasso` and `w-lasso` share: the frames, and the weights of the l1 penalty."""

from dataclasses import dataclass

from numpy.typing import NDArray

from unroom.dsp.stft import Shape, Stft, frame_length
from unroom.methods import require_count, require_frame, require_within
from unroom.separation.known_room.bands import weakness


@dataclass(frozen=True)
class LassoOptions:
    frame_ms: float = 64
    hops: int = 4  # per frame: 4 is an overlap of 75 %
    window: Shape = "hann"
    penalty: float = 1e-3  # lambda, relative to the RMS of the take's coefficients
    tilt: float = 0.5  # 0 gives every bin the same lambda; at 1, lambda follows each bin's own RMS
    steps: int = 80

    def __post_init__(self) -> None:
        require_frame(self.frame_ms)
        require_within("hops", self.hops, 2, 16)
        require_within("penalty", self.penalty, 1e-8, 100)
        require_within("tilt", self.tilt, 0, 1)
        require_count("steps", self.steps)

    def stft(self, rate: int) -> Stft:
        frame = frame_length(self.frame_ms, rate, self.hops)
        return Stft(frame, frame // self.hops, self.window)

    def penalties(self, levels: NDArray, gains: NDArray) -> NDArray:
        """Lambda for each (source, bin). The coefficients of a take of RMS 1 have an RMS of hops^-1/2."""
        return self.penalty * self.hops ** ((self.tilt - 1) / 2) * levels**self.tilt * weakness(gains)
