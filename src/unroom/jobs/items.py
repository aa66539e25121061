"""What a batch is to do: a job for each recording in a folder, or for each row of a CSV manifest."""

import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from unroom.errors import InputError
from unroom.io.paths import AUDIO_SUFFIXES, AV_SUFFIXES, list_files, safe_name, safe_names
from unroom.io.room_sources import room_files
from unroom.io.tables import read_table
from unroom.jobs.recipe import MODE_OF, Quality, Recipe, TrackFormat
from unroom.jobs.separate import Job
from unroom.methods import convert
from unroom.separation.modes import MODES

RECORDING_HEADINGS = ("recording", "mix", "mixture", "input", "file", "filename", "path")
SUFFIXES = AUDIO_SUFFIXES | AV_SUFFIXES
FLAGS = {field.name: field for field in fields(Recipe)}
# How spreadsheets in other languages save a tick box, and how people mark one.
TICKS = {
    **dict.fromkeys(("x", "y", "wahr", "vrai", "verdadero", "vero", "waar", "ja", "oui"), "true"),
    **dict.fromkeys(("n", "falsch", "faux", "falso", "onwaar", "nein", "non"), "false"),
}


@dataclass(frozen=True)
class Item:
    """`name` is the item's folder in the batch's output. A row that makes no `job` has an `error`."""

    name: str
    job: Job | None = None
    error: str | None = None


def read_items(source: Path, output: Path, recipe: Recipe) -> tuple[list[Item], list[str]]:
    """The items, with absolute paths as other machines need them, and warnings about the list."""
    if recipe.room is not None:
        room_files(recipe.room)
        recipe = replace(recipe, room=recipe.room.absolute())
    if source.is_dir():
        recipe.mode()
        items = _read_folder(source.absolute(), output.absolute(), recipe)
        warnings: list[str] = []
    else:
        items, warnings = _read_manifest(source, output.absolute(), recipe)
    if not items:
        raise InputError(f"{source} has no recordings. Give a folder of audio files, or a CSV list of them.")
    return _sparing_inputs(items), warnings


def _read_folder(folder: Path, output: Path, recipe: Recipe) -> list[Item]:
    """Each file is a take. With --bleed, so is each subfolder, which holds a file per person."""
    takes: list[tuple[str, tuple[Path, ...]]] = [
        (path.stem, (path,)) for path in list_files(folder, SUFFIXES)
    ]
    if recipe.bleed and output.resolve() != folder.resolve():
        inside = [path for path in sorted(folder.glob("[!.]*/")) if path.resolve() != output.resolve()]
        takes += [(path.name, tuple(files)) for path in inside if (files := list_files(path, SUFFIXES))]
    names = safe_names(name for name, _ in takes)
    return [
        Item(name, Job(files, output / name, recipe)) for name, (_, files) in zip(names, takes, strict=True)
    ]


def _read_manifest(path: Path, output: Path, recipe: Recipe) -> tuple[list[Item], list[str]]:
    table = read_table(path, RECORDING_HEADINGS)
    heading = next(heading for heading in RECORDING_HEADINGS if heading in table.columns)
    columns = ["recording" if column == heading else _flag_of(column) for column in table.columns]
    known = ("recording", "output", *FLAGS)
    for column in known:
        if columns.count(column) > 1:
            raise InputError(f"{path} has two columns headed {column!r}. Remove or rename one.")
    if not any(mode in columns for mode in MODES):
        recipe.mode()
    warnings = table.warnings
    if unknown := [column for column in columns if column and column not in known]:
        warnings.append(f"{path}: ignoring the columns {', '.join(unknown)}. Known are: {', '.join(known)}.")

    folder = path.absolute().parent
    rows = [(line, row, dict(zip(columns, row, strict=False))) for line, row in table.rows]
    rows = [(line, row, cells) for line, row, cells in rows if not _is_comment(row, cells, folder)]
    items = []
    for (line, row, cells), name in zip(rows, _names([cells for *_, cells in rows]), strict=True):
        try:
            if any(row[len(columns) :]):
                raise InputError('It has more cells than the header. Put lists in quotes, as in "2,1".')
            if not cells.get("recording"):
                raise InputError("It names no recording. Fill in that cell, or delete the row.")
            if {"", ".."} & set(re.split(r"[/\\]", cells.get("output", "").rstrip("/\\") or name)):
                raise InputError("Its output is not inside the folder given with -o. Use a plain name.")
            _check_spellable("".join([name, cells["recording"], cells.get("room", "")]))
            recording = tuple(_locate(folder, part.strip()) for part in cells["recording"].split("|"))
            items.append(Item(name, Job(recording, output / name, _row_recipe(recipe, cells, folder))))
        except InputError as error:
            items.append(Item(name, error=f"{path}, line {line}: {error}"))
    return _refusing_repeats(path, items), warnings


