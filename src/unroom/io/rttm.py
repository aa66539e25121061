"""Who spoke when, in NIST's Rich Transcription Time Marked format."""

import math
import re
from collections.abc import Mapping, Sequence

from unroom.io.paths import safe_names


def rttm(recording: str, turns: Mapping[str, Sequence[tuple[float, float]]], seconds: float) -> str:
    """A SPEAKER line per turn (start, stop), in order of time and cut to the recording's `seconds`."""
    end = math.floor(1000 * seconds)
    speakers = safe_names(map(_word, turns))  # "a b" and "a_b" stay two people
    milliseconds = sorted(
        (max(round(1000 * start), 0), min(round(1000 * stop), end), speaker)
        for speaker, spans in zip(speakers, turns.values(), strict=True)
        for start, stop in spans
    )
    return "".join(
        f"SPEAKER {_word(recording)} 1 {start / 1000:.3f} {(stop - start) / 1000:.3f} "
        f"<NA> <NA> {speaker} <NA> <NA>\n"
        for start, stop, speaker in milliseconds
        if stop > start
    )


def _word(name: str) -> str:
    """White space separates a line's fields."""
    return re.sub(r"\s", "_", name)
