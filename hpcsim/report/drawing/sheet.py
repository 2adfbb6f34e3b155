"""A picture: its panels, colour bars, loose words and legend."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.frame import framed
from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.shapes import Box, Drawing, Path, Shape, Words, text_width

Extend = Literal["neither", "max", "both"]  # The ends of a colour bar that values may pass.
BAR_HEIGHT = 0.12
_KEY, _KEY_GAP, _LEGEND_ROW, _BORDER = 0.35, 0.25, 0.22, 0.05


@dataclass(eq=False)
class Sheet:
    """One picture, of about this size in inches. It grows to hold all its words and any legend."""

    width: float
    height: float
    panels: list[Panel] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)

    def panel(self, left: float, top: float, width: float, height: float) -> Panel:
        """Add an empty panel with this box, in inches from the sheet's top left corner, and return it."""
        self.panels.append(Panel(Box(left, top, width, height)))
        return self.panels[-1]

    def colour_bar(
        self,
        scale: ColourScale,
        middle: float,
        top: float,
        length: float,
        label: str,
        extend: Extend = "neither",
        ticks: Mapping[float, str] | None = None,
    ) -> None:
        """Add a horizontal colour bar, centred on `middle`. The ends that `extend` names get pointed tips."""
        tip = 0.0 if extend == "neither" else 0.12
        bar = self.panel(middle - length / 2 + tip, top, length - 2 * tip, BAR_HEIGHT)
        count, names = len(scale.colours), scale.names
        middles = scale.low + (scale.high - scale.low) * (np.arange(count) + 0.5) / count
        bar.fill(middles[None], (scale.low, scale.high, 0, 1), scale)
        bar.x.label, bar.x.ticks, bar.y.ticks = label, ticks, {}
        tips = [(bar.box.right, tip, names[-1]), (bar.box.left, -tip, names[0])]
        for x, reach, colour in tips[: ("neither", "max", "both").index(extend)]:
            corners = [[x, top], [x + reach, top + BAR_HEIGHT / 2], [x, top + BAR_HEIGHT]]
            self.shapes.append(Path(np.array(corners), "black", colour))

    def drawing(self) -> Drawing:
        """Return the finished picture as plain shapes, ready to be written as SVG or PNG."""
        shapes = [*(shape for panel in self.panels for shape in framed(panel)), *self.shapes]
        shapes += self._legend(self._around(shapes).bottom)
        return Drawing(self._around(shapes), shapes)

    def _around(self, shapes: list[Shape]) -> Box:
        """Return the smallest box that holds the sheet and all the words among the `shapes`."""
        boxes = [each.box for each in shapes if isinstance(each, Words)]
        low = np.min([(0, 0), *((each.left - _BORDER, each.top - _BORDER) for each in boxes)], axis=0)
        ends = [(self.width, self.height), *((each.right + _BORDER, each.bottom + _BORDER) for each in boxes)]
        return Box(*low.tolist(), *(np.max(ends, axis=0) - low).tolist())

    def _legend(self, top: float) -> Iterator[Shape]:
        """Yield the shapes of one legend for all the panels, in centred rows below `top`."""
        keys = {label: key for panel in self.panels for label, key in panel.keys.items()}
        rows: list[dict[str, float]] = []  # The width of each entry.
        for label in keys:
            width = _KEY + text_width(label) + _KEY_GAP
            if not rows or sum(rows[-1].values()) + width > self.width:
                rows.append({})
            rows[-1][label] = width
        for number, row in enumerate(rows):
            x, y = (self.width - sum(row.values()) + _KEY_GAP) / 2, top + (number + 0.7) * _LEGEND_ROW
            for label, width in row.items():
                yield from (each._replace(points=np.add(each.points, [x + 0.125, y])) for each in keys[label])
                yield Words(x + _KEY, y, label, anchor=0)
                x += width
