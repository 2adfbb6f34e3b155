"""The long sections of the ore's thickness and accumulation, with the holes' own intercepts."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from hpcsim.report.pages.pictures import GRADES, WIDTH, blank_sheet, picture, place, short
from hpcsim.resource.intercepts import Intercepts
from hpcsim.resource.long_section import LongSection
from hpcsim.resource.variables import Variable

# In inches.
_LEFT, _GAP, _TITLE, _BELOW, _TALLEST = 0.85, 0.3, 0.3, 1.25, 4.2


@picture
def long_sections(
    section: LongSection, intercepts: Intercepts, primary: Variable, length: str, realizations: int
) -> Figure:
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
    figure, is_level = blank_sheet(_TITLE + size[1] + _BELOW), not section.plane.dip
    shift = section.corner if is_level else -low  # A plan keeps its coordinates.
    units = length, " \N{MULTIPLICATION SIGN} ".join(filter(None, [length, short(primary.units, 10)]))
    titles = "True thickness", f"Accumulation of {short(primary.name, 16)}"
    for at, (values, drilled) in enumerate(zip(maps, (dots.thicknesses, dots.accumulations), strict=True)):
        left = _LEFT + at * (width + _GAP)
        panel = place(figure, left + (width - size[0]) / 2, _TITLE, (size[0], size[1]))
        top = np.percentile(values[is_ore], 99) if is_ore.any() else 1
        colours = ScalarMappable(Normalize(0, top), GRADES)
        ends = np.array([shift, shift + np.multiply(values.shape[::-1], section.side)]).T.ravel()
        shown = np.where(is_ore, values, np.nan)
        panel.imshow(shown, GRADES, vmin=0, vmax=top, origin="lower", extent=tuple(ends))
        misses, hits = section.places(intercepts.misses) + shift, places + shift
        panel.scatter(misses[:, 0], misses[:, 1], 12, "grey", marker="x", linewidths=0.6)
        panel.scatter(
            hits[:, 0], hits[:, 1], 22, colours.to_rgba(drilled), edgecolors="black", linewidths=0.5
        )
        panel.set(xlim=np.array([low[0], high[0]]) + shift[0], ylim=np.array([low[1], high[1]]) + shift[1])
        panel.set(title=titles[at], xlabel="East" if is_level else "Along the strike")
        panel.set_ylabel("" if at else "North" if is_level else "Up the dip")
        panel.tick_params(labelleft=not at)
        bar = place(figure, left + 0.1 * width, _TITLE + size[1] + 0.6, (0.8 * width, 0.12))
        label = f"{titles[at]} ({units[at]})" if units[at] else titles[at]
        figure.colorbar(colours, bar, orientation="horizontal", label=label, extend="max")
    return figure
