"""The look of the figures of a page, and their embedding in it."""

import base64
import io
import struct
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

import matplotlib.style
from matplotlib.figure import Figure

WIDTH = 10.0  # Of the page's column, in inches.
# Okabe and Ito's colours, and maps that keep their order in grey and to colour-blind readers.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
PALE = "#b5d9ee"  # For bands and single realizations.
GRADES, VARIOGRAMS = "viridis", "cividis"

_DOTS_PER_INCH, _PIXELS_PER_INCH = 144, 104
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A user's $ is a dollar.
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "savefig.bbox": "tight",  # The layout can push the label of a map with a fixed aspect off the figure.
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "legend.frameon": False,
}

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Picture:
    address: str  # A data URL.
    width: int  # On the page, in CSS pixels.
    height: int


def picture(draw: Callable[Arguments, Figure]) -> Callable[Arguments, Picture]:
    """Make a function that builds a figure do so in the pages' style, and return it ready to embed."""

    @wraps(draw)
    def embedded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Picture:
        stream = io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The page's own text has the name in full, in the browser's fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = draw(*arguments, **keywords)
            if figure.get_layout_engine() is None:  # It is laid out already, and measuring it is slow.
                matplotlib.rcParams["savefig.bbox"] = None
            figure.savefig(stream, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        dots = struct.unpack_from(">II", stream.getvalue(), 16)  # The size in the PNG's header.
        width, height = (round(count * _PIXELS_PER_INCH / _DOTS_PER_INCH) for count in dots)
        return Picture("data:image/png;base64," + base64.b64encode(stream.getvalue()).decode(), width, height)

    return embedded


def short(text: str, most: int = 36) -> str:
    """A user's name on one line, and short enough to leave a figure its room."""
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def labelled(name: str, units: str | None, most: int = 24) -> str:
    return f"{short(name, most)} ({short(units, 12)})" if units else short(name, most)
