"""A first look at a result: one realization beside the ensemble's mean and standard deviation."""

from pathlib import Path

import numpy as np
from netCDF4 import Dataset, Variable

from hpcsim.report.drawing.png import write_png
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import GRADES, SPREAD, colour_scale
from hpcsim.report.pages.cuts import MOST_VALUES, Cut, choose_cuts, draw_map

MOST_VARIABLES = 4

# The page, in inches.
PANEL, TALLEST_PANEL, GAP = 3.6, 4.2, 0.7
LEFT, RIGHT, HEADER, TITLE, LABELS, BAR = 1.1, 0.4, 0.65, 0.5, 0.6, 0.8

COLUMNS = ("First realization", "Ensemble mean", "Standard deviation")


def write_preview(result: Path, picture: Path) -> None:
    """Draw a plan, and in 3-D a section, of the first variables of `result` into the PNG `picture`."""
    write_png(preview_of(result).drawing(), picture, dots_per_inch=110)


def preview_of(result: Path) -> Sheet:
    """Return the sheet that `write_preview` writes."""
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
    return _draw_page(heading, cuts, maps, count)


def _read_maps(variable: Variable, cut: Cut) -> np.ndarray:
    """Return the first realization, the mean and the standard deviation on a cut, as [3, up, across]."""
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


def _draw_page(heading: str, cuts: list[Cut], maps: dict[str, list[np.ndarray]], count: int) -> Sheet:
    """Draw a row of three maps for each variable and cut. `count` is the number of realizations."""
    per_variable = sum(TITLE + cut.size(PANEL, TALLEST_PANEL)[1] + LABELS for cut in cuts) + BAR
    width, height = LEFT + 3 * PANEL + 2 * GAP + RIGHT, HEADER + per_variable * len(maps)
    sheet, top = Sheet(width, height), HEADER
    sheet.shapes.append(Words(width / 2, 0.3, heading, 13).fitted(width))
    middles = [LEFT + column * (PANEL + GAP) + PANEL / 2 for column in range(len(COLUMNS))]
    for name, per_cut in maps.items():
        # A realization and the mean share their colours, which shows how much smoother the mean is.
        values = colour_scale(GRADES, [planes[0] for planes in per_cut])
        spread = colour_scale(SPREAD, [planes[2] for planes in per_cut], low=0.0)
        for cut, planes in zip(cuts, per_cut, strict=True):
            sheet.shapes.append(Words(LEFT, top + 0.1, f"{name}: {cut.title}", 10, anchor=0, is_bold=True))
            size = cut.size(PANEL, TALLEST_PANEL)
            for column, colours in enumerate((values, values, spread)):
                panel = sheet.panel(middles[column] - size[0] / 2, top + TITLE, *size)
                lack = "Needs two realizations" if column == 2 and count == 1 else "Nothing simulated here"
                draw_map(panel, cut, planes[column], colours, column == 0, lack)
                panel.title = COLUMNS[column]
            top += TITLE + size[1] + LABELS
        if values:
            for middle in middles[:2]:
                sheet.colour_bar(values, middle, top, 0.8 * PANEL, name, "both")
        if spread:
            sheet.colour_bar(spread, middles[2], top, 0.8 * PANEL, f"Standard deviation of {name}", "max")
        top += BAR
    return sheet
