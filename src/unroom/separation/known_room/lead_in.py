"""The silence that some measuring programs export before every response."""

from dataclasses import replace

from unroom.dsp.arrival import KEPT_SECONDS, earliest_arrival
from unroom.room import Room

LONGEST_DELAY = 0.15  # seconds, or 51 m: no room explains a longer delay of every path


def without_lead_in(room: Room) -> Room:
    """`room` less a delay of all its responses that no room explains, with a warning that says so.

    Measuring programs export such a lead-in, which would put the tracks early by as much.
    """
    start = 0 if room.keeps_delay else earliest_arrival(room.rirs, room.rate)
    if start <= LONGEST_DELAY * room.rate:
        return room
    start -= round(KEPT_SECONDS * room.rate)
    warning = (
        f"All responses of {room.name} begin with a delay that no room explains, so their first "
        f"{start / room.rate:.3f} s were removed. If the take really lags by that much, add --keep-delay."
    )
    return replace(room, rirs=room.rirs[..., start:], warnings=(*room.warnings, warning))
