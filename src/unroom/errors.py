"""The one error that users are meant to see, and words for messages."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """A problem that the user can fix. The message names the file, the cause and the remedy.

    It is a `ValueError`. The command prints the message without a traceback, and exits with status 2.

    Examples
    --------
    >>> import unroom
    >>> try:
    ...     unroom.Audio.read("nowhere.wav")
    ... except unroom.InputError as error:
    ...     print(error)
    nowhere.wav does not exist. Check the name and the folder.
    """


def counted(count: int, noun: str) -> str:
    """As in "1 source" and "2 sources"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """The names with commas between. Of more than `most`, the first ones and the last."""
    return ", ".join(names if len(names) <= most else [*names[: most - 1], "...", names[-1]])


def import_extra(module: str, *, extra: str, needed_for: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_for} needs the package {module}. "
            f"Install it from unroom's source folder with: pip install '.[{extra}]'"
        ) from error
