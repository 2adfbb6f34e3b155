"""The look of a page's plots, the placing of their panels, and their embedding in the page."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec

from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.drawing.svg import as_svg, data_url

WIDTH = 10.0  # The width of the page's column, in inches.
# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
PALE = "#b5d9ee"  # For bands and single realizations.

_PIXELS_PER_INCH = 104
_LEFT, _RIGHT, _TITLE, _LABELS = 0.72, 0.16, 0.32, 0.5  # Room around a chart, in inches.

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True)
class Picture:
    """A finished picture, ready for an <img> element."""

    address: str  # A data URL.
    width: int  # On the page, in CSS pixels.
    height: int

    @classmethod
    def of(cls, sheet: Sheet) -> "Picture":
        """Return a sheet, ready to embed in a page."""
        drawing = sheet.drawing().trimmed()
        width, height = (round(each * _PIXELS_PER_INCH) for each in drawing.box[2:])
        return cls(data_url("svg+xml", as_svg(drawing).encode()), width, height)


def picture(draw: Callable[Arguments, Sheet]) -> Callable[Arguments, Picture]:
    """Make a function that fills a sheet return it as a `Picture`."""

    @wraps(draw)
    def embedded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Picture:
        return Picture.of(draw(*arguments, **keywords))

    return embedded


def short(text: str, most: int = 36) -> str:
    """Return a user's name on one line, cut to `most` letters so that it fits a figure."""
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def labelled(name: str, units: str | None, most: int = 24) -> str:
    """Return an axis label such as "Cu (%)", with the name cut to `most` letters."""
    return f"{short(name, most)} ({short(units, 12)})" if units else short(name, most)


def charts(count: int, columns: int = 3, height: float = 1.85) -> tuple[Sheet, list[Panel]]:
    """Return a sheet with `count` panels of this `height`, in rows of `columns`."""
    across, down = WIDTH / columns, _TITLE + height + _LABELS
    sheet, margin = Sheet(WIDTH, -(-count // columns) * down), max(columns - count, 0) * across / 2
    for index in range(count):
        row, column = divmod(index, columns)
        left, top = margin + column * across + _LEFT, row * down + _TITLE
        panel = sheet.panel(left, top, across - _LEFT - _RIGHT, height)
        panel.is_framed, panel.left_room = False, _LEFT
    return sheet, [*sheet.panels]
