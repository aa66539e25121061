"""How to separate: the flags that `separate` and `batch` share, as the user typed them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from unroom.errors import InputError

Quality = Literal["fast", "normal", "best"]
MODES = ("room", "near", "sources")
# The modes to which a flag applies, where that is not all of them.
MODES_OF = {
    "pick": "room",
    "images": "room",
    "refine": "room",
    "quality": "room",
    "online": "near",
    "primary": "near",
}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to separate.

    Parameters
    ----------
    room
        The room is known: a folder with an audio file per source, or a SOFA file. Gives dry tracks.
    near
        One talker is close to a microphone. Gives near.wav and rest.wav.
    sources
        Only the number of sources is known. Gives source-1.wav and so on, as the microphones heard them.
    pick
        With --room: the sources to use, by name or by number from 1, as in `anna,3`.
    channels
        The microphones to use, in order, counted from 1, as in `2,1`.
    images
        With --room: also write each source as the microphones heard it, in images/.
    refine
        With --room: also re-estimate the room from the recording, and write it in room/.
    quality
        With --room: trade time for quality. The default is normal.
    online
        With --near: follow a talker who moves.
    primary
        With --near: the microphone that the talker is close to. The default is to find it.
    method
        Another method than the default. An unknown name lists them all.
    set
        An option of the method, as `key=value`; may be repeated. An unknown key lists them all.
    report
        Also write report.html, with players and spectrograms.
    """

    room: Path | None = None
    near: bool = False
    sources: int | None = None
    pick: tuple[str, ...] = ()
    channels: str | None = None
    images: bool = False
    refine: bool = False
    quality: Quality | None = None
    online: bool = False
    primary: int | None = None
    method: str | None = None
    set: tuple[str, ...] = ()
    report: bool = False

    def given(self, flag: str) -> bool:
        value = getattr(self, flag)
        return value is not None and value is not False and value != ()

    def mode(self) -> str:
        """Which of "room", "near" and "sources" is asked for. Refuses flags that are wrong for it."""
        modes = [mode for mode in MODES if self.given(mode)]
        if not modes:
            raise InputError(
                "Say what you know about the recording: --room ROOM if the room is measured, --near if "
                "one talker is close to a microphone, or --sources N if you know only how many there are."
            )
        if len(modes) > 1:
            raise InputError(f"--{modes[0]} and --{modes[1]} are different ways to separate. Give only one.")
        for flag, mode in MODES_OF.items():
            if self.given(flag) and mode != modes[0]:
                raise InputError(f"--{flag} goes with --{mode}, not with --{modes[0]}. Leave it out.")
        parse_settings(self.set)
        if self.channels is not None:
            parse_channels(self.channels)
        return modes[0]


def parse_settings(pairs: Iterable[str] | None) -> dict[str, str]:
    """The options in `--set key=value` flags."""
    settings = {}
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not (key.strip() and equals):
            raise InputError(f"--set {pair} is not a name and a value. Write it as --set key=value.")
        settings[key.strip()] = value.strip()
    return settings


def parse_channels(text: str, flag: str = "--channels") -> list[int]:
    """The numbers in a list like `2,1` or `1-4,7`."""
    channels: list[int] = []
    for part in re.split(r"[,;\s]+", text.strip(",; ")):
        match = re.fullmatch(r"(\d{1,4})(?:-(\d{1,4}))?", part)
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last:
            raise InputError(f"{flag} is {text!r}. Give numbers that count from 1, as in 2,1 or 1-4.")
        channels += range(first, last + 1)
    return channels
