"""Settings of the whole process that make the command start sooner. The library never applies them."""

import gc
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

GC_THRESHOLD = 100_000  # at the default of 700, the collector runs hundreds of times during the imports
# SciPy and numba import these without using them.
UNUSED_MODULES = ("numpy.f2py", "numpy.testing", "yaml")


class LazyFinder:
    """Has each of the unused modules load only when something in it is asked for."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in UNUSED_MODULES else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def hasten_imports() -> None:
    gc.set_threshold(GC_THRESHOLD)
    sys.meta_path.insert(0, LazyFinder())
