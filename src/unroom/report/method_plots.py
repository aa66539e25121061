"""Charts that compare methods. A panel is narrow enough to be read on a phone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

WIDTH = 5.0  # inches
MODE_COLOURS = ("#8c2981", "#2a7f9e", "#de6a48", "#5c8f3f", "#c79a1e", "#4b55a8", "#7a6a5c")


@dataclass(frozen=True)
class MethodBar:
    """One method's figures, a value per scene."""

    mode: str
    method: str
    sdr: Sequence[float]
    time: Sequence[float]


def method_figure(bars: Sequence[MethodBar], panels: Sequence[Literal["sdr", "time"]]) -> Figure:
    """A bar for each method's mean, and a dot for each scene."""
    figure = Figure((WIDTH * len(panels), 0.8 + 0.28 * len(bars)), layout="constrained")
    modes = list(dict.fromkeys(bar.mode for bar in bars))
    for axes, panel in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        for row, bar in enumerate(bars):
            if values := getattr(bar, panel):
                axes.barh(row, np.mean(values), 0.65, color=MODE_COLOURS[modes.index(bar.mode)], zorder=2)
            if len(values) > 1:
                axes.plot(values, [row] * len(values), "o", ms=3, color="black", mec="white", mew=0.4)
        axes.set_yticks(range(len(bars)), [f"{bar.mode}: {bar.method}" for bar in bars])
        axes.set(
            ylim=(len(bars) - 0.4, -0.6),
            xlabel="SDR (dB)" if panel == "sdr" else "Time / length of the mixture",
        )
        if times := [time for bar in bars for time in bar.time if panel == "time"]:
            axes.set(xscale="log", xlim=(min(times) / 4, max(times) * 3))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(axis="x", color="0.9")
        axes.tick_params(axis="y", length=0)
        axes.spines[["top", "right", "left"]].set_visible(False)
    return figure
