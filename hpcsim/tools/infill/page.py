"""The page of an infill study."""

from typing import TYPE_CHECKING

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.journal import Journal
from hpcsim.model.model import Model
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.cuts import axis_labels
from hpcsim.report.pages.page import render_page
from hpcsim.report.pages.pictures import BLUE, GREY, ORANGE, WIDTH, charts, picture, short
from hpcsim.report.pages.scales import Unit, metal_unit, tonnage_unit
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.composites import Composites
from hpcsim.resource.ore_map import OreMap
from hpcsim.tools.infill.plan import DrillPlan

if TYPE_CHECKING:
    import pandas

_VIEWS = {"Plan": (0, 1), "Section along x": (0, 2), "Section along y": (1, 2)}  # The axes across and up.
_PALE_TO_BLUE = ("#f1f6fb", "#9ecae1", "#2171b5")  # Light enough for holes to show on.
_LEFT, _TITLE, _BELOW, _TALLEST, _MOST_STRETCH = 0.9, 0.3, 1.2, 6.5, 6  # All but the last are in inches.
_MOST_NUMBERED, _LINE, _MANY_SAMPLES = 30, 0.13, 5000


def infill_page(
    title: str, plan: DrillPlan, table: "pandas.DataFrame", model: Model, journal: Journal
) -> str:
    terms, ore = plan.prospect.cells.terms, plan.prospect.ore
    base, asked = terms.weights.tonnes_unit, terms.metal_units.get(terms.primary)
    metal = metal_unit(plan.metal, base, terms.variables[terms.primary].units, asked)
    tonnes, real = tonnage_unit(np.array([ore.tonnes.sum()]), base), Composites.of(model, {}).points
    views = [*_VIEWS][: 1 if ore.grid.dimension == 2 else None]
    return render_page(
        "infill.html",
        title=title,
        plan=plan,
        rows=[*table.itertuples(index=False)],
        grid=ore.grid,
        metal=metal,
        tonnes=tonnes,
        classes=CLASSES,
        curves=_curves(plan, tonnes),
        maps={view: _map(view, plan, real) for view in views},
        journal=journal.entries,
    )


@picture
def _curves(plan: DrillPlan, tonnes: Unit) -> Sheet:
    """Plot the metal's uncertainty, and any ore that rises in class, against the amount drilled."""
    sheet, panels = charts(2 if plan.upgrades else 1, columns=2, height=2.6)
    grid, drilled = plan.prospect.ore.grid, np.append(0, plan.holes.lengths.cumsum())
    across = "Holes" if grid.dimension == 2 else "Length drilled" + (f" ({grid.units})" if grid.units else "")
    curves = [("Uncertainty of the metal", "Share of today's (%)", 100 * np.append(1, plan.deviations))]
    if plan.upgrades:
        risen = np.append(0, plan.upgrades.risen.cumsum()) / tonnes.size
        curves.append(("Ore that rises in class", tonnes.name, risen))
    for panel, (name, up, values) in zip(panels, curves, strict=True):
        panel.line(drilled, values, BLUE)
        panel.marks(drilled, values, BLUE, size=4)
        panel.name(name, across, up)
        panel.x.low = 0
    return sheet


