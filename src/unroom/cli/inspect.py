"""`unroom inspect`."""

from pathlib import Path
from typing import TYPE_CHECKING

from unroom.cli.common import progress, say, warn
from unroom.errors import InputError

if TYPE_CHECKING:
    from unroom.report.tables import Table

COLUMNS = {  # the heading and the decimals
    "t20_s": ("T20 (s)", 2),
    "t30_s": ("T30 (s)", 2),
    "edt_s": ("EDT (s)", 2),
    "c50_db": ("C50 (dB)", 1),
    "c80_db": ("C80 (dB)", 1),
    "d50": ("D50", 2),
    "drr_db": ("DRR (dB)", 1),
}
PLOT_FORMATS = ("png", "svg", "pdf")


def inspect(room: Path, /, *, pick: str | None = None, json: bool = False, plot: Path | None = None) -> None:
    """Show a room's reverberation time, clarity and other figures.

    They follow ISO 3382-1, per octave. A figure is left blank where the noise or the response's end hides it.

    ```
    unroom inspect room --plot room.png
    ```

    Parameters
    ----------
    room
        A folder with a file per source, a SOFA file, or one source's file.
    pick
        The sources to show, by name or number, as in speaker-01,3.
    json
        Print the figures of every microphone as JSON, in place of their means as tables.
    plot
        Draw the responses, decays and spectra in this PNG, SVG or PDF file.
    """
    from unroom.io.outputs import check_output, versioned_json, whole_file
    from unroom.measurement.acoustics import describe
    from unroom.room import Room

    kind = plot.suffix.lower()[1:] if plot else None
    if plot and kind not in PLOT_FORMATS:
        raise InputError(f"--plot is {plot}. Give a name that ends in .png, .svg or .pdf.")
    if plot:
        check_output(plot, [room])
    loaded = Room.read(room, pick or None)
    sources: list[dict] = []
    with progress("Inspecting") as update:
        for j, name in enumerate(loaded.names):
            sources.append(
                {"name": name, "microphones": [describe(h, loaded.rate) for h in loaded.rirs[:, j]]}
            )
            update(j + 1, len(loaded.names))
    if plot:
        from unroom.report.room_plots import room_figure

        with whole_file(plot, [room]) as staged:
            room_figure(loaded).savefig(staged, format=kind, dpi=130)
        say(f"Wrote {plot}")
    if json:
        layout = {"rate": loaded.rate, "rir_length_s": loaded.rirs.shape[-1] / loaded.rate}
        print(versioned_json({**layout, "sources": sources, "warnings": loaded.warnings}), end="")
    else:
        from unroom.cli.tables import show

        for source in sources:
            show(mean_table(**source))
    warn(loaded.warnings)


def mean_table(name: str, microphones: list[dict]) -> "Table":
    """Each figure's mean over the microphones that have it."""
    from unroom.report.tables import Table, figure

    def cell(bands: list[dict], key: str) -> str:
        values = [band[key] for band in bands if band.get(key) is not None]
        return figure(sum(values) / len(values) if values else None, COLUMNS[key][1])

    bands = {f"{hz} Hz": [mic["octaves"][hz] for mic in microphones] for hz in microphones[0]["octaves"]}
    bands["All"] = [mic["broadband"] for mic in microphones]
    rows = [[label, *(cell(band, key) for key in COLUMNS)] for label, band in bands.items()]
    title = name if len(microphones) == 1 else f"{name}, mean of {len(microphones)} microphones"
    return Table(title, ["Band", *(heading for heading, _ in COLUMNS.values())], rows)
