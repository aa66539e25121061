"""`unroom measure`."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from unroom.cli.common import say, warn
from unroom.cli.excite import DEFAULT_SIGNAL, Signal
from unroom.cli.live import Rig, show_devices
from unroom.errors import InputError
from unroom.jobs.recipe import parse_settings

if TYPE_CHECKING:
    from unroom.audio import Audio
    from unroom.io.outputs import Outputs
    from unroom.measurement.measure import MeasuredRoom
    from unroom.report.tables import Table

LIVE = Parameter(name="*", show_default=False, group="With --live")
DEFAULT_RIG = Rig()


def measure(
    recording: list[Path] | None = None,
    /,
    *,
    played: Path | None = None,
    rir_length: float | None = None,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    synchronous: bool = False,
    method: str = "adaptive",
    rt60: float | None = None,
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    report: bool = False,
    live: bool = False,
    list_devices: bool = False,
    rig: Annotated[Rig, LIVE] = DEFAULT_RIG,
    signal: Annotated[Signal, LIVE] = DEFAULT_SIGNAL,
) -> None:
    """Estimate a room's impulse responses from a recording of what was played.

    ```
    unroom measure take.wav --played played.wav --rir-length 0.5 -o room
    unroom measure --live --speakers 2 --rir-length 0.5 -o room.sofa
    ```

    Parameters
    ----------
    recording
        One file with every microphone, or one mono file per microphone.
    played
        The file that was played, with a channel per loudspeaker: from `unroom excite`, or any other.
    rir_length
        The seconds of response to measure: about the room's reverberation time.
    output
        The room to write: a folder, or a file that ends in .sofa.
    synchronous
        Playing and recording began together on one clock: keep the delay, and assume no drift.
    method
        adaptive, l1, l2, l1-decay, l2-decay, hybrid, cut, division or mls.
    rt60
        The reverberation time in seconds for l1-decay, l2-decay and hybrid. The default is estimated.
    settings
        An option of the method, as key=value.
    report
        Also write report.html, with plots and audio.
    live
        Play and record now, on a sound device, and keep the take.
    list_devices
        Show the sound devices, and stop.
    """
    if list_devices:
        return show_devices()
    if rir_length is None or output is None:
        raise InputError("Give --rir-length and -o, as in --rir-length 0.5 -o room.")
    if live and (recording or synchronous):
        raise InputError(
            "--live records a take and finds its start. Leave out the recording and --synchronous."
        )
    if not live and (not recording or played is None):
        raise InputError("Give a recording and the file that was --played, or record now with --live.")
    if (rig != DEFAULT_RIG and not live) or (signal != DEFAULT_SIGNAL and played):
        raise InputError(
            "Devices are chosen only with --live, and a signal only if none is --played. Leave them out."
        )

    from unroom.audio import Audio
    from unroom.io.outputs import Outputs, check_output
    from unroom.io.rooms import ROOM_MANIFEST
    from unroom.measurement import measure as measuring

    options, inputs = parse_settings(settings), [*(recording or []), *([played] if played else [])]
    measuring.configure(method, options, rt60)
    as_sofa = output.suffix.lower() == ".sofa"
    if as_sofa:
        check_output(output, inputs)
    folder = output.with_name(f"{output.stem}-files") if as_sofa else output
    given = Audio.read(played) if played else None
    with (
        Outputs(folder, ROOM_MANIFEST, inputs) if report or live or not as_sofa else nullcontext() as outputs
    ):
        if live:
            take, given = rig.record(signal, given, rir_length)
            keep_take(folder / "takes", take, given)
        else:
            take = Audio.read(*recording or [])
        assert given is not None
        room = measuring.measure(
            take, given, rir_length, method=method, settings=options, synchronous=synchronous, rt60=rt60
        )
        stored = stage(outputs, room, responses=not as_sofa, report=report) if outputs else {}
        if as_sofa:
            room.write(output)
        if outputs:
            outputs.commit(stored | details(room, take, given, synchronous))
    show_quality(room)
    warn(room.warnings)
    say(f"Wrote {output}" + (f" and {folder / 'report.html'}" if report else ""))


def keep_take(folder: Path, take: "Audio", played: "Audio") -> None:
    """Save a live take at once and under a new number: it cannot be made again if what follows fails."""
    number = 1
    while any((folder / f"{kind}-{number:02}.wav").exists() for kind in ("take", "played")):
        number += 1
    take.write(folder / f"take-{number:02}.wav")
    played.write(folder / f"played-{number:02}.wav")
    say(f"Kept the take as {folder / f'take-{number:02}.wav'}")


def stage(outputs: "Outputs", room: "MeasuredRoom", *, responses: bool, report: bool) -> dict:
    """Add the room's files to `outputs`, and return what room.json must say of them."""
    from unroom.room import stage_room

    if report:
        from unroom.report.measurement import write_measurement_report

        write_measurement_report(
            outputs, room, facts=facts(room), speakers=speaker_table(room), warnings=room.warnings
        )
    return stage_room(outputs, room) if responses else {}


def details(room: "MeasuredRoom", take: "Audio", played: "Audio", synchronous: bool) -> dict:
    """The contents of room.json."""
    return {
        "rate": room.rate,
        "sources": room.names,
        "microphones": take.channels,
        "rir_length_s": room.rirs.shape[-1] / room.rate,
        "recording": take.name,
        "played": played.name,
        "synchronous": synchronous,
        "method": room.method,
        "settings": room.settings,
        **asdict(room.quality),
        "warnings": room.warnings,
    }


def facts(room: "MeasuredRoom") -> dict[str, str]:
    quality = room.quality
    unknown = "this signal cannot reveal it, so none is assumed"
    return {
        "Fit to the take": f"{quality.fit_db:.1f} dB",
        "Estimated accuracy": f"{quality.accuracy_db:.1f} dB",
        "Delay": f"{quality.delay_s:z.4f} s",
        "Clock drift": unknown if quality.drift_ppm is None else f"{quality.drift_ppm:+z.1f} ppm",
    }


def speaker_table(room: "MeasuredRoom") -> "Table":
    from unroom.report.tables import Table, figure

    rows = [
        [speaker.name, figure(speaker.level_db, 1), figure(speaker.rt60_s), figure(speaker.accuracy_db, 1)]
        for speaker in room.quality.loudspeakers
    ]
    return Table("Loudspeakers", ["Loudspeaker", "Level (dB)", "RT60 (s)", "Accuracy (dB)"], rows)


def show_quality(room: "MeasuredRoom") -> None:
    from unroom.cli.tables import show

    show(speaker_table(room))
    for label, value in facts(room).items():
        print(f"{label}: {value}")
