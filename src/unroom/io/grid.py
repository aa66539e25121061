"""Rooms with one mono file per source and microphone: which part of the names is the microphone."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from unroom.io.paths import natural

# A number, or a word that ends where the case changes: "micA2" is mic, A and 2.
WORD = re.compile(r"\d+|[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|[A-Z]")
SEPARATORS = " _-.,()[]"
SIDES = ({"l", "r"}, {"left", "right"})
MIC_LABELS = re.compile(r"m|mic(rophone)?|ch(an|annel)?|r|rec(eiver)?|rcv|rx|ear|sensor")
SOURCE_LABELS = re.compile(
    r"s|src|source|sp|spk|(loud)?speaker|ls|tx|talker|voice|seat|p|pos(ition)?|az(imuth)?|el|angle|deg|dist"
)


class Evidence(IntEnum):
    """Why a part of the names is taken for the microphone, the strongest first."""

    LABEL = 0  # mic2, ch-2, or a subfolder per source
    SIDE = 1  # L and R
    NUMBER = 2
    LAST_WORD = 3


@dataclass(frozen=True)
class Grid:
    """`files[source][mic]` is the file of that path."""

    files: dict[str, dict[str, Path]]
    evidence: Evidence

    @property
    def mics(self) -> list[str]:
        """In natural order, which also puts left before right."""
        return sorted({mic for row in self.files.values() for mic in row}, key=natural)

    @property
    def missing(self) -> list[tuple[str, str]]:
        mics = self.mics
        return [(source, mic) for source, row in self.files.items() for mic in mics if mic not in row]

    @property
    def order_is_guessed(self) -> bool:
        mics = self.mics
        return set(mics) not in SIDES and not all(len(mic) == 1 or re.search(r"\d", mic) for mic in mics)


def grids_of_files(files: Sequence[Path], names: Sequence[str] | None = None) -> list[Grid]:
    """The ways to read the files' `names` (their stems), the likeliest first. A few cells may be missing.

    A part that is marked as the microphone rules out the unmarked ones.
    """
    names = names or [file.stem for file in files]
    fewest = min(len(WORD.findall(name)) for name in names)
    positions = [*range(-1, -fewest - 1, -1), *range(fewest)]  # sources' names differ in length
    grids = [grid for position in positions if (grid := _grid_at(position, files, names))]
    grids.sort(key=lambda grid: (bool(grid.missing), grid.evidence))
    strongest = min((grid.evidence for grid in grids), default=None)
    return [grid for grid in grids if grid.evidence == strongest]


def grids_of_folders(folders: dict[Path, list[Path]]) -> list[Grid]:
    """The same for a subfolder per source, or per microphone if the subfolders' names say so."""
    if not folders:
        return []
    marked = grids_of_files(list(folders), [folder.name for folder in folders])
    if marked and marked[0].evidence <= Evidence.SIDE and len(marked[0].files) == 1:
        files = [file for row in folders.values() for file in row]
        return grids_of_files(files, [f"{file.stem}_{file.parent.name}" for file in files])
    rows = {folder.name: dict(zip(_distinct_parts(row), row, strict=True)) for folder, row in folders.items()}
    whole = all(len(row) == len(files) for row, files in zip(rows.values(), folders.values(), strict=True))
    return [Grid(rows, Evidence.LABEL)] if whole else []


def _grid_at(position: int, files: Sequence[Path], names: Sequence[str]) -> Grid | None:
    """The grid in which the word at `position` of each name is the microphone."""
    rows: dict[str, dict[str, Path]] = defaultdict(dict)
    labels = set()
    for file, name in zip(files, names, strict=True):
        words = list(WORD.finditer(name))
        word, before = words[position], words[:position][-1:]
        label = before[0][0].casefold() if before else ""
        start = before[0].start() if MIC_LABELS.fullmatch(label) else word.start()
        rest = name[:start].rstrip(SEPARATORS) + name[word.end() :].rstrip(")]")
        rows[rest.strip(SEPARATORS) or file.parent.name][_plain(word[0])] = file
        labels.add(label)
    mics = {mic for row in rows.values() for mic in row}
    cells = sum(map(len, rows.values()))
    one_is_whole = len(mics) > 1 and any(len(row) == len(mics) for row in rows.values())
    if cells < len(files) or not one_is_whole or any(map(SOURCE_LABELS.fullmatch, labels)):
        return None
    if len(labels) == 1 and MIC_LABELS.fullmatch(labels.pop()):
        return Grid(dict(rows), Evidence.LABEL)
    if mics in SIDES:
        return Grid(dict(rows), Evidence.SIDE)
    counted = mics in ({str(k + first) for k in range(len(mics))} for first in (0, 1))
    if counted or (len(rows) > 1 and all(map(str.isdecimal, mics))):
        return Grid(dict(rows), Evidence.NUMBER)
    if position == -1 and len(rows) > 1 and cells == len(rows) * len(mics):
        return Grid(dict(rows), Evidence.LAST_WORD)
    return None


def _distinct_parts(files: Sequence[Path]) -> Iterator[str]:
    """Each name less the words that all have: 1 and 2 of anna_1.wav and anna_2.wav."""
    names = [[_plain(word) for word in WORD.findall(file.stem)] for file in files]
    shared = {words[0] for words in zip(*names, strict=False) if len(set(words)) == 1}
    varied = [k for k, words in enumerate(zip(*names, strict=False)) if len(set(words)) > 1]
    for words in names:
        kept = [word for k, word in enumerate(words) if k in varied or word not in shared]
        yield "-".join(kept) or "1"


def _plain(word: str) -> str:
    return word.lstrip("0") or "0" if word.isdecimal() else word.casefold()
