"""The Aachen Impulse Response database: a MATLAB file per source and ear."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from unroom.errors import InputError
from unroom.io.arrays import as_float32, as_numbers, as_rate
from unroom.io.catalogue import Entry
from unroom.io.paths import check_readable
from unroom.limits import check_room

LEFT, RIGHT = "1", "0"  # of air_info.channel


def air_entries(paths: list[Path]) -> list[Entry]:
    """A source per file, but two files that differ only in the ear are one source: left, then right."""
    setups: dict[str, dict[str, list[Entry]]] = defaultdict(lambda: defaultdict(list))
    for path in paths:
        entry, info = _read(path)
        setup = {key: value for key, value in info.items() if key not in ("channel", "filename")}
        setups[repr(setup)][str(info.get("channel")).removesuffix(".0")].append(entry)
    entries: list[Entry] = []
    for ears in setups.values():
        if set(ears) == {LEFT, RIGHT} and len(ears[LEFT]) == len(ears[RIGHT]):
            entries += map(_pair, ears[LEFT], ears[RIGHT])
        else:
            entries += [entry for ear in ears.values() for entry in ear]
    return entries


def _read(path: Path) -> tuple[Entry, dict]:
    from scipy.io import loadmat, whosmat

    check_readable(path)
    try:
        shapes = {name: shape for name, shape, _ in whosmat(path)}
        info = loadmat(path, variable_names=["air_info"], simplify_cells=True).get("air_info")
    except Exception as error:  # SciPy raises a dozen kinds for damaged files
        raise _unreadable(path, error) from None
    if len(shapes.get("h_air", ())) != 2 or not isinstance(info, dict) or "fs" not in info:
        raise InputError(
            f"{path} lacks h_air or air_info.fs, so it is not a file of the Aachen AIR database. "
            "Save its impulse responses as WAV or SOFA."
        )
    rate = as_rate(str(path), info["fs"])
    mics, taps = sorted(shapes["h_air"])
    check_room(str(path), mics=mics, sources=1, taps=taps, rate=rate)

    def load() -> np.ndarray:
        try:
            values = loadmat(path, variable_names=["h_air"])["h_air"]
        except Exception as error:
            raise _unreadable(path, error) from None
        response = as_numbers(str(path), values).astype(np.float64)  # MATLAB packs whole numbers as integers
        return as_float32(response if response.shape[0] == mics else response.T)

    return Entry(path.stem, path, rate, mics, taps, load), info


def _pair(left: Entry, right: Entry) -> Entry:
    """Both ears, named by the words that their files' names share."""
    taps = max(left.taps, right.taps)
    joint = "_" if "_" in left.name else "-"
    shared = [a for a, b in zip(left.name.split(joint), right.name.split(joint), strict=False) if a == b]

    def load() -> np.ndarray:
        return np.vstack([np.pad(ear.load(), ((0, 0), (0, taps - ear.taps))) for ear in (left, right)])

    return replace(
        left, name=joint.join(shared) or left.name, mics=left.mics + right.mics, taps=taps, load=load
    )


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is not a MATLAB file that unroom can read ({error}). Save it with -v7, or as WAV or SOFA."
    )
