"""Which files are audio, and names that are safe as file names."""

import os
import re
import stat
from collections.abc import Collection, Iterable
from pathlib import Path

from unroom.errors import InputError

PathLike = str | os.PathLike[str]

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".bwf", ".rf64", ".bw64", ".w64", ".flac", ".aif", ".aiff", ".aifc", ".caf", ".au"}
    | {".ogg", ".oga", ".opus", ".mp3", ".m4a"}
)
AV_SUFFIXES = frozenset(
    {".m4a", ".aac", ".wma", ".wv", ".mka", ".ac3", ".amr", ".3gp"}
    | {".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mts", ".m2ts", ".ts", ".mxf", ".mpg", ".wmv"}
)
MAX_NAME_BYTES = 200  # file systems allow 255, and an extension may follow
UNSAFE_LETTERS = re.compile(r'[\x00-\x1f\x7f-\x9f/\\:*?"<>|\ud800-\udfff]')
WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)


def check_readable(path: Path) -> None:
    """Refuse what is missing, forbidden, empty or not a plain file."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except (FileNotFoundError, ValueError):
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check its path and permissions."
        ) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder. Name a file in it; `unroom batch` separates a whole folder.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a pipe or a device. Save it to a file first, or use `unroom stream`.")
    if status.st_size == 0:
        raise InputError(f"{path} is empty (0 bytes). Record, copy or export it again.")


def list_files(folder: Path, suffixes: Collection[str] = AUDIO_SUFFIXES) -> list[Path]:
    """The visible files in `folder` with one of `suffixes` in any case, in natural order: 2 before 10."""
    try:
        paths = [path for path in folder.iterdir() if path.suffix.lower() in suffixes]
        visible = [path for path in paths if not path.name.startswith(".") and not path.is_dir()]
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}). Check the folder's name.") from None
    return sorted(visible, key=lambda path: (natural(path.stem), path.name))


def list_folders(folder: Path) -> list[Path]:
    """The visible subfolders that may be listed, in natural order."""
    paths = [path for path in folder.iterdir() if not path.name.startswith((".", "__MACOSX"))]
    folders = [path for path in paths if os.access(path, os.R_OK | os.X_OK) and path.is_dir()]
    return sorted(folders, key=lambda path: (natural(path.name), path.name))


def natural(text: str) -> list[str | int]:
    """A key that sorts numbers by value and letters in any case."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", text.casefold()))]


def safe_name(name: str) -> str:
    """`name` as one visible component of a path, on every system."""
    name = _cut(UNSAFE_LETTERS.sub("_", name), MAX_NAME_BYTES).strip(". ")
    return f"_{name}" if WINDOWS_DEVICE.fullmatch(name) else name or "source"


def _cut(name: str, size: int) -> str:
    return name.encode()[:size].decode(errors="ignore")


def safe_names(names: Iterable[str]) -> list[str]:
    """Safe names that stay distinct where the file system ignores case: `a`, `A-2`."""
    counts: dict[str, int] = {}
    distinct = []
    for stem in map(safe_name, names):
        name = stem
        while name.casefold() in counts:
            counts[stem.casefold()] += 1
            name = f"{_cut(stem, MAX_NAME_BYTES - 8)}-{counts[stem.casefold()]}"
        counts[name.casefold()] = 1
        distinct.append(name)
    return distinct
