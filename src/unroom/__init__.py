"""Measure a room, then take it out of a recording."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = [
    "Audio",
    "InputError",
    "NearStream",
    "Room",
    "Separation",
    "evaluate",
    "excite",
    "measure",
    "separate",
    "separate_blind",
    "separate_near",
]

if TYPE_CHECKING:
    from unroom.audio import Audio
    from unroom.blind.near import separate_near
    from unroom.blind.sources import separate_blind
    from unroom.blind.stream import NearStream
    from unroom.errors import InputError
    from unroom.evaluation.scores import evaluate
    from unroom.measurement.measure import measure
    from unroom.measurement.signals import excite
    from unroom.plan import Separation
    from unroom.room import Room
    from unroom.separation.separate import separate

# Each name is imported on first use, so that `unroom --help` waits for neither NumPy nor numba.
_HOMES = {
    "Audio": "audio",
    "InputError": "errors",
    "NearStream": "blind.stream",
    "Room": "room",
    "Separation": "plan",
    "evaluate": "evaluation.scores",
    "excite": "measurement.signals",
    "measure": "measurement.measure",
    "separate": "separation.separate",
    "separate_blind": "blind.sources",
    "separate_near": "blind.near",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'unroom' has no attribute {name!r}")
    return getattr(import_module(f"unroom.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
