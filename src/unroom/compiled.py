"""The decorator for compiled kernels."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from numbers import Number
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable)

# Every fast-math liberty except assuming that no infinity or NaN occurs.
FAST_MATH = {"afn", "arcp", "contract", "nsz", "reassoc"}

_fingerprints: dict[str, str] = {}  # of each module that holds kernels


def kernel(function: Function) -> Function:
    """Compile `function` on first use, release the GIL while it runs, and cache it between runs.

    numba's cache watches only a kernel's own file, though it compiles in the kernels and constants
    of others. It files a kernel under its qualified name, so that name gets a fingerprint of them.
    """
    function.__qualname__ += "_" + fingerprint(function.__globals__)
    options: dict = {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(Function, numba.njit(**options)(function))


def fingerprint(namespace: dict[str, Any]) -> str:
    """Of a module's source, its constants, and the modules whose kernels it imports, and so on down."""
    module = namespace["__name__"]
    if module not in _fingerprints:
        digest = hashlib.sha256(repr(sorted(FAST_MATH)).encode())
        with suppress(KeyError, OSError):  # without a source file, numba does not cache from one either
            digest.update(Path(namespace["__file__"]).read_bytes())
        for value in namespace.values():
            if is_jitted(value):
                digest.update(_fingerprints.get(value.py_func.__module__, "").encode())
            elif isinstance(value, ModuleType):
                digest.update(_fingerprints.get(value.__name__, "").encode())
            elif all(isinstance(part, Number) for part in (value if isinstance(value, tuple) else [value])):
                digest.update(repr(value).encode())
        _fingerprints[module] = digest.hexdigest()[:8]
    return _fingerprints[module]
