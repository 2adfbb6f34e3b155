"""The maps of the report's page, each quantity's plan above its section. Only their planes are read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np
from netCDF4 import Dataset, Variable

from hpcsim.analysis.block_statistics import probability_name
from hpcsim.geometry.grid import Grid
from hpcsim.model.model import Output
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.shapes import Words
from hpcsim.report.drawing.sheet import Extend, Sheet
from hpcsim.report.pages.colours import (
    CLASS_COLOURS,
    INSIDE_COLOURS,
    SPREAD,
    chance_colours,
    code_colours,
    colour_scale,
    grade_colours,
    rock_colours,
)
from hpcsim.report.pages.cuts import Cut, cuts_through, draw_map
from hpcsim.report.pages.design_tables import DESIGN_TITLES
from hpcsim.report.pages.pictures import (
    WIDTH,
    Picture,
    labelled,
    picture,
    short,
)
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.curves import Curves
from hpcsim.resource.designs import Design
from hpcsim.resource.maps import (
    CLASS_MAP,
    DESTINATION_MAP,
    DESTINATIONS,
    PROFIT_MAP,
    SPACING_MAP,
    SPECIFICATION_MAP,
)
from hpcsim.resource.means import diluted_name
from hpcsim.resource.panels import Panels
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import Values
from hpcsim.results.format import GEOLOGY_MODEL, name_of

COLUMNS = 4
# In inches.
_LEFT, _RIGHT, _GAP, _TALLEST = 1.05, 0.25, 0.34, 3.0
_HEADER, _TITLE, _LABELS, _BAR = 0.28, 0.24, 0.5, 0.72


@dataclass(frozen=True, eq=False)
class Scale:
    """The colour bar of one or more maps. If it has `classes`, the maps' values are indices into them."""

    label: str
    colours: ColourScale | None
    extend: Extend = "neither"
    classes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Layer:
    """One column of a row of maps: a quantity's values on each cut, and their colours."""

    title: str
    planes: list[np.ndarray]  # One per cut.
    scale: Scale
    samples: np.ndarray | None = None  # The composites' values, if they are drawn in the same colours.


@picture
def map_row(cuts: Sequence[Cut], layers: Sequence[Layer], least_columns: int = 3) -> Sheet:
    """Draw the `layers` side by side, with one map below another for each cut.

    Neighbours with the same scale share one colour bar.
    """
    columns = max(len(layers), least_columns)
    room = (WIDTH - _LEFT - _RIGHT + _GAP) / columns - _GAP
    sizes = [cut.size(room, _TALLEST) for cut in cuts]
    height = _HEADER + sum(_TITLE + size[1] + _LABELS for size in sizes) + _BAR
    sheet = Sheet(WIDTH, height)
    lefts = _LEFT + (np.arange(len(layers)) + (columns - len(layers)) / 2) * (room + _GAP)
    for left, layer in zip(lefts, layers, strict=True):
        sheet.shapes.append(Words(left + room / 2, 0.13, layer.title, is_bold=True).fitted(room))

    top = _HEADER
    for index, (cut, size) in enumerate(zip(cuts, sizes, strict=True)):
        inset = (room - size[0]) / 2
        sheet.shapes.append(Words(lefts[0] + inset, top + 0.11, cut.title, anchor=0))
        for left, layer in zip(lefts, layers, strict=True):
            panel = sheet.panel(left + inset, top + _TITLE, *size)
            draw_map(panel, cut, layer.planes[index], layer.scale.colours, layer is layers[0], "No values")
            _draw_samples(panel, cut, layer)
        top += _TITLE + size[1] + _LABELS

    for scale, group in groupby(range(len(layers)), lambda column: layers[column].scale):
        own = lefts[list(group)]
        if scale.colours is None:
            continue
        span = own[-1] + room - own[0]
        length, ticks = min(0.9 * span, 4.0), None
        if scale.classes:
            length, letters = span, max(3, int(13 * span / len(scale.classes)))
            ticks = {float(code): short(name, letters) for code, name in enumerate(scale.classes)}
        sheet.colour_bar(
            scale.colours, own[0] + span / 2, top + 0.05, length, scale.label, scale.extend, ticks
        )
    return sheet


def _draw_samples(panel: Panel, cut: Cut, layer: Layer) -> None:
    """Draw the composites near a cut in the layer's colours, or else as small white dots with black edges."""
    area, colours, (x, y) = np.clip(4000 / (len(cut.near) + 1), 3, 14), layer.scale.colours, cut.places.T
    if layer.samples is None or colours is None:
        panel.valued_dots(x, y, np.zeros(len(x)), code_colours(["#ffffff"]), area**0.5 * 0.7, edge=area / 40)
    else:
        panel.valued_dots(x, y, layer.samples[cut.near], colours, area**0.5, edge=area / 40)


