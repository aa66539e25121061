"""How to separate: the flags that `separate` and `batch` share, as the user typed them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from unroom.errors import InputError
from unroom.methods import Quality
from unroom.separation.modes import MODES

TrackFormat = Literal["wav", "wav24", "flac"]
# The mode of each flag that only one has: a planner's arguments, and how to read the room.
MODE_OF = {
    **{flag: name for name, mode in MODES.items() for flag in (name, *mode.arguments)},
    **dict.fromkeys(("pick", "regroup", "room_rate"), "room"),
}
# Those of release 0.1.0, in the order in which stored jobs' keys hold them.
FIRST_FLAGS = (
    *("room", "near", "sources", "pick", "channels", "images", "refine"),
    *("quality", "online", "primary", "method", "set", "report"),
)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to separate.

    Parameters
    ----------
    room
        The room is known: a folder with an audio file per source, or a SOFA file. Gives dry tracks.
    sources
        No room is known. Give the number of sources, or `auto` to have talkers counted. Gives
        source-1.wav and so on, as the microphones heard them.
    bleed
        Each person has a microphone, on one recorder or on several. Gives each without the others.
    near
        One talker is close to a microphone. Gives near.wav and rest.wav.
    dereverb
        Only take out the reverberation, as `unroom dereverb` does. Gives dry.wav.
    pick
        With --room: the sources to use, by name or by number from 1, as in `anna,3`.
    regroup
        With --room: read the folder as one mono file per source and microphone, even for a mono take.
    room_rate
        With --room: the sample rate in Hz of .npy, .npz or .mat arrays that state none.
    keep_delay
        With --room: keep a delay of over 0.15 s that all the responses share.
    images
        With --room: also write each source as the microphones heard it, in images/.
    refine
        With --room: also re-estimate the room from the recording, and write it in room/.
    quality
        With --room: trade time for quality. The default is normal.
    dry
        With --sources: give mono tracks without the room's reverberation.
    online
        With --near: separate each moment from its past alone, as `unroom stream` does.
    primary
        With --near: the microphone that the talker is close to. The default is to find it.
    amount
        With --dereverb: how much of the reverberation to take out, from 0 to 1. The default is 1.
    channels
        The microphones to use, in order, counted from 1, as in `2,1`.
    align
        The channels come from separate recorders: first put them on the first one's clock. The files may
        then differ in start, length, rate and channels.
    method
        Another method than the default. An unknown name lists them all.
    set
        An option of the method, as `key=value`; may be repeated. An unknown key lists them all.
    format
        The tracks' files: 32-bit float WAV, which is the default, 24-bit WAV or 24-bit FLAC.
    normalize
        Give all tracks one gain, which puts the highest peak 1 dB under full scale.
    report
        Also write report.html, with players and spectrograms.
    """

    room: Path | None = None
    sources: int | Literal["auto"] | None = None
    bleed: bool = False
    near: bool = False
    dereverb: bool = False
    pick: tuple[str, ...] = ()
    regroup: bool = False
    room_rate: int | None = None
    keep_delay: bool = False
    images: bool = False
    refine: bool = False
    quality: Quality | None = None
    dry: bool = False
    online: bool = False
    primary: int | None = None
    amount: float | None = None
    channels: str | None = None
    align: bool = False
    method: str | None = None
    set: tuple[str, ...] = ()
    format: TrackFormat | None = None
    normalize: bool = False
    report: bool = False

    def given(self, flag: str) -> bool:
        value = getattr(self, flag)
        return value is not None and value is not False and value != ()

    def mode(self) -> str:
        """The key in `MODES` that is asked for. Refuses flags that are wrong for it."""
        modes = [mode for mode in MODES if self.given(mode)]
        if not modes:
            raise InputError(
                "Say what you know about the recording: --room ROOM if the room is measured, --bleed if each "
                "person has a microphone, --near if one talker is close to a microphone, or else --sources N "
                "(or auto). To take out only the reverberation, use `unroom dereverb`."
            )
        if len(modes) > 1:
            raise InputError(f"--{modes[0]} and --{modes[1]} are different ways to separate. Give only one.")
        for flag, mode in MODE_OF.items():
            if self.given(flag) and mode != modes[0]:
                raise InputError(
                    f"--{flag.replace('_', '-')} goes with --{mode}, not with --{modes[0]}. Leave it out."
                )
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
