"""The pictures of a comparison: its waterfalls, and its maps of where the metal moved."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Sheet
from hpcsim.report.pages.colours import CORRELATIONS, GRADES, colour_scale
from hpcsim.report.pages.cuts import THINNEST, Cut, axis_labels
from hpcsim.report.pages.pictures import BLUE, ORANGE, Picture, charts, labelled, picture, short
from hpcsim.report.pages.risk_maps import Layer, Scale, map_row
from hpcsim.report.pages.scales import Unit
from hpcsim.resource.changes import CAUSES, STEPS, Changes
from hpcsim.resource.projection import section_axis

_HALF_BAR, _STATED = 0.32, "#b0b0b0"
_LOSS_TO_GAIN = CORRELATIONS[::-1]


class WaterfallChart(NamedTuple):
    """One waterfall chart from the old statement to the new, in the unit that it is shown in."""

    title: str
    unit: str
    texts: Sequence[str]
    means: np.ndarray  # [STEPS]
    ranges: np.ndarray  # [old or new, P10 or P90]


@picture
def waterfalls(falls: Sequence[WaterfallChart]) -> Sheet:
    """Draw waterfall charts, with a bar for each cause of change between the old and the new statement."""
    sheet, panels = charts(len(falls), columns=2, height=2.2)
    places, ends = np.arange(len(STEPS)), [0, len(STEPS) - 1]
    for panel, (title, unit, texts, means, ranges) in zip(panels, falls, strict=True):
        levels = means[:-1].cumsum()
        starts, stops = np.array([0, *levels[:-1], 0]), np.append(levels, means[-1])
        is_step = ~np.isin(places, ends)
        for chosen, colour, label in (
            (~is_step, _STATED, "Statement"),
            (is_step & (means > 0), BLUE, "Gain"),
            (is_step & (means < 0), ORANGE, "Loss"),
        ):
            sides = places[chosen] - _HALF_BAR, places[chosen] + _HALF_BAR
            panel.boxes(sides, (starts[chosen], stops[chosen]), colour, label)
        joins = np.column_stack([places[:-1] - _HALF_BAR, places[1:] + _HALF_BAR])
        panel.line(joins, levels[:, None], "black", width=0.5)
        panel.upright(ends, "black", "P10 to P90", ends=[*ranges.T])
        tops = np.maximum(starts, stops)
        tops[ends] = np.maximum(tops[ends], ranges[:, 1])
        for place, top, text in zip(places.tolist(), tops.tolist(), texts, strict=True):
            panel.write(Words(place, top, text), rise=0.1)
        panel.name(short(title), "", short(unit, 24))
        panel.x.span(-0.6, len(STEPS) - 0.4)
        panel.x.ticks = {float(at): step.capitalize() for at, step in enumerate(STEPS)}
        panel.y.include([1.06 * tops.max()])
        panel.y.low = 0.0 if panel.y.least >= 0 else None
    return sheet


def change_maps(changes: Changes, unit: Unit) -> dict[str, Picture]:
    """Draw maps of the old and the new metal and their difference, and of each cause if there are several."""
    cuts, label = _views(changes.cells), labelled(f"{short(changes.mapped, 14)} in a cell", unit.name, 26)
    old, new = (_blanked(each.views, each.views, unit) for each in (changes.old, changes.new))
    stated = Scale(label, colour_scale(GRADES, [*old, *new], low=0.0), "max")
    steps = {}
    for title, (before, after) in (
        ("change", (changes.old, changes.new)),
        *((cause, changes.causes[cause]) for cause in CAUSES if cause in changes.causes),
    ):
        pairs = [*zip(before.views, after.views, strict=True)]
        moved = [now - was for was, now in pairs]
        if title == "change" or any(each.any() for each in moved):
            steps[title.capitalize()] = _blanked(moved, [abs(was) + abs(now) for was, now in pairs], unit)
    total, *layers = (Layer(title, own, _signed_scale(own, unit)) for title, own in steps.items())
    maps = {"total": map_row(cuts, [Layer("Old", old, stated), Layer("New", new, stated), total])}
    return maps | {"steps": map_row(cuts, layers)} if len(layers) > 1 else maps


def _signed_scale(views: Sequence[np.ndarray], unit: Unit) -> Scale:
    """Return colours that are pale at 0, and that a few extreme cells do not wash out."""
    sizes = abs(np.concatenate([each[np.isfinite(each)] for each in views]))
    reach = float(np.percentile(sizes[sizes > 0], 99)) if sizes.any() else 1.0
    rounds = 10.0 ** np.floor(np.log10(reach)) * np.array([1, 2, 5, 10])  # So that a short bar has ticks.
    reach = float(rounds[abs(np.log(rounds / reach)).argmin()])
    return Scale(
        labelled("Change", unit.name), ColourScale.through(_LOSS_TO_GAIN, -reach, reach, 101), "both"
    )


def _blanked(views: Sequence[np.ndarray], metal: Sequence[np.ndarray], unit: Unit) -> list[np.ndarray]:
    """Return the `views` in a unit, with NaN where there is no `metal`."""
    return [np.where(own != 0, each / unit.size, np.nan) for each, own in zip(views, metal, strict=True)]


def _views(cells: Grid) -> list[Cut]:
    """Return the frames of a plan and, in 3-D, a section, onto which all the `cells` are projected."""
    low = np.subtract(cells.origin, np.divide(cells.spacing, 2))
    high, labels = low + np.multiply(cells.spacing, cells.shape), axis_labels(cells.azimuth)
    views = [("Plan, through all levels" if cells.dimension == 3 else "Plan", 0, 1)]
    if cells.dimension == 3:
        views.append(("Section, through all the ground", section_axis(cells), 2))
    cuts = []
    for title, across, up in views:
        ratio = (high - low)[up] / (high - low)[across]
        factor = int(np.ceil(max(ratio, 1 / ratio) / THINNEST))
        extent, stretch = (low[across], high[across], low[up], high[up]), factor if ratio < 1 else 1 / factor
        stretched = f"{title}, stretched {factor}:1" if factor > 1 else title
        cuts.append(Cut(stretched, (), (labels[across], labels[up]), extent, stretch))
    return cuts
