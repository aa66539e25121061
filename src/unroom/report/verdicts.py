"""Figures put into words, for readers who do not think in decibels."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "fair", "poor"]  # chooses the colour
    headline: str
    advice: str = ""


# From each SDR in dB upwards. The steps are rough, since what is left may be voices, echo or noise.
SDR_WORDS = ((20, "clean"), (12, "good"), (6, "usable"), (0, "rough"))
SDR_SCALE = (
    "From 20 dB a track is called clean, from 12 good, from 6 usable, from 0 rough, and under that buried."
)


def sdr_in_words(sdr: float | None) -> str:
    if sdr is None:
        return ""
    return next((words for least, words in SDR_WORDS if sdr >= least), "buried")


def rated_sdr(sdr: float | None) -> str:
    """As in "13.2 dB, good"."""
    return "" if sdr is None else f"{sdr:z.1f} dB, {sdr_in_words(sdr)}"
