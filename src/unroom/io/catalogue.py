"""The sources that a room's files offer, known by name and size before any is loaded."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

from numpy.typing import NDArray

from unroom.errors import InputError
from unroom.io.band_errors import StoredErrors

Pick = str | int | Iterable[str | int]
NAMES_SHOWN = 12


@dataclass(frozen=True)
class Entry:
    """One source. `load()` gives its impulse responses (mic, tap), with at most `taps` taps."""

    name: str
    path: Path
    rate: int
    mics: int
    taps: int
    load: Callable[[], NDArray]
    warnings: tuple[str, ...] = ()
    stored_errors: StoredErrors = field(default_factory=dict)


def picked(room: str, names: list[str], pick: Pick | None) -> list[int]:
    """The positions in `names` that `pick` asks for, in its order.

    An item is a name, a number from 1, a name's ending that only one has, or several with commas between.
    """
    if pick is None:
        return list(range(len(names)))
    items = list(pick) if isinstance(pick, Iterable) and not isinstance(pick, str) else [pick]
    positions = []
    for item in items:
        parts = item.split(",") if isinstance(item, str) and item not in names else [item]
        positions += [_position(room, names, part) for part in parts if str(part).strip()]
    if not positions:
        raise InputError(f"--pick names no source of {room}. Give names or numbers, as in 1,3.")
    for position in positions:
        if positions.count(position) > 1:
            raise InputError(f"--pick names {names[position]} of {room} twice. List each source once.")
    return positions


def _position(room: str, names: list[str], item: str | int) -> int:
    text = str(item).strip()
    by_name = not isinstance(item, Integral)
    if by_name and text in names:
        return names.index(text)
    if text.isdecimal() and len(text) < 10:
        if 1 <= int(text) <= len(names):
            return int(text) - 1
    elif by_name:
        wanted, folded = _fold(text), [_fold(name) for name in names]
        for matches in (
            [k for k, name in enumerate(folded) if name in (wanted, wanted.rpartition(".")[0])],
            [k for k, name in enumerate(folded) if name.endswith(f"-{wanted}")],
        ):
            if len(matches) == 1:
                return matches[0]
    shown = names if len(names) <= NAMES_SHOWN else [*names[: NAMES_SHOWN - 1], "...", names[-1]]
    raise InputError(
        f"{room} has no source {text!r}. Pick by number, from 1 to {len(names)}, "
        f"or by name: {', '.join(shown)}."
    )


def _fold(name: str) -> str:
    """macOS stores accents apart from their letters, while keyboards type them joined."""
    return unicodedata.normalize("NFC", name).casefold()
