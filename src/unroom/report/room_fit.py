"""How well a room fits a take, from the findings of `separate --room`."""

from collections.abc import Mapping
from typing import Any

from unroom.report.page import Section
from unroom.report.tables import NOTE, Table
from unroom.report.verdicts import Verdict
from unroom.separation.known_room.diagnosis import CLEARLY_BETTER_DB, POOR_DB

CLOSE_ERROR_DB, LARGE_ERROR_DB = -20, -11  # an error under the first costs little, over the second much
VOICE_HZ = (200, 3400)  # a track with less than this band sounds thin or dull


def room_fit_section(findings: Mapping[str, Any]) -> Section:
    facts = {}
    fit, error, share = (findings.get(key) for key in ("room_fit_db", "rir_error_db", "exact_share"))
    if share is not None:
        facts["Sound that took the measured paths"] = f"{share:.0%}"
    if fit is not None and findings.get("room_trust") != "seats":  # which does not rely on the paths
        words = "worse" if fit < POOR_DB else "better" if fit > CLEARLY_BETTER_DB else "no better"
        facts["How well the room predicts the take"] = f"{fit:+z.1f} dB, {words} than no room"
    if error is not None and (fit or 0) >= POOR_DB:  # of a room that does not fit, it means nothing
        words = "small" if error <= CLOSE_ERROR_DB else "moderate" if error <= LARGE_ERROR_DB else "large"
        facts["Error of the responses"] = f"{error:z.0f} dB, {words}"
    if inverted := findings.get("inverted_channels"):
        facts["Inverted channels, corrected"] = ", ".join(map(str, inverted))
    bands = findings.get("usable_band_hz")
    tables = [band_table(bands)] if bands else []
    return Section("How well the room fits", facts=facts, tables=tables, verdict=room_verdict(findings))


def room_verdict(findings: Mapping[str, Any]) -> Verdict:
    fit, error, trust = (findings.get(key) for key in ("room_fit_db", "rir_error_db", "room_trust"))
    if order := findings.get("channel_order"):
        return Verdict(
            "poor",
            "The channels are not in the order of the room's microphones.",
            f"Run again with --channels {','.join(map(str, order))}.",
        )
    if not findings.get("room_explains_take", trust in ("partial", "seats") or (fit or 0) >= POOR_DB):
        return Verdict(
            "poor",
            "The room does not explain this take.",
            "Check that it is the right room and holds every source. If microphones or seats have moved, "
            "measure again, or separate without a room: --sources auto --dry.",
        )
    if trust == "seats":
        return Verdict(
            "fair",
            "The sources are not exactly where they were measured.",
            "That is usual for people. The room told which seat is which, and the rest was learned from the "
            "take. The tracks keep some echo and cross-talk; more microphones help most. If nothing should "
            "have moved, check that this is the right room, or measure again.",
        )
    if fit is None:
        return Verdict("fair", "The take is too short or too quiet to tell.", "Judge the tracks by ear.")
    if trust == "partial" or (error is not None and error > LARGE_ERROR_DB):
        return Verdict(
            "fair",
            "The room fits in part.",
            "Something has moved since it was measured, or a source is missing from it. Expect traces of the "
            "other sources. For cleaner tracks, measure just before the take, with everything in place.",
        )
    if error is not None and error > CLOSE_ERROR_DB:
        return Verdict(
            "good",
            "The room fits, with small differences.",
            "That is usual for a live take. A longer or louder measurement may gain a little more.",
        )
    return Verdict("good", "The room fits this take well.")


def band_table(bands: Mapping[str, Any]) -> Table:
    rows = []
    for name, band in bands.items():
        if not band:
            rows.append([name, "", "", "The room says nothing reliable about this source. Measure it again."])
            continue
        low, high = band
        lacking = [
            part for part, lost in (("bass", low > VOICE_HZ[0]), ("treble", high < VOICE_HZ[1])) if lost
        ]
        note = f"Lacks {' and '.join(lacking)}. Measure with a signal and a loudspeaker that reach further."
        rows.append([name, f"{low:,.0f}", f"{high:,.0f}", note if lacking else "Enough for a voice."])
    return Table("The band in which each track can be trusted", ["Track", "From (Hz)", "To (Hz)", NOTE], rows)
