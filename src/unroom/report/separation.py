"""The page for one separation."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from unroom.io.outputs import Outputs
from unroom.report.deck import DeckBuilder, Track, heard_gains
from unroom.report.page import Section, room_figures, take_facts, write_page
from unroom.room import Room
from unroom.take import Take


def write_separation_report(
    outputs: Outputs,
    mixture: Take,
    tracks: Mapping[str, Take],
    *,
    method: str,
    warnings: Sequence[str] = (),
    room: Room | None = None,
) -> None:
    """With a `room`, the tracks are its dry sources, in its order. They may be too long to hold in memory."""
    deck = DeckBuilder(outputs).build(separation_tracks(mixture, tracks, room))
    text = "Each dry track plays at about the level that it has in the mixture." if room else ""
    sections = [Section("Listen", text, deck=deck)]
    if room is not None:
        sections.append(Section("The room", figures=room_figures(room)))
    title = " + ".join(Path(part).name for part in mixture.name.split(" + "))
    facts = {**take_facts(mixture), "Tracks": str(len(tracks)), "Method": method}
    write_page(outputs, title, sections, facts=facts, warnings=warnings)


def separation_tracks(
    mixture: Take, tracks: Mapping[str, Take], room: Room | None, details: Mapping[str, str] | None = None
) -> list[Track]:
    gains = heard_gains(room, mixture.rate) if room else [1.0] * len(tracks)
    separated = (
        Track(name, take, gain, (details or {}).get(name, ""), source=name)
        for (name, take), gain in zip(tracks.items(), gains, strict=True)
    )
    return [Track("Mixture", mixture), *separated]
