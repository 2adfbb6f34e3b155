"""Figures whose panels are placed by arithmetic, which is several times faster than a layout engine."""

from collections.abc import Sequence

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcsim.report.pictures import WIDTH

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
        panel.ticklabel_format(scilimits=(-3, 5), axis="y")
        panel.spines[["top", "right"]].set_visible(False)
        panels.append(panel)
    return figure, panels


def name_chart(panel: Axes, title: str, across: str, up: str) -> None:
    panel.set_title(title, y=1.03)  # A given height spares the search for one.
    panel.set(xlabel=across, ylabel=up)


def add_legend(figure: Figure, panels: Sequence[Axes]) -> Figure:
    entries: dict[str, Artist] = {}
    for panel in panels:
        handles, labels = panel.get_legend_handles_labels()
        entries = entries | dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="lower center", ncols=6, borderaxespad=0.4)
    return figure
