"""The look of a page's figures, the placing of their panels, and their embedding in the page."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec

import matplotlib.style
import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import (
    FixedFormatter,
    FixedLocator,
    LogLocator,
    MaxNLocator,
    NullLocator,
    ScalarFormatter,
)
from PIL import Image

from hpcsim.report.pages.page import number

WIDTH = 10.0  # Of the page's column, in inches.
# Okabe and Ito's colours, and maps that keep their order in grey and to colour-blind readers.
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#666666"
PALE = "#b5d9ee"  # For bands and single realizations.
GRADES, VARIOGRAMS = "viridis", "cividis"

_DOTS_PER_INCH, _PIXELS_PER_INCH = 144, 104
_LETTER, _OVERHANG = 0.078, 0.16  # In inches: a digit's width, and how far a label may pass its panel's edge.
_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # A user's $ is a dollar.
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "savefig.bbox": "tight",  # The layout can push the label of a map with a fixed aspect off the figure.
    "font.size": 9,
    "axes.titlesize": 9.5,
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
        drawn, stream = io.BytesIO(), io.BytesIO()
        with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
            # The page's own text has the name in full, in the browser's fonts.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = draw(*arguments, **keywords)
            for panel in figure.axes:
                _write_ticks_plainly(panel)
            if figure.get_layout_engine() is None:  # It is laid out already, and measuring it is slow.
                matplotlib.rcParams["savefig.bbox"] = None
            figure.savefig(drawn, format="tiff", dpi=_DOTS_PER_INCH)
        image = _with_palette(Image.open(drawn).convert("RGB"))
        image.save(stream, "png")
        width, height = (round(count * _PIXELS_PER_INCH / _DOTS_PER_INCH) for count in image.size)
        return Picture("data:image/png;base64," + base64.b64encode(stream.getvalue()).decode(), width, height)

    return embedded


def _with_palette(image: Image.Image) -> Image.Image:
    """Reduce a picture to 256 colours, which makes its file a third as large.

    The palette is chosen among the distinct colours, which are far fewer than the pixels.
    """
    words = np.asarray(image.convert("RGBX")).view("<u4")[..., 0] & 0xFFFFFF
    flat = words.ravel()
    distinct = np.unique(flat[np.append(True, flat[1:] != flat[:-1])]).astype("<u4")
    colours = Image.fromarray(np.ascontiguousarray(distinct.view(np.uint8).reshape(1, -1, 4)[..., :3]))
    chosen, entries = colours.quantize(method=Image.Quantize.MAXCOVERAGE), np.zeros(2**24, np.uint8)
    entries[distinct] = np.asarray(chosen)[0]
    reduced = Image.fromarray(entries.take(words))
    reduced.putpalette(chosen.getpalette() or [])
    return reduced


def _in_thousands(digits: re.Match[str]) -> str:
    return f"{int(digits[0]):,}"


def _write_ticks_plainly(panel: Axes) -> None:
    """Numbers in full, with their thousands marked, and no more of them than fit side by side."""
    for axis in (panel.xaxis, panel.yaxis):
        if not isinstance(axis.get_major_formatter(), ScalarFormatter):
            continue
        low, high = sorted(axis.get_view_interval())
        ticks = np.array(
            [
                each
                for each in axis.get_majorticklocs()
                if low - 1e-9 * abs(low) <= each <= high + 1e-9 * abs(high)
            ]
        )
        plain = ScalarFormatter(useOffset=False)
        plain.set_scientific(False)
        plain.set_axis(axis)
        labels = np.array(
            [re.sub(r"(?<![.\d])\d+", _in_thousands, each) for each in plain.format_ticks(ticks.tolist())]
        )
        if axis is panel.xaxis and len(ticks) > 1:
            panel.apply_aspect()
            places = (ticks - low) / (high - low) * (inches := panel.bbox.width / panel.figure.dpi)
            length = _LETTER * max(map(len, labels))
            kept = np.flatnonzero(np.minimum(places, inches - places) + _OVERHANG >= length / 2)
            kept = (kept if len(kept) else np.array([len(ticks) // 2]))[
                :: math.ceil((length + _LETTER) / np.diff(places).min())
            ]
            ticks, labels = ticks[kept], labels[kept]
        axis.set_major_locator(FixedLocator(ticks.tolist()))
        axis.set_major_formatter(FixedFormatter(labels.tolist()))


def short(text: str, most: int = 36) -> str:
    """A user's name on one line, and short enough to leave a figure its room."""
    text = " ".join(text.split())
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"


def labelled(name: str, units: str | None, most: int = 24) -> str:
    return f"{short(name, most)} ({short(units, 12)})" if units else short(name, most)


# Room around a chart, in inches.
_LEFT, _RIGHT, _TITLE, _LABELS, _LEGEND = 0.72, 0.16, 0.32, 0.5, 0.32


def blank_sheet(height: float) -> Figure:
    with rc_context({"figure.constrained_layout.use": False}):
        return Figure((WIDTH, height))


def place(figure: Figure, left: float, top: float, size: tuple[float, float]) -> Axes:
    """Add a panel. Lengths are in inches, from the top left corner."""
    width, height = figure.get_size_inches()
    return figure.add_axes((left / width, 1 - (top + size[1]) / height, size[0] / width, size[1] / height))


def charts(count: int, columns: int = 3, height: float = 1.85) -> tuple[Figure, list[Axes]]:
    """`count` panels in rows of `columns`, with room for `add_legend` below them."""
    across, down = WIDTH / columns, _TITLE + height + _LABELS
    rows = -(-count // columns)
    figure = blank_sheet(rows * down + _LEGEND)
    margin = max(columns - count, 0) * across / 2
    panels = []
    for index in range(count):
        row, column = divmod(index, columns)
        left, top = margin + column * across + _LEFT, row * down + _TITLE
        panel = place(figure, left, top, (across - _LEFT - _RIGHT, height))
        panel.locator_params("x", nbins=5 if columns < 4 else 4)
        panel.locator_params("y", nbins=6)
        panel.spines[["top", "right"]].set_visible(False)
        panels.append(panel)
    return figure, panels


def name_chart(panel: Axes, title: str, across: str, up: str) -> None:
    panel.set_title(title, y=1.03)  # A given height spares the search for one.
    panel.set(xlabel=across, ylabel=up)


def log_axis(panel: Axes, name: str, most: int = 6) -> None:
    """For what is drawn already, with about so many ticks. The usual labels would need mathematical text."""
    axis = panel.xaxis if name == "x" else panel.yaxis
    (panel.set_xscale if name == "x" else panel.set_yscale)("log")
    panel.autoscale(axis="x" if name == "x" else "y")
    decades = abs(math.log10(axis.get_view_interval()[1] / axis.get_view_interval()[0]))
    steps = (1, 2, 5) if 3 * decades <= most else (1, 3) if 2 * decades <= most else (1,)
    axis.set_major_locator(LogLocator(subs=steps, numticks=most + 2) if decades > 0.7 else MaxNLocator(most))
    axis.set_major_formatter(lambda value, _: number(value))
    axis.set_minor_locator(NullLocator())


def add_legend(figure: Figure, panels: Sequence[Axes]) -> Figure:
    entries: dict[str, Artist] = {}
    for panel in panels:
        handles, labels = panel.get_legend_handles_labels()
        entries = entries | dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="lower center", ncols=6, borderaxespad=0.4)
    return figure
