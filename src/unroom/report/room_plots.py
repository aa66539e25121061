"""Plots of a room: each source at the microphone that hears it loudest."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray
from scipy import fft

from unroom.dsp.spectra import decibels, power, smooth_by_ratio
from unroom.measurement.acoustics import broadband_decay, find_onset
from unroom.room import Room

MOST_SOURCES = 10  # as many as there are distinct colours
LONGEST_NAME = 24  # letters; a longer one loses its middle, since names often differ only at the end
POINTS = 600  # of a curve
EARLY_SECONDS = 0.03
RANGE_DB = 80
SIXTH_OCTAVE = 0.06  # either side of a frequency


def draw_start(axes: Axes, responses: NDArray, rate: int) -> None:
    """The waveforms, one below the other."""
    first = min(find_onset(response**2) for response in responses if response.any() or not responses.any())
    taps = np.arange(
        max(first - rate // 500, 0), min(first + round(EARLY_SECONDS * rate), responses.shape[1])
    )
    scale = np.abs(responses).max() or 1
    for row, response in enumerate(responses):
        axes.plot(1000 * taps / rate, response[taps] / scale - row, lw=0.7)
    axes.set(title="Start of the response", xlabel="Time (ms)", ylabel="Amplitude", yticks=[])


def draw_level(axes: Axes, responses: NDArray, rate: int) -> None:
    block = -(-responses.shape[1] // POINTS)
    starts = np.arange(0, responses.shape[1], block)
    levels = decibels(np.maximum.reduceat(responses**2, starts, 1))
    axes.plot(starts / rate, levels.T, lw=0.7)
    axes.set(title="Response", xlabel="Time (s)", ylabel="Peak level (dB)")
    axes.set_ylim(levels.max() - RANGE_DB - 20, levels.max() + 5)


def draw_decay(axes: Axes, responses: NDArray, rate: int) -> None:
    for response in responses:
        levels = broadband_decay(response**2, rate).levels
        step = -(-len(levels) // POINTS)
        axes.plot(np.arange(0, len(levels), step) / rate, levels[::step], lw=1.2)
    axes.set(
        title="Decay", xlabel="Time from the onset (s)", ylabel="Energy to come (dB)", ylim=(-RANGE_DB, 3)
    )


def draw_spectrum(axes: Axes, responses: NDArray, rate: int) -> None:
    size = fft.next_fast_len(max(responses.shape[1], rate), real=True)
    bins = np.unique(np.geomspace(20 * size / rate, size // 2, POINTS).astype(int))
    levels = decibels(smooth_by_ratio(power(fft.rfft(responses, size)), SIXTH_OCTAVE, 0)[:, bins])
    axes.semilogx(bins * rate / size, levels.T, lw=1.2)
    axes.set(title="Spectrum, in sixths of an octave", xlabel="Frequency (Hz)", ylabel="Gain (dB)")
    axes.set(xlim=(20, rate / 2), ylim=(levels.max() - 55, levels.max() + 5))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))


PANELS = {"start": draw_start, "response": draw_level, "decay": draw_decay, "spectrum": draw_spectrum}


def room_figure(room: Room, panels: tuple[str, ...] = tuple(PANELS)) -> Figure:
    """The named `PANELS`, two to a row, for the first `MOST_SOURCES` sources."""
    rirs = room.rirs[:, :MOST_SOURCES].astype(np.float64)
    responses = rirs[np.argmax(np.sum(rirs**2, -1), 0), np.arange(rirs.shape[1])]
    columns = min(2, len(panels))
    rows = -(-len(panels) // columns)
    figure = Figure((5 * columns, 3.2 * rows + 0.4), layout="constrained")
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        PANELS[panel](axes, responses, room.rate)
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    title = f"The first {MOST_SOURCES} of {len(room.names)}" if len(room.names) > MOST_SOURCES else None
    legend = figure.legend(
        axes.lines,
        [" "] * len(responses),
        loc="outside lower center",
        ncols=3 * columns,
        frameon=False,
        title=title,
    )
    for text, name in zip(legend.get_texts(), room.names, strict=False):
        short = (
            name
            if len(name) <= LONGEST_NAME
            else f"{name[:10]}\N{HORIZONTAL ELLIPSIS}{name[11 - LONGEST_NAME :]}"
        )
        text.set(text=short, parse_math=False)  # set afterwards, as a legend skips names like _x
    return figure
