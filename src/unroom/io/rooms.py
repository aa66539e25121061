"""Rooms on disk: a folder with a file per source, a SOFA file, or one file for one source."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from unroom.accuracy import BandErrors
from unroom.dsp.resample import resample_filters
from unroom.errors import InputError
from unroom.io import band_errors
from unroom.io.arrays import check_finite
from unroom.io.catalogue import Entry, Pick, picked
from unroom.io.outputs import Outputs, read_manifest
from unroom.io.paths import AUDIO_SUFFIXES, check_readable, list_files, safe_names
from unroom.io.recording import Recording
from unroom.io.writing import write_wav
from unroom.limits import check_room

ROOM_MANIFEST = "room.json"
KINDS = (AUDIO_SUFFIXES, {".mat"}, {".sofa"})  # a folder's room is its files of the first kind that it has


@dataclass(frozen=True)
class StoredRoom:
    """What a room's files hold."""

    rirs: NDArray  # (mic, source, tap)
    rate: int
    names: list[str]
    warnings: list[str]
    band_errors: BandErrors | None


def room_files(path: Path) -> list[Path]:
    """The files that make up the room at `path`."""
    if not path.is_dir():
        check_readable(path)
        return [path]
    for suffixes in KINDS:
        if files := list_files(path, suffixes):
            return files
    raise InputError(
        f"{path} holds no impulse responses. A room is a folder with one audio file per source "
        "(subfolders are ignored), or a SOFA file; `unroom measure` makes one."
    )


def read_room(path: Path, pick: Pick | None = None) -> StoredRoom:
    """Load the picked sources, at the highest rate that any of them has."""
    manifest = read_manifest((path if path.is_dir() else path.parent) / ROOM_MANIFEST)
    in_manifest = band_errors.decode(manifest.get("band_errors"))
    with ExitStack() as stack:
        entries = _catalogue(room_files(path), stack, alone=not path.is_dir())
        names = safe_names(entry.name for entry in entries)
        entries = [replace(entries[k], name=names[k]) for k in picked(str(path), names, pick)]
        rate = max(entry.rate for entry in entries)
        _check_sizes(path, entries, rate)
        responses, errors = [], []
        for entry in entries:
            response = entry.load()
            check_finite(f"{entry.path} (source {entry.name})", response, entry.rate)
            errors.append(band_errors.look_up(entry.stored_errors or in_manifest, response))
            responses.append(resample_filters(response, entry.rate, rate))
    rirs = np.zeros((entries[0].mics, len(entries), max(each.shape[1] for each in responses)), np.float32)
    for source, response in enumerate(responses):
        rirs[:, source, : response.shape[1]] = response
    if not rirs.any():
        raise InputError(f"{path} holds only silence in place of impulse responses. Measure the room again.")
    warnings = list(dict.fromkeys(warning for entry in entries for warning in entry.warnings))
    if any(entry.rate != rate for entry in entries):
        warnings.append(f"The files in {path} differ in sample rate. All are resampled to {rate} Hz.")
    return StoredRoom(rirs, rate, [entry.name for entry in entries], warnings, band_errors.stacked(errors))


def stage_room(outputs: Outputs, rirs: NDArray, rate: int, names: Sequence[str], prefix: str = "") -> None:
    """Add a room's files to `outputs`, in a subfolder if `prefix` is like "room/"."""
    for source, name in enumerate(names):
        write_wav(outputs.stage(f"{prefix}{name}.wav"), rirs[:, source], rate)


def _catalogue(files: list[Path], stack: ExitStack, *, alone: bool) -> list[Entry]:
    suffix = files[0].suffix.lower()
    if suffix == ".mat":
        from unroom.io.air import air_entries

        return air_entries(files)
    if suffix == ".sofa" or (alone and _is_hdf5(files[0])):
        from unroom.io.sofa import sofa_entries

        return [entry for file in files for entry in sofa_entries(file, stack, alone=len(files) == 1)]
    return [_audio_entry(file) for file in files]


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def _audio_entry(path: Path) -> Entry:
    def load() -> NDArray:
        with Recording(path) as file:
            return file.segment(0, file.length)

    with Recording(path) as file:
        return Entry(path.stem, path, file.rate, file.channels, file.length, load, file.warnings)


def _check_sizes(path: Path, entries: list[Entry], rate: int) -> None:
    first = entries[0]
    for entry in entries:
        check_room(str(entry.path), mics=entry.mics, sources=1, taps=entry.taps, rate=entry.rate)
        if entry.mics != first.mics:
            raise InputError(
                f"{entry.path} has {entry.mics} channels, but {first.path} has {first.mics}. Each file of a "
                "room needs one channel per microphone: move the odd one away, or choose with --pick."
            )
    taps = max(entry.taps * rate / entry.rate for entry in entries)
    check_room(str(path), mics=first.mics, sources=len(entries), taps=taps, rate=rate)
