"""Pictures as data URLs."""

import warnings
from base64 import b64encode
from io import BytesIO
from typing import TYPE_CHECKING

from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 150  # sharp on a dense screen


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


def figure_url(figure: "Figure") -> str:
    return data_url("image/png", png(figure))
