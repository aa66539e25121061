"""A job's recordings and room, opened and cut to the chosen channels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from unroom.errors import InputError
from unroom.io.places import identity
from unroom.io.recording import Recording, channel_rows
from unroom.io.room_sources import room_files
from unroom.jobs.recipe import Recipe, parse_channels
from unroom.limits import check_sources
from unroom.room import Room, room_for_take
from unroom.separation.modes import MODES
from unroom.take import Take


@dataclass(frozen=True)
class Inputs:
    recordings: list[Recording]  # one for each clock
    take: Take | Sequence[Take]  # as the mode's planner wants them
    room: Room | None


@contextmanager
def open_inputs(paths: Sequence[Path], recipe: Recipe) -> Iterator[Inputs]:
    one_clock = MODES[recipe.mode()].one_clock
    with ExitStack() as stack:
        groups = [paths] if one_clock else [[path] for path in paths]
        recordings = [stack.enter_context(Recording(*group)) for group in groups]
        chosen = None if recipe.channels is None else parse_channels(recipe.channels)
        room = read_room(recipe, paths, recordings[0].channels, chosen)
        if chosen:
            if len(recordings) > 1:
                raise InputError(
                    "With --bleed, --channels chooses among the channels of one file. Among several files, "
                    "each is one person: name only those that you want."
                )
            room = select_channels(recordings[0], room, chosen)
        yield Inputs(recordings, recordings[0] if one_clock else recordings, room)


def read_room(
    recipe: Recipe, recording: Sequence[Path], channels: int, chosen: list[int] | None
) -> Room | None:
    path = recipe.room
    if path is None:
        return None
    room = room_for_take(
        path,
        recipe.pick or None,
        channels=channels,
        chosen=chosen,
        regroup=recipe.regroup,
        rate=recipe.room_rate,
    )
    for file in room_files(path) if path.is_dir() else ():
        if file.stem in room.names and identity(file) in map(identity, recording):
            raise InputError(
                f"{file} is the recording, but in the room's folder it would count as a source. "
                "Move it out of that folder, or choose the sources with --pick."
            )
    check_sources(room.name, len(room.names))
    return room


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
