"""A first look at a result: one realization beside the ensemble's mean and standard deviation."""

import warnings
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from netCDF4 import Dataset, Variable

from hpcsim.report.pages.cuts import MOST_VALUES, Cut, choose_cuts, colour_scale, draw_map
from hpcsim.report.pages.pictures import place

MOST_VARIABLES = 4

# The page, in inches.
PANEL, TALLEST_PANEL, GAP = 3.6, 4.2, 0.7
LEFT, RIGHT, HEADER, TITLE, LABELS, BAR = 1.1, 0.4, 0.65, 0.5, 0.6, 0.8

COLUMNS = ("First realization", "Ensemble mean", "Standard deviation")


def write_preview(result: Path, picture: Path) -> None:
    """Draw a plan, and in 3-D a section, of the first variables of `result` into the PNG `picture`."""
    with Dataset(result) as data:
        data.set_auto_mask(False)
        names = [
            name
            for name, variable in data.variables.items()
            if variable.dimensions == ("realization", "z", "y", "x") and variable.dtype.kind == "f"
        ]
        cuts = choose_cuts(data)
        maps = {name: [_read_maps(data[name], cut) for cut in cuts] for name in names[:MOST_VARIABLES]}
        count = len(data.dimensions["realization"])

    heading = f"{result.name}: {count} realization{'s' if count != 1 else ''}"
    if len(names) > MOST_VARIABLES:
        heading += f", the first {MOST_VARIABLES} of {len(names)} variables"
    style: dict[str, object] = {"font.size": 9, "text.parse_math": False}
    style |= {"axes.formatter.useoffset": False, "axes.formatter.limits": (-5, 12)}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no cause for alarm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _draw_page(heading, cuts, maps, count).savefig(picture, format="png", dpi=110)


def _read_maps(variable: Variable, cut: Cut) -> np.ndarray:
    """The first realization, the mean and the standard deviation on a cut, as [3, up, across]."""
    count = variable.shape[0]
    first = variable[(0, *cut.index)].astype(np.float64)
    # Sums of departures from the first realization do not cancel where the mean dwarfs the spread.
    total, squares = np.zeros_like(first), np.zeros_like(first)
    batch = max(1, MOST_VALUES // first.size)
    with np.errstate(invalid="ignore"):
        for start in range(1, count, batch):
            departures = variable[(slice(start, start + batch), *cut.index)] - first
            total += departures.sum(axis=0)
            squares += np.einsum("ijk,ijk->jk", departures, departures)
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return np.stack([first, first + total / count, np.sqrt(variance)])


def _draw_page(heading: str, cuts: list[Cut], maps: dict[str, list[np.ndarray]], count: int) -> Figure:
    per_variable = sum(TITLE + cut.size(PANEL, TALLEST_PANEL)[1] + LABELS for cut in cuts) + BAR
    width, height = LEFT + 3 * PANEL + 2 * GAP + RIGHT, HEADER + per_variable * len(maps)
    figure = Figure(figsize=(width, height))
    figure.text(0.5, 1 - 0.3 / height, heading, ha="center", va="center", size=13)

    def centred(column: int, top: float, size: tuple[float, float]) -> Axes:
        return place(figure, LEFT + column * (PANEL + GAP) + (PANEL - size[0]) / 2, top, size)

    top = HEADER
    for name, per_cut in maps.items():
        # A realization and the mean share their colours, which shows how much smoother the mean is.
        values = colour_scale("viridis", [planes[0] for planes in per_cut])
        spread = colour_scale("cividis", [planes[2] for planes in per_cut], low=0.0)
        for cut, planes in zip(cuts, per_cut, strict=True):
            figure.text(
                LEFT / width, 1 - (top + 0.15) / height, f"{name}: {cut.title}", weight="bold", size=10
            )
            for column, colours in enumerate((values, values, spread)):
                axes = centred(column, top + TITLE, cut.size(PANEL, TALLEST_PANEL))
                lack = "Needs two realizations" if column == 2 and count == 1 else "Nothing simulated here"
                draw_map(axes, cut, planes[column], colours, column == 0, lack)
                axes.set_title(COLUMNS[column], size=9)
            top += TITLE + cut.size(PANEL, TALLEST_PANEL)[1] + LABELS
        for column, colours in enumerate((values, values, spread)):
            if colours is not None:
                label = name if column < 2 else f"Standard deviation of {name}"
                bar = centred(column, top, (0.8 * PANEL, 0.12))
                extend = "both" if column < 2 else "max"
                figure.colorbar(colours, bar, orientation="horizontal", label=label, extend=extend)
                bar.locator_params(nbins=5)
        top += BAR
    return figure