def mean_layer(name: str, terms: Terms) -> tuple[str, str]:
    """Return the title and the name of the map that shows a variable's mean.

    Where barren rock may lie anywhere, the mean of only the realizations with grades would show ore in waste.
    """
    return ("Mean, with wall rock", diluted_name(name)) if terms.maps_wall else ("Mean", f"{name}_mean")


def shown_realizations(assessment: Assessment) -> dict[int, str]:
    """Return the realizations that every map of grades or rock types draws from, each with its title.

    They are those that rank at P50, P10 and P90 of the primary variable's metal, in that order, or else the
    first three. Grades and rock types can be compared only within one realization.
    """
    terms, titles = assessment.terms, dict[int, str]()
    if not terms.variables:
        return {number: str(number) for number in range(min(3, assessment.realizations))}
    ranked = assessment.in_situ_curves[terms.primary].ranked
    whose = f" of {terms.primary}" if len(terms.variables) > 1 else ""
    for percent in (50, 10, 90):
        titles.setdefault(ranked[percent], f"{ranked[percent]}, at P{percent}{whose}")
    return titles


def grade_maps(
    result: Dataset,
    summary: Dataset,
    cuts: list[Cut],
    variable: Curves,
    terms: Terms,
    samples: np.ndarray,
    typical: int,
) -> dict[str, Picture]:
    """Draw one variable's maps. `samples` are its composites' values, and `typical` is a realization."""
    name, label = variable.name, labelled(variable.name, variable.units)
    cutoffs, (mean, mean_map) = variable.cutoffs.values, mean_layer(name, terms)
    grades = {mean: _planes(summary[mean_map], cuts)}
    grades |= {key.upper(): _planes(summary[f"{name}_{key}"], cuts) for key in ("p10", "p50", "p90")}
    every = np.concatenate([plane.ravel() for planes in grades.values() for plane in planes])
    scale = Scale(label, grade_colours(every, cutoffs[variable.cutoffs.main]), "both")
    drawn = [Values(terms.variables, partial(_plane, result, (typical, *cut.index)))[name] for cut in cuts]
    spread = [Layer(f"Realization {typical}", drawn, scale, samples)]
    units = short(variable.units, 10)
    for key, title, bar in (
        ("variance", "Variance", f"Variance ({units})²" if units else "Variance"),
        ("cv", "Coefficient of variation", "CV"),
        ("iqr", "Interquartile range", labelled("IQR", units)),
    ):
        planes = _planes(summary[f"{name}_{key}"], cuts)
        spread.append(Layer(title, planes, Scale(bar, colour_scale(SPREAD, planes, low=0.0), "max")))

    maps = {
        "grades": map_row(cuts, [Layer(title, planes, scale, samples) for title, planes in grades.items()]),
        "spread": map_row(cuts, spread),
    }
    if f"{name}_estimate" in summary.variables:
        kriged = Layer("Kriged estimate", _planes(summary[f"{name}_estimate"], cuts), scale, samples)
        maps["estimate"] = map_row(
            cuts,
            [
                kriged,
                Layer("Mean of the realizations", _planes(summary[f"{name}_mean"], cuts), scale, samples),
            ],
        )
    count, chance = len(cutoffs), _chance_scale("Probability")
    layers = [
        Layer(
            f"{short(name, 10)} ≥ {cutoffs[index]:g} {units}",
            _planes(summary[probability_name(name)], cuts, index),
            chance,
        )
        for index in np.linspace(0, count - 1, min(count, COLUMNS)).round().astype(int)
    ]
    if layers:
        maps["probability"] = map_row(cuts, layers)
    return maps


def specification_map(summary: Dataset, cuts: list[Cut]) -> Picture | None:
    """Draw the chance that each block meets the specification, or return None if there is none."""
    if SPECIFICATION_MAP not in summary.variables:
        return None
    planes = _planes(summary[SPECIFICATION_MAP], cuts)
    return map_row(cuts, [Layer("Within the specification", planes, _chance_scale("Probability"))])


