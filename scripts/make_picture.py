"""Draw the README's picture from the demo's meeting: python scripts/make_picture.py."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from unroom.evaluation import demonstration
from unroom.report.deck import shades
from unroom.report.images import png
from unroom.report.listening import Playable
from unroom.report.overview import overview
from unroom.report.separation import separation_tracks

TARGET = Path(__file__).parent.parent / "docs" / "demo.png"
COLOURS = 48  # a palette keeps the file small


def main() -> None:
    scene = demonstration.meeting_scene()
    room = demonstration.measure_seats(scene).room
    meeting = demonstration.separate_meeting(scene, room)
    tracks = separation_tracks(meeting.scene.mixture, meeting.result.sources, room)
    pictures = [overview(Playable(track.take, gain=track.gain)).picture for track in tracks]
    titles = ["Three people who move, heard by four microphones"] + [
        f"Person {k}, dry: SDR from {before.sdr:.0f} to {after.sdr:.0f} dB"
        for k, (before, after) in enumerate(zip(meeting.before, meeting.after, strict=True), 1)
    ]
    figure = Figure((7.2, 2.5), layout="constrained")
    panels = figure.subplot_mosaic("a.b;a.c;a.d", width_ratios=[1, 0.07, 1])
    for axes, picture, title in zip(map(panels.get, "abcd"), pictures, titles, strict=True):
        levels = shades(picture, np.quantile(pictures[0], 0.9995))
        axes.imshow(levels, "magma", vmin=0, vmax=1, aspect="auto", origin="lower")
        axes.set_title(title, loc="left", fontsize=8, pad=3)
        axes.set_axis_off()
    figure.text(0.5, 0.47, "→", ha="center", va="center", fontsize=18)
    Image.open(BytesIO(png(figure))).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(
        TARGET, optimize=True
    )


if __name__ == "__main__":
    main()
