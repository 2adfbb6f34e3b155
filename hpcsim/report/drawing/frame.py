"""A panel as shapes, with its frame, ticks, labels and title."""

from collections.abc import Iterator

import numpy as np

from hpcsim.errors import rounded
from hpcsim.report.drawing.axis import Ticks
from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.shapes import (
    LETTER_SIZE,
    Box,
    Clipped,
    Path,
    Shape,
    Words,
    joined,
    rectangle,
    text_width,
)

# In inches: a tick's length, how far from the box its number starts, and the height of a line of text.
_TICK, _NUMBER, _LINE = 0.05, 0.09, 0.16
_LEAST_SIZE = 7.0  # Names along an axis are turned upright rather than written smaller than this.


def framed(panel: Panel) -> list[Shape]:
    """Return the shapes of a panel's contents, frame, ticks, labels and title.

    If the numbers of the vertical axis need more room than the panel allows, its box is narrowed.
    """
    up = panel.y.ticks_along(panel.box.height, is_across=False)
    numbers = max(map(text_width, up.values()), default=0) if panel.y.has_numbers else 0
    needed = _NUMBER + numbers + (1.5 * _LINE if panel.y.label else 0)
    if (excess := min(needed - panel.left_room, panel.box.width / 2)) > 0:
        panel.box = panel.box._replace(left=panel.box.left + excess, width=panel.box.width - excess)
        panel.left_room += excess
    box, across = panel.box, panel.x.ticks_along(panel.box.width, is_across=True)
    xs, ys = box.left + box.width * panel.x.shares([*across]), box.bottom - box.height * panel.y.shares([*up])
    corner = np.array([box[:2], [box.left, box.bottom], [box.right, box.bottom]])
    inner, outer = panel.contents()
    shapes: list[Shape] = [rectangle(box, None, panel.background)] if panel.background else []
    if panel.has_grid:
        shapes.append(Path(_rules(xs, (box.top, box.bottom), ys, (box.left, box.right)), "#e4e4e4"))
    shapes += [
        Clipped(box, inner),
        rectangle(box, "black") if panel.is_framed else Path(corner, "black"),
        Path(_rules(xs, (box.bottom, box.bottom + _TICK), ys, (box.left - _TICK, box.left)), "black"),
        *outer,
    ]
    below = [*_numbers_across(box, xs, across)] if panel.x.has_numbers else []
    if panel.y.has_numbers:
        shapes += [
            Words(box.left - _NUMBER, y, text, anchor=1) for y, text in zip(ys, up.values(), strict=True)
        ]
    middle, foot = box.left + box.width / 2, max((each.box.bottom for each in below), default=box.bottom)
    beside = box.left - _NUMBER - numbers - 0.8 * _LINE
    label = panel.x.label
    if len(across) < 2 and panel.x.ticks is None and not panel.x.is_log:  # One tick gives no scale.
        label += f", {rounded(np.ptp(panel.x.limits), 3)} wide"
    names = [
        Words(middle, box.top - 0.9 * _LINE, panel.title, 9.5).fitted(max(box.width + 0.3, 1.8)),
        Words(middle, foot + 0.8 * _LINE, label).fitted(max(box.width + 0.3, 1.8)),
        Words(beside, box.top + box.height / 2, panel.y.label, is_turned=True).fitted(
            max(box.height + 0.6, 1)
        ),
    ]
    return [*shapes, *below, *(each for each in names if each.text)]


def _rules(
    xs: np.ndarray, upright: tuple[float, float], ys: np.ndarray, level: tuple[float, float]
) -> np.ndarray:
    """Return the points of one path with a vertical line at each of `xs`, and a level one at each of `ys`.

    The vertical lines run between the two heights `upright`, and the others between the two places `level`.
    """
    lines = [[(x, end) for end in upright] for x in xs] + [[(end, y) for end in level] for y in ys]
    return joined(np.reshape(lines, (-1, 2, 2)))


def _numbers_across(box: Box, places: np.ndarray, ticks: Ticks) -> Iterator[Words]:
    """Yield the text of the ticks below a panel. Names may have several lines, and shrink or turn to fit."""
    lines = [text.split("\n") for text in ticks.values()]
    widest = max((text_width(line) for own in lines for line in own), default=0)
    room = np.diff(places).min(initial=np.inf) - 0.02
    size = LETTER_SIZE * min(1, room / (widest or 1))
    for x, own in zip(places, lines, strict=True):
        if size < _LEAST_SIZE:
            yield Words(x, box.bottom + _NUMBER, " ".join(own), anchor=1, is_turned=True)
        else:
            yield from (Words(x, box.bottom + (1 + row) * _LINE, line, size) for row, line in enumerate(own))
