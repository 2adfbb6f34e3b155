"""The long sections of the ore's thickness and accumulation, with the holes' own intercepts."""

import numpy as np

from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import GRADES
from hpcsim.report.pages.pictures import (
    WIDTH,
    picture,
    short,
)
from hpcsim.resource.intercepts import Intercepts
from hpcsim.resource.long_section import LongSection
from hpcsim.resource.variables import ReportVariable

# In inches.
_LEFT, _GAP, _TITLE, _BELOW, _TALLEST = 0.85, 0.3, 0.3, 1.25, 4.2


@picture
def long_sections(
    section: LongSection, intercepts: Intercepts, primary: ReportVariable, length: str, realizations: int
) -> Sheet:
    """Draw the mean thickness beside the mean accumulation. `length` is the grid's unit."""
    maps, dots = section.means(realizations), intercepts.by_hole(primary.name)
    is_ore, places = maps[0] > 0.02 * maps[0].max(), section.places(dots.middles)
    cells = (
        np.argwhere(is_ore)[:, ::-1]
        if is_ore.any()
        else np.array([[0, 0], np.subtract(is_ore.shape[::-1], 1)])
    )
    low, high = (cells.min(axis=0) - 2) * section.side, (cells.max(axis=0) + 3) * section.side
    width = (WIDTH - _LEFT - 2 * _GAP) / 2
    size = (high - low) * min(width / (high - low)[0], _TALLEST / (high - low)[1])
    sheet, is_level = Sheet(WIDTH, _TITLE + size[1] + _BELOW), not section.plane.dip
    shift = section.corner if is_level else -low  # A plan keeps its coordinates.
    units = length, " \N{MULTIPLICATION SIGN} ".join(filter(None, [length, short(primary.units, 10)]))
    titles = "True thickness", f"Accumulation of {short(primary.name, 16)}"
    for at, (values, drilled) in enumerate(zip(maps, (dots.thicknesses, dots.accumulations), strict=True)):
        left = _LEFT + at * (width + _GAP)
        panel = sheet.panel(left + (width - size[0]) / 2, _TITLE, *size)
        top = np.percentile(values[is_ore], 99) if is_ore.any() else 1
        colours = ColourScale.through(GRADES, 0, top)
        ends = np.array([shift, shift + np.multiply(values.shape[::-1], section.side)]).T.ravel()
        panel.fill(np.where(is_ore, values, np.nan), ends.tolist(), colours)
        misses, hits = section.places(intercepts.misses) + shift, places + shift
        panel.marks(misses[:, 0], misses[:, 1], "grey", size=3.5, shape="cross")
        panel.valued_dots(hits[:, 0], hits[:, 1], drilled, colours, 4.7, edge=0.5)
        panel.x.span(low[0] + shift[0], high[0] + shift[0])
        panel.y.span(low[1] + shift[1], high[1] + shift[1])
        across, up = ("East", "North") if is_level else ("Along the strike", "Up the dip")
        panel.name(titles[at], across, "" if at else up)
        panel.y.has_numbers = not at
        label = f"{titles[at]} ({units[at]})" if units[at] else titles[at]
        sheet.colour_bar(colours, left + width / 2, _TITLE + size[1] + 0.6, 0.8 * width, label, "max")
    return sheet
