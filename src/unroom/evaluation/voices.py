"""The five synthetic voices that ship with the package; speech/CREDITS.txt says where they come from."""

from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

FOLDER = Path(__file__).with_name("speech")
NAMES = ("ferry", "bridge", "foxes", "valve", "peppers")  # after what each one says
RATE = 16_000
SECONDS = 6
RMS = 0.03  # leaves room for the peaks of a mixture


def voices(count: int = len(NAMES)) -> NDArray:
    """The first `count` voices, equally loud: float32 (voice, sample) at `RATE` Hz."""
    if count > len(NAMES):
        raise ValueError(f"{count} voices were asked for, but the package has {len(NAMES)}")
    return levelled(np.array([soundfile.read(FOLDER / f"{name}.flac")[0] for name in NAMES[:count]]))


def levelled(signals: NDArray) -> NDArray:
    """Each row of (..., sample) without its mean and at the same RMS, as float32."""
    centred = signals - signals.mean(-1, keepdims=True)
    return (RMS * centred / centred.std(-1, keepdims=True)).astype(np.float32)
