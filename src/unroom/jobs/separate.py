"""One separation, from files to a folder."""

import hashlib
import re
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from unroom import __version__
from unroom.errors import InputError
from unroom.io.outputs import Outputs, listed_files, read_manifest, to_json
from unroom.io.paths import check_readable
from unroom.io.recording import Recording, channel_rows
from unroom.io.rooms import ROOM_MANIFEST, room_files, stage_room
from unroom.jobs.recipe import Recipe, parse_channels, parse_settings
from unroom.jobs.tracks import Progress, write_tracks
from unroom.limits import check_sources
from unroom.parallel import worker_count
from unroom.plan import Plan
from unroom.room import Room

RESULT = "result.json"


@dataclass(frozen=True)
class Job:
    """`recording` is one file, or one mono file per microphone. `keep` are others' inputs to spare."""

    recording: tuple[Path, ...]
    output: Path
    recipe: Recipe
    keep: tuple[Path, ...] = ()

    @property
    def inputs(self) -> list[Path]:
        return [*self.recording, *([self.recipe.room] if self.recipe.room else [])]

    def key(self) -> str:
        """A digest that changes with an input file, a setting or unroom's version."""
        files = [*self.recording, *(room_files(self.recipe.room) if self.recipe.room else ())]
        stamps = []
        for path in files:
            check_readable(path)
            status = path.stat()
            stamps.append((path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        settings = asdict(replace(self.recipe, room=None))
        return hashlib.sha256(to_json([__version__, stamps, settings]).encode()).hexdigest()

    def finished(self) -> dict[str, Any] | None:
        """The result of an earlier run of this very job, if all its files are still there."""
        result = read_manifest(self.output / RESULT)
        whole = all((self.output / name).is_file() for name in listed_files(self.output / RESULT))
        return result if whole and result.get("job") == self.key() else None

    def run(self, workers: int | None = None, progress: Progress | None = None) -> dict[str, Any]:
        """Write the tracks and result.json, and return the contents of the latter."""
        began = time.perf_counter()
        recipe, mode, workers = self.recipe, self.recipe.mode(), worker_count(workers)
        with Recording(*self.recording) as take:
            key = self.key()
            room = self._read_room()
            if recipe.channels is not None:
                room = select_channels(take, room, parse_channels(recipe.channels))
            self._check_output()
            with Outputs(self.output, RESULT, [*self.inputs, *self.keep]) as outputs:
                plan = make_plan(take, room, recipe, workers)
                planned = time.perf_counter()
                resumed = write_tracks(plan, outputs, key, progress)
                if plan.room is not None:
                    stage_room(outputs, plan.room.rirs, plan.room.rate, plan.room.names, "room/")
                ended = time.perf_counter()
                if recipe.report:
                    stage_report(plan, plan.room or room, outputs)
                details = {
                    "mode": mode,
                    "method": plan.method,
                    "sources": list(plan.sources),
                    "input": self._describe_input(take),
                    "settings": plan.settings,
                    "findings": plan.findings,
                    "timings": {
                        "prepare_s": round(planned - began, 3),
                        "separate_s": round(ended - planned, 3),
                        "total_s": round(ended - began, 3),
                        "resumed_at_s": resumed / take.rate,
                        "workers": workers,
                    },
                    "warnings": explain_numbers(list(dict.fromkeys(plan.warnings)), recipe),
                    "job": key,
                }
                return outputs.commit(details)

    def _read_room(self) -> Room | None:
        path = self.recipe.room
        if path is None:
            return None
        room = Room.read(path, self.recipe.pick or None)
        for file in room_files(path) if path.is_dir() else ():
            if file.stem in room.names and any(map(file.samefile, self.recording)):
                raise InputError(
                    f"{file} is the recording, but in the room's folder it would count as a source. "
                    "Move it out of that folder, or choose the sources with --pick."
                )
        check_sources(room.name, len(room.names))
        return room

    def _check_output(self) -> None:
        if read_manifest(self.output / ROOM_MANIFEST):
            raise InputError(
                f"{self.output} holds a room, whose impulse responses the tracks would overwrite. "
                "Choose another folder with -o."
            )

    def _describe_input(self, take: Recording) -> dict[str, Any]:
        recipe = self.recipe
        return {
            "recording": [str(path) for path in self.recording],
            "room": str(recipe.room) if recipe.room else None,
            "pick": list(recipe.pick) or None,
            "selected_channels": parse_channels(recipe.channels) if recipe.channels else None,
            "rate": take.rate,
            "channels": take.channels,
            "samples": take.length,
        }


def select_channels(take: Recording, room: Room | None, channels: list[int]) -> Room | None:
    """Cut whichever of the two has more channels than are listed. If neither has, reorder the take."""
    cut_room = room is not None and len(room.rirs) > len(channels)
    if take.channels > len(channels) or not cut_room:
        take.select(channels)
    if room is not None and cut_room:
        return replace(room, rirs=room.rirs[channel_rows(room.name, channels, len(room.rirs))])
    return room


def explain_numbers(warnings: list[str], recipe: Recipe) -> list[str]:
    """A planner sees only the chosen channels, so its warnings number them anew."""
    chosen = parse_channels(recipe.channels) if recipe.channels else []
    renumbered = [f"{k} is your {channel}" for k, channel in enumerate(chosen, 1) if k != channel]
    if renumbered and any(
        re.search(r"(channels?|microphones?) \d", text, re.IGNORECASE) for text in warnings
    ):
        return [*warnings, f"These warnings count the channels that you chose: {', '.join(renumbered)}."]
    return warnings


def stage_report(plan: Plan, room: Room | None, outputs: Outputs) -> None:
    from unroom.report.separation import write_separation_report

    with ExitStack() as stack:
        tracks = {name: stack.enter_context(Recording(outputs.stage(f"{name}.wav"))) for name in plan.sources}
        write_separation_report(
            outputs, plan.take, tracks, method=plan.method, warnings=plan.warnings, room=room
        )


def make_plan(take: Recording, room: Room | None, recipe: Recipe, workers: int) -> Plan:
    """Each planner is imported on demand, as none needs the others' kernels."""
    shared: dict[str, Any] = {"settings": parse_settings(recipe.set), "workers": workers}
    if recipe.method is not None:
        shared["method"] = recipe.method
    if room is not None:
        from unroom.separation.known_room.plan import plan_separation

        quality = recipe.quality or "normal"
        return plan_separation(
            take, room, quality=quality, images=recipe.images, refine=recipe.refine, **shared
        )
    if recipe.sources is not None:
        from unroom.separation.blind.plan import plan_blind

        return plan_blind(take, recipe.sources, **shared)
    from unroom.separation.near.plan import plan_near

    return plan_near(take, online=recipe.online, primary=recipe.primary, **shared)