def _flag_of(heading: str) -> str:
    """`room-rate` and `room rate` head the column of `room_rate`. Other headings stay as they are."""
    flag = re.sub(r"[- ]", "_", heading)
    return flag if flag in FLAGS else heading


def _check_spellable(paths: str) -> None:
    try:
        os.fsencode(paths)
    except UnicodeEncodeError:
        raise InputError("This system's locale cannot spell its paths. Set PYTHONUTF8=1.") from None


def _is_comment(row: list[str], cells: dict[str, str], folder: Path) -> bool:
    return row[0].startswith("#") and not _locate(folder, cells.get("recording") or row[0]).exists()


def _names(rows: list[dict[str, str]]) -> list[str]:
    """Each row's `output` or, without one, its recording's name, numbered where that is taken."""
    chosen = [
        "/".join(safe_name(part) for part in re.split(r"[/\\]", cells.get("output", "")) if part.strip("."))
        for cells in rows
    ]
    taken = list({name.split("/")[0].casefold() for name in chosen if name})
    stems = (
        Path(cells.get("recording", "").split("|")[0].strip().replace("\\", "/")).stem or "row"
        for cells, name in zip(rows, chosen, strict=True)
        if not name
    )
    derived = iter(safe_names([*taken, *stems])[len(taken) :])
    return [name or next(derived) for name in chosen]


def _refusing_repeats(path: Path, items: list[Item]) -> list[Item]:
    first: dict[str, int] = {}
    error = f"{path} gives this output to an earlier row too. Give each row its own."
    return [
        item if first.setdefault(item.name.casefold(), k) == k else Item(item.name, error=error)
        for k, item in enumerate(items)
    ]


def _locate(folder: Path, text: str) -> Path:
    """A path relative to the manifest, also as Windows, macOS or a word processor would have spelled it."""
    slashed = text.replace("\\", "/")
    for spelling in (text, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD", "NFKC"))):
        path = folder / os.path.expanduser(spelling)  # noqa: PTH111 (Path's raises for an unknown user)
        if os.path.exists(path):  # noqa: PTH110 (Path's raises for a name that is too long)
            return path
    return folder / text


def _row_recipe(recipe: Recipe, cells: dict[str, str], folder: Path) -> Recipe:
    """The command's flags, changed by the row's cells. Flags for another mode than the row's are dropped."""
    values = {flag: _value(flag, cells[flag], folder) for flag in FLAGS if cells.get(flag)}
    modes = [mode for mode in MODES if values.get(mode, False) is not False]
    if modes:
        other = [flag for flag, mode in MODE_OF.items() if mode not in modes]
        if any(recipe.given(mode) for mode in MODES if mode not in modes):
            other += ["method", "set"]
        recipe = replace(recipe, **{flag: getattr(Recipe(), flag) for flag in other})
    if values.get("method", recipe.method) != recipe.method:
        recipe = replace(recipe, set=())
    recipe = replace(recipe, **{**values, "set": recipe.set + values.get("set", ())})
    recipe.mode()
    return recipe


def _value(flag: str, text: str, folder: Path) -> Any:
    match flag:
        case "room":
            return _locate(folder, text)
        case "sources" if text.casefold() == "auto":
            return "auto"
        case "room_rate" if re.fullmatch(r"\d{1,3}[.,\s']\d{3}", text):  # as a spreadsheet groups thousands
            return int(re.sub(r"\D", "", text))
        case "sources" | "primary" | "room_rate":
            return convert(flag, re.sub(r",0{1,2}$", "", text), int)
        case "amount":
            return convert(flag, text.replace(",", "."), float)
        case "quality":
            return convert(flag, text, Quality)
        case "format":
            return convert(flag, text, TrackFormat)
        case "pick":
            return (text,)
        case "set":
            return tuple(re.split(r"[,;\s]+(?=[\w-]+\s*=)", text))
        case "channels":
            return text
        case "method":
            return text.lower()
        case _:
            return convert(flag, TICKS.get(text.casefold(), text), bool)


def _sparing_inputs(items: list[Item]) -> list[Item]:
    """Tell each job which of the whole batch's inputs lie in its output folder."""
    jobs = [item.job for item in items if item.job]
    inside = defaultdict(list)
    for path in {path for job in jobs for path in job.inputs}:
        real = Path(os.path.realpath(path))
        for folder in (real, *real.parents):
            inside[str(folder)].append(path)
    return [
        replace(item, job=replace(item.job, keep=tuple(inside[os.path.realpath(item.job.output)])))
        if item.job
        else item
        for item in items
    ]