@picture
def _map(view: str, plan: DrillPlan, real: np.ndarray) -> Sheet:
    """Draw the metal's standard deviation, the `real` samples and the new holes, projected on one plane."""
    ore, holes, axes = plan.prospect.ore, plan.holes, [*_VIEWS[view]]
    grid, seen_from = ore.grid, _frame(ore, view)
    doubt, sides = _doubt(ore, seen_from, axes), np.array(seen_from.spacing)[axes]
    corner = np.array((0, 0, seen_from.origin[2]) if seen_from.azimuth else seen_from.origin)[axes]
    extent = np.array([corner - sides / 2, corner + sides * (np.array(doubt.shape[::-1]) - 0.5)])
    collars, ends, blocks, samples = (
        corner + seen_from.to_indices(each)[:, axes] * sides
        for each in (holes.collars, holes.ends, ore.centres, real)
    )
    shown = np.vstack([collars, ends, blocks])
    margin = np.maximum(0.08 * np.ptp(shown, axis=0), sides)
    low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
    high[1] += margin[1]  # For the holes' numbers.
    size = (high - low) * min((WIDTH - 2 * _LEFT) / (high - low)[0], _TALLEST / (high - low)[1])
    stretch = np.maximum(np.ceil(size.max() / _MOST_STRETCH / size), 1)
    size *= stretch
    sheet = Sheet(WIDTH, _TITLE + size[1] + _BELOW)
    panel, colours = (
        sheet.panel((WIDTH - size[0]) / 2, _TITLE, *size),
        ColourScale.through(_PALE_TO_BLUE, 0, 1),
    )
    top = np.percentile(doubt[doubt > 0], 99) if doubt.any() else 1
    panel.fill(np.where(doubt > 0, doubt / top, np.nan), extent.T.ravel().tolist(), colours)
    size_of_dot = (3.5 if view == "Plan" else 2) if len(samples) < _MANY_SAMPLES else 1
    panel.dots(samples[:, 0], samples[:, 1], GREY, "Samples that exist", size=size_of_dot, opacity=0.6)
    panel.x.span(low[0], high[0])
    panel.y.span(low[1], high[1])
    _draw_holes(panel, collars, ends, grid.dimension)
    labels, stretched = (
        axis_labels(seen_from.azimuth),
        f", stretched {stretch.max():.0f}:1" if stretch.max() > 1 else "",
    )
    panel.name(view + stretched, *(labels[axis] for axis in axes))
    label = f"Doubt about the {short(plan.prospect.cells.terms.primary, 16)} metal"
    sheet.colour_bar(colours, WIDTH / 2, _TITLE + size[1] + 0.6, 3.5, label, ticks={0: "none", 1: "most"})
    return sheet


def _draw_holes(panel: Panel, collars: np.ndarray, ends: np.ndarray, dimension: int) -> None:
    if dimension == 3:
        across, up = np.stack([collars, ends], axis=1).transpose(2, 0, 1)
        panel.line(across, up, ORANGE)
    panel.marks(
        collars[:, 0],
        collars[:, 1],
        ORANGE,
        "New holes, at their collars" if dimension == 3 else "New holes",
        size=5,
    )
    places = panel.places(*collars[:_MOST_NUMBERED].T)
    taken = [*(places + np.array([0, 0.3 * _LINE]))]  # A collar's mark is lower than a line of text.
    for number, (collar, place) in enumerate(zip(collars, places, strict=False), 1):
        rise = _LINE  # A number that would cover a collar or an earlier number is put above it.
        while any((abs(place - [0, rise] - each) < [1.4 * _LINE, _LINE]).all() for each in taken):
            rise += _LINE
        taken.append(place - [0, rise])
        if rise > _LINE:
            top = collar[1] + (rise - _LINE / 2) / (place - panel.places(*(collar[:, None] + 1))[0])[1]
            panel.line(collar[0], [collar[1], top], "black", width=0.4)
        panel.write(Words(collar[0], collar[1], str(number)), rise=rise)


def _frame(ore: OreMap, view: str) -> Grid:
    """Return the grid whose axes a view has. A plan has north at the top, even on a turned grid."""
    if view != "Plan" or not ore.grid.azimuth:
        return ore.grid
    (low, high), side = ore.grid.extent()[:, :2], min(ore.grid.spacing[:2])
    return Grid.of(low.tolist(), [side, side], np.ceil((high - low) / side).astype(int).tolist())


def _doubt(ore: OreMap, frame: Grid, axes: list[int]) -> np.ndarray:
    """Add up the deviations of the blocks' metal across a view, for each cell of its `frame`."""
    grid = ore.grid
    doubt = np.zeros([grid.shape[axis] for axis in axes[::-1]])
    np.add.at(doubt, tuple(grid.block_indices(ore.blocks).T[axes[::-1]]), ore.deviations)
    if frame is grid:
        return doubt
    centres = frame.to_world(frame.block_indices(np.arange(frame.blocks)))
    centres[:, 2] = grid.origin[2]  # A block of the lowest layer has the number of its column.
    return np.append(doubt, 0)[grid.block_of(centres)].reshape(frame.shape[1::-1])