def panel_maps(grid: Grid, cuts: list[Cut], panels: Panels) -> Picture:
    """Draw the chances that each panel's grade and metal lie within 15% of their means.

    Each block takes its panel's chance, so that part panels at the edges have their true size.
    """
    owners = [np.arange(grid.shape[axis]) // panels.blocks[axis] for axis in (2, 1, 0)]
    picks = [
        np.ix_(*(np.atleast_1d(own[at]) for own, at in zip(owners, cut.index, strict=True))) for cut in cuts
    ]
    normals = [next(axis for axis, at in enumerate(cut.index) if isinstance(at, int)) for cut in cuts]
    scale = _chance_scale("Chance of lying within 15% of the mean")
    layers = [
        Layer(
            title, [chance[pick].squeeze(normal) for pick, normal in zip(picks, normals, strict=True)], scale
        )
        for title, chance in (
            ("Grade of panels", panels.grade_chance),
            ("Metal of panels", panels.metal_chance),
        )
    ]
    return map_row(cuts, layers)


def geology_maps(
    result: Dataset, cuts: list[Cut], names: Sequence[str], logged: np.ndarray, realizations: Sequence[int]
) -> Picture:
    """Draw the deterministic model, two of the `realizations` and the entropy, with the `logged` types."""
    rocks = Scale("Rock type", rock_colours(len(names)), classes=names)
    layers = [Layer("Deterministic model", _planes(result[GEOLOGY_MODEL], cuts), rocks)]
    for realization in realizations[:2]:
        layers.append(
            Layer(
                f"Realization {realization}",
                _planes(result[name_of(Output("category"))], cuts, realization),
                rocks,
            )
        )
    layers = [
        replace(each, planes=[np.where(p < 0, np.nan, p) for p in each.planes], samples=logged)
        for each in layers
    ]
    entropy = _planes(result[name_of(Output("entropy"))], cuts)
    scale = Scale("Entropy", colour_scale(SPREAD, entropy, low=0.0), "max")
    return map_row(cuts, [*layers, Layer("Uncertainty", entropy, scale)])


def class_maps(summary: Dataset, cuts: list[Cut]) -> Picture | None:
    """Draw the drill spacing beside the resource classes, or return None if there are no classes."""
    return _flag_maps(
        summary, cuts, (SPACING_MAP, "Drill spacing", 0.0), (CLASS_MAP, "Class"), CLASSES, CLASS_COLOURS
    )


def profit_maps(summary: Dataset, cuts: list[Cut]) -> Picture | None:
    """Draw each block's expected profit beside its destination, or return None if there are no prices."""
    measure, flags = (PROFIT_MAP, "Expected profit of a block", None), (DESTINATION_MAP, "Destination")
    return _flag_maps(summary, cuts, measure, flags, DESTINATIONS, INSIDE_COLOURS)


def design_maps(summary: Dataset, design: Design, terms: Terms) -> Picture | None:
    """Draw the primary variable's mean beside a design's maps, on the planes that have the most of it."""
    ground = design.blocks
    if not ground.count:
        return None
    cuts = cuts_through(summary, ground)
    (title, name), units = mean_layer(terms.primary, terms), terms.variables[terms.primary].units
    grades = _planes(summary[name], cuts)
    colours = grade_colours(np.concatenate([each.ravel() for each in grades]), terms.main_cutoff)
    layers = [Layer(title, grades, Scale(labelled(terms.primary, units), colours, "both"))]
    for name, own in design.maps.items():
        pairs = zip(_planes(summary[name], cuts), grades, strict=True)
        planes = [np.where((each > 0) | np.isfinite(mean), each, np.nan) for each, mean in pairs]
        if own.meanings:
            scale = Scale("", code_colours(INSIDE_COLOURS), classes=own.meanings)
        else:
            scale = _chance_scale("")
        layers.append(Layer(DESIGN_TITLES[name], planes, scale))
    return map_row(cuts, layers, 2)


def _flag_maps(
    summary: Dataset,
    cuts: list[Cut],
    measure: tuple[str, str, float | None],
    flags: tuple[str, str],
    classes: Sequence[str],
    colours: Sequence[str],
) -> Picture | None:
    """Draw a map of numbers beside the map of `classes` that follows from it, if the summary has that.

    `measure` is the first map's name, title and lowest value on the colour bar. `flags` is the second's name
    and title.
    """
    if flags[0] not in summary.variables:
        return None
    planes = _planes(summary[measure[0]], cuts)
    scale = Scale(
        measure[1], colour_scale(SPREAD, planes, measure[2]), "both" if measure[2] is None else "max"
    )
    codes = [np.where(each < 0, np.nan, each) for each in _planes(summary[flags[0]], cuts)]
    legend = Scale(flags[1], code_colours(colours), classes=classes)
    return map_row(cuts, [Layer(measure[1], planes, scale), Layer(flags[1], codes, legend)], 2)


def _plane(result: Dataset, index: tuple[int | slice, ...], name: str) -> np.ndarray:
    return result[name][index]


def _planes(variable: Variable, cuts: list[Cut], *leading: int) -> list[np.ndarray]:
    """Return a stored map's values on each cut. `leading` indexes its first axes, such as realizations."""
    return [np.asarray(variable[(*leading, *cut.index)], np.float64) for cut in cuts]


def _chance_scale(label: str) -> Scale:
    return Scale(label, chance_colours())
