"""The one error that users are meant to see."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """A problem that the user can fix. The message names the file, the cause and the remedy."""


def import_extra(module: str, *, extra: str, needed_for: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{needed_for} needs the package {module}. "
            f"Install it from unroom's source folder with: pip install '.[{extra}]'"
        ) from error
