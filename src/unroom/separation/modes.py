"""The ways to take a recording apart. `separate`, `batch`, `dereverb` and `compare` all read this table.

A planner is imported on first use, since `--help` must wait for no kernel, and no mode for another's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from unroom.methods import Method

if TYPE_CHECKING:
    from unroom.plan import Plan
    from unroom.take import Take


@dataclass(frozen=True)
class Mode:
    """A package whose module `plan` holds a planner and a table `METHODS`."""

    package: str
    planner: str
    arguments: tuple[str, ...] = ()  # the planner's own keywords, which are named as the flags are
    one_clock: bool = True  # it takes one take; if not, a take from each recorder

    def methods(self, *, dry: bool = False) -> Mapping[str, Method]:
        """A mode that takes `dry` has another table for it."""
        return self._module().DRY_METHODS if dry else self._module().METHODS

    def plan(self, take: "Take | Sequence[Take]", **options: Any) -> "Plan":
        """`options` are the mode's `arguments`, and `method`, `settings` and `workers`."""
        return getattr(self._module(), self.planner)(take, **options)

    def _module(self) -> ModuleType:
        return import_module(f"unroom.separation.{self.package}.plan")


# Each is named after the flag that asks for it.
MODES = {
    "room": Mode("known_room", "plan_separation", ("room", "quality", "images", "refine", "keep_delay")),
    "near": Mode("near", "plan_near", ("online", "primary")),
    "sources": Mode("blind", "plan_blind", ("sources", "dry")),
    "bleed": Mode("bleed", "plan_bleed", one_clock=False),
    "dereverb": Mode("dereverb", "plan_dereverb", ("amount",)),
}
