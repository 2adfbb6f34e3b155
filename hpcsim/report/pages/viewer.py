"""The data of the report's section viewer: maps of the blocks, and the composites, thinned to fit a page."""

import base64
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from netCDF4 import Dataset

from hpcsim.analysis.block_statistics import probability_name
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import Window
from hpcsim.model.model import Output
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.pages.colours import (
    CLASS_COLOURS,
    INSIDE_COLOURS,
    chance_colours,
    code_colours,
    grade_colours,
    rock_colours,
)
from hpcsim.report.pages.cuts import MOST_PIXELS, axis_labels
from hpcsim.report.pages.design_tables import DESIGN_TITLES
from hpcsim.report.pages.risk_maps import mean_layer, shown_realizations
from hpcsim.resource.assessment import Assessment
from hpcsim.resource.boxes import block_indices
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.composites import Composites
from hpcsim.resource.curves import Curves
from hpcsim.resource.maps import CLASS_MAP
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import Values
from hpcsim.results.format import name_of
from hpcsim.results.stored import StoredResult
from hpcsim.units import describe_lengths

_MOST_CUTOFFS = 3
# A grade takes the three highest bytes of its float32, which keep over four digits.
_GRADE_BYTES, _NONE = 3, 255


class _Layer(NamedTuple):
    """One entry in the viewer's list of things to show, with the function that reads its values."""

    group: str  # The variable's name, or empty for a map of the ground, such as the rock type.
    title: str
    read: Callable[[Window], np.ndarray]
    kind: str  # "grade", "chance" or "code"
    cutoff: float = 0.0
    names: Sequence[str] = ()
    colours: ColourScale | None = None  # Grades take theirs from the blocks.
    shows_rocks: bool = False  # Whether its codes are those of the composites' rock types or domains.

    @property
    def size(self) -> int:
        """The bytes that one block's value takes."""
        return _GRADE_BYTES if self.kind == "grade" else 1


