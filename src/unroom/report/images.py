"""Pictures as data URLs."""

import warnings
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import TYPE_CHECKING

from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 150  # sharp on a dense screen


@dataclass(frozen=True)
class Picture:
    url: str
    legend: Mapping[str, str]  # the colour of each name's curve
    left_out: int  # how many names have no curve


def data_url(media_type: str, contents: bytes) -> str:
    return f"data:{media_type};base64,{b64encode(contents).decode()}"


def heat_map(shades: NDArray) -> str:
    """(row, column) from 0 to 1, with row 0 at the foot."""
    from matplotlib.image import imsave

    imsave(file := BytesIO(), shades, 0, 1, "magma", "jpeg", "lower", pil_kwargs={"quality": 80})
    return data_url("image/jpeg", file.getvalue())


def png(figure: "Figure") -> bytes:
    with warnings.catch_warnings():  # a name in a script that the font lacks is drawn as boxes
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support", UserWarning)
        figure.savefig(file := BytesIO(), format="png", dpi=DPI)
    return file.getvalue()


def picture(figure: "Figure", names: Sequence[str] = ()) -> Picture:
    """If the figure has a legend of `names`, the page sets it instead: a browser can wrap any script."""
    from matplotlib.colors import to_hex

    colours = {}
    if names and figure.legends:
        legend = figure.legends.pop()
        colours = {
            name: to_hex(line.get_color()) for name, line in zip(names, legend.get_lines(), strict=False)
        }
    return Picture(data_url("image/png", png(figure)), colours, len(names) - len(colours) if colours else 0)
