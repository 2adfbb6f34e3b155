"""Rows of maps: each quantity's plan above its section."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from hpcsim.report.pages.cuts import Cut, draw_map
from hpcsim.report.pages.pictures import WIDTH, blank_sheet, picture, place, short

COLUMNS = 4
# In inches.
_LEFT, _RIGHT, _GAP, _TALLEST = 0.95, 0.25, 0.22, 3.0
_HEADER, _TITLE, _LABELS, _BAR = 0.28, 0.24, 0.5, 0.72


@dataclass(frozen=True, eq=False)
class Scale:
    """A colour bar. With `classes`, values are indices into them."""

    label: str
    colours: ScalarMappable | None
    extend: str = "neither"
    classes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Layer:
    title: str
    planes: list[np.ndarray]  # One per cut.
    scale: Scale


@picture
def map_row(cuts: Sequence[Cut], layers: Sequence[Layer]) -> Figure:
    """Neighbours with the same scale share one bar."""
    columns = max(len(layers), 3)
    room = (WIDTH - _LEFT - _RIGHT + _GAP) / columns - _GAP
    sizes = [cut.size(room, _TALLEST) for cut in cuts]
    height = _HEADER + sum(_TITLE + size[1] + _LABELS for size in sizes) + _BAR
    figure = blank_sheet(height)
    lefts = _LEFT + (np.arange(len(layers)) + (columns - len(layers)) / 2) * (room + _GAP)
    for left, layer in zip(lefts, layers, strict=True):
        figure.text((left + room / 2) / WIDTH, 1 - 0.18 / height, layer.title, ha="center", weight="bold")

    top = _HEADER
    for index, (cut, size) in enumerate(zip(cuts, sizes, strict=True)):
        inset = (room - size[0]) / 2
        figure.text((lefts[0] + inset) / WIDTH, 1 - (top + 0.16) / height, cut.title)
        for left, layer in zip(lefts, layers, strict=True):
            panel = place(figure, left + inset, top + _TITLE, size)
            draw_map(panel, cut, layer.planes[index], layer.scale.colours, layer is layers[0], "No values")
        top += _TITLE + size[1] + _LABELS

    for scale, group in groupby(range(len(layers)), lambda column: layers[column].scale):
        own = lefts[list(group)]
        if scale.colours is None:
            continue
        span = own[-1] + room - own[0]
        length = span if scale.classes else min(0.9 * span, 4.0)
        panel = place(figure, own[0] + (span - length) / 2, top + 0.05, (length, 0.12))
        bar = figure.colorbar(
            scale.colours, panel, orientation="horizontal", label=scale.label, extend=scale.extend
        )
        if scale.classes:
            letters = max(3, int(13 * length / len(scale.classes)))
            bar.set_ticks(range(len(scale.classes)), labels=[short(name, letters) for name in scale.classes])
        else:
            panel.locator_params(nbins=4 if length < 3 else 7)
    return figure