def viewer_data(
    result: StoredResult,
    summary: Dataset,
    assessment: Assessment,
    samples: Composites,
    room: float,
) -> dict[str, Any]:
    """Return the data that viewer.js draws, thinned to about `room` bytes of JSON."""
    grid, model, terms = result.grid, result.model, assessment.terms
    ordered = sorted(assessment.in_situ_curves.values(), key=lambda each: each.name != terms.primary)
    realizations = shown_realizations(assessment)
    layers = [
        layer for each in ordered for layer in _grade_layers(result, summary, each, terms, realizations)
    ]
    layers += [*_design_layers(terms), *_code_layers(result, summary, realizations)]
    shown = model.domains.active
    for field in (each.values for design in terms.designs for each in design.maps.values()):
        shown = shown.map(np.logical_or, field)  # A design takes waste that is not simulated.
    room *= 0.75  # Base 64 takes the rest.
    is_near = ((samples.indices > -8) & (samples.indices < np.add(grid.shape, 8))).all(axis=1)
    per_sample = 17 + _GRADE_BYTES * len(ordered)
    rows = _whole_holes(samples.all_holes, np.flatnonzero(is_near), int(0.3 * room / per_sample))
    most = (room - len(rows) * per_sample) / (4 + sum(each.size for each in layers))
    steps, tiles, cells = _thin_blocks(shown, most)
    values = [
        np.concatenate([np.zeros(0), *(each.read(tile).take(places) for tile, places in tiles)])
        for each in layers
    ]
    scales = _grade_scales(layers, values)
    holes, hole_numbers = np.unique(samples.all_holes[rows].astype(str), return_inverse=True)
    notes = []
    if prod(steps) > 1:
        notes.append(
            f"To keep this page small, it has one block in {describe_lengths(steps[: grid.dimension])}."
        )
    if len(rows) < is_near.sum():
        notes.append(f"It has {len(rows):,} of the {is_near.sum():,} composites, in whole holes.")
    return {
        "origin": grid.origin,
        "spacing": grid.spacing,
        "shape": [-(-n // step) for n, step in zip(grid.shape, steps, strict=True)],
        "steps": steps,
        "axes": axis_labels(grid.azimuth),
        "units": {each.name: each.units for each in ordered},
        "cells": _base64(cells.astype("<u4")),
        "layers": [
            _described(each, own, each.colours or scales.get(each.group))
            for each, own in zip(layers, values, strict=True)
        ],
        "samples": {
            "indices": _base64(samples.indices[rows].astype("<f4")),
            "holes": _base64(hole_numbers.astype("<u4")),
            "names": holes.tolist(),
            "rocks": model.domains.names if any(each.shows_rocks for each in layers) else [],
            "codes": _packed(samples.codes[rows], "code"),
            "grades": [[each.name, _packed(samples.values[each.name][rows], "grade")] for each in ordered],
        },
        "note": " ".join(notes),
    }


def _grade_layers(
    result: StoredResult, summary: Dataset, variable: Curves, terms: Terms, realizations: dict[int, str]
) -> Iterator[_Layer]:
    """Yield a variable's mean, its chances above the first cutoffs, and the named `realizations`."""
    name, cutoffs, main = variable.name, variable.cutoffs.values, variable.cutoffs.main
    cutoff = float(cutoffs[main])

    def drawn(realization: int, window: Window) -> np.ndarray:
        return Values(terms.variables, lambda own: _read(result.file[own], (realization,), window))[name]

    title, mean_map = mean_layer(name, terms)
    yield _Layer(name, title, partial(_read, summary[mean_map], ()), "grade", cutoff)
    for at in range(main, min(main + _MOST_CUTOFFS, len(cutoffs))):
        title = f"Chance of {cutoffs[at]:,.10g} {variable.units}".strip() + " or more"
        read = partial(_read, summary[probability_name(name)], (at,))
        yield _Layer(name, title, read, "chance", float(cutoffs[at]), colours=chance_colours())
    for number, title in realizations.items():
        yield _Layer(name, f"Realization {title}", partial(drawn, number), "grade", cutoff)


def _grade_scales(layers: list[_Layer], values: list[np.ndarray]) -> dict[str, ColourScale | None]:
    """Return the one colour scale that each variable's mean and realizations share."""
    grades = [(layer, own) for layer, own in zip(layers, values, strict=True) if layer.kind == "grade"]
    cutoffs = {layer.group: layer.cutoff for layer, _ in grades}
    return {
        name: grade_colours(np.concatenate([own for layer, own in grades if layer.group == name]), cutoff)
        for name, cutoff in cutoffs.items()
    }


def _design_layers(terms: Terms) -> Iterator[_Layer]:
    """Yield the maps of any pit shell and stopes."""
    for name, own in (each for design in terms.designs for each in design.maps.items()):
        if own.meanings:
            names, colours = [*map(str.capitalize, own.meanings)], code_colours(INSIDE_COLOURS)
            yield _Layer("", DESIGN_TITLES[name], own.values.read, "code", names=names, colours=colours)
        else:
            yield _Layer("", DESIGN_TITLES[name], own.values.read, "chance", colours=chance_colours())


def _code_layers(result: StoredResult, summary: Dataset, realizations: dict[int, str]) -> Iterator[_Layer]:
    """Yield the classes, the domains or rock types, and the rock types of the named `realizations`."""
    model, names = result.model, result.model.domains.names
    if CLASS_MAP in summary.variables:
        classes, read = [*map(str.capitalize, CLASSES)], partial(_read, summary[CLASS_MAP], ())
        yield _Layer("", "Class", read, "code", names=classes, colours=code_colours(CLASS_COLOURS))
    if not (model.categories.is_drawn or model.domains.is_named) or len(names) >= _NONE:
        return
    rocks = partial(_Layer, "", kind="code", names=names, colours=rock_colours(len(names)), shows_rocks=True)
    yield rocks("Rock type" if model.categories.is_drawn else "Domain", partial(_read, summary["domain"], ()))
    for number, title in realizations.items() if model.categories.is_drawn else ():
        read = partial(_read, result.file[name_of(Output("category"))], (number,))
        yield rocks(f"Rock type in realization {title}", read)


def _read(variable: Any, leading: tuple[int, ...], window: Window) -> np.ndarray:
    return variable[(*leading, *window)]


def _thin_blocks(
    active: BlockField, most: float
) -> tuple[list[int], list[tuple[Window, np.ndarray]], np.ndarray]:
    """Choose every n-th `active` block along each axis, so that about `most` are left.

    Return n for each axis, each tile with the places of its chosen blocks, and those blocks' numbers in the
    thinned grid.
    """
    grid = active.grid
    steps = [-(-n // MOST_PIXELS) for n in grid.shape]
    while True:
        if active.count / prod(steps) <= max(most, 1):
            shape, tiles, cells = [-(-n // step) for n, step in zip(grid.shape, steps, strict=True)], [], []
            for _, tile, is_active in active.tiles():
                kept = tuple(slice(-own.start % n, None, n) for own, n in zip(tile, steps[::-1], strict=True))
                if len(places := np.arange(is_active.size).reshape(is_active.shape)[kept][is_active[kept]]):
                    indices = block_indices(tile, places) // steps
                    cells.append(np.ravel_multi_index(tuple(indices.T[::-1]), shape[::-1]))
                    tiles.append((tile, places))
            if sum(map(len, cells)) <= max(1.1 * most, 1):
                return steps, tiles, np.concatenate([np.zeros(0, np.int64), *cells])
        # The shortest side grows, unless few blocks are left along it.
        sides = [
            step * side if n >= 8 * step else np.inf
            for step, side, n in zip(steps, grid.spacing, grid.shape, strict=True)
        ]
        steps[
            int(np.argmin(sides) if np.isfinite(sides).any() else np.argmax(np.divide(grid.shape, steps)))
        ] += 1


def _whole_holes(holes: np.ndarray, rows: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` of the sample indices `rows`, taken one whole hole after another."""
    _, first, which = np.unique(holes[rows].astype(str), return_index=True, return_inverse=True)
    return rows[
        np.argsort(np.where(holes[rows] == "", np.arange(len(rows)), first[which]), kind="stable")[:most]
    ]


def _described(layer: _Layer, values: np.ndarray, colours: ColourScale | None) -> dict[str, Any]:
    """Return a layer with its `values` and colours, as viewer.js reads it."""
    colours = colours or chance_colours()
    fields = "group", "title", "kind", "cutoff", "names", "shows_rocks"
    return {name: getattr(layer, name) for name in fields} | {
        "values": _packed(values, layer.kind),
        "limits": [colours.low, colours.high],
        "colours": colours.names,
    }


def _packed(values: np.ndarray, kind: str) -> str:
    """Return values as base 64 text, with three bytes for a grade, and one for a code or a chance."""
    if kind == "grade":
        words = np.where(np.isnan(values), np.nan, values).astype("<f4").view("<u4") + np.uint32(0x80)
        return _base64(words.view(np.uint8).reshape(-1, 4)[:, 1:])
    steps = np.rint(200 * values) if kind == "chance" else values
    return _base64(np.where(steps >= 0, steps, _NONE).astype(np.uint8))


def _base64(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
