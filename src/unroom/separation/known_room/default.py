"""The default method: it learns from the take how far to trust the room, and separates accordingly."""

from unroom.separation.known_room.blocks import room_blocks
from unroom.separation.known_room.exact import adaptive
from unroom.separation.known_room.exact.refine import refine_rirs
from unroom.separation.known_room.exact.study import settle
from unroom.separation.known_room.exact.variances import STRONG_NMF
from unroom.separation.known_room.solver import Request, Solver

LARGE_ERROR_DB = -11
SPEECH_BLOCK_SECONDS, MUSIC_BLOCK_SECONDS = 8, 16  # a strong NMF needs to hear notes recur


def prepare(request: Request) -> Solver:
    calibrated, options = request.calibrated, settle(request)
    take, room, refined = calibrated.take.name, calibrated.room.name, None
    findings, warnings = {"rir_error_db": options.rir_error_db}, list(request.diagnosis.warnings)
    if (
        not warnings
        and "rir_error_db" not in request.given
        and options.rir_error > 10 ** (LARGE_ERROR_DB / 10)
    ):
        warnings.append(
            f"{room} explains only part of {take}. A source may be missing from it, or the room may have "
            "changed. Check that it has every source, try --refine, or measure again."
        )
    if request.refine and not (request.probe and options.rir_error):
        warnings.append(f"{take} shows no error in {room} to refine, so the room is unchanged.")
    elif request.refine:
        refined, options = refine_rirs(calibrated, options)
    rirs = calibrated.rirs if refined is None else refined
    seconds = SPEECH_BLOCK_SECONDS if (options.nmf_weight or 0) < STRONG_NMF else MUSIC_BLOCK_SECONDS
    return Solver(
        lambda block: adaptive.run(
            block.mixture, rirs, calibrated.rate, options, block.missing, calibrated.band_errors
        ),
        room_blocks(calibrated, seconds),
        options,
        warnings,
        findings,
        refined,
    )
