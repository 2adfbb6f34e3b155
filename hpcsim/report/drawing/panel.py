"""One chart or map: what is drawn in it, in the units of its axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcsim.report.drawing.axis import Axis
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.dots import coloured_dots, plain_dots
from hpcsim.report.drawing.shapes import POINT, Bitmap, Box, Path, Shape, Words, joined

DASHED, DOTTED = (3.7, 1.6), (1.0, 1.65)
EDGE = np.inf  # As a coordinate, this is the panel's top or right edge, and its negative is the other.


def _polygon(corners: int, radius: float) -> np.ndarray:
    angles = np.arange(corners) * 2 * np.pi / corners
    return radius * np.column_stack([np.sin(angles), -np.cos(angles)])


# The outlines of marks that are 1 wide.
_MARKS = {
    "circle": _polygon(14, 0.5),
    "square": np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2,
    "diamond": _polygon(4, 0.7),
    "triangle": _polygon(3, 0.6),
    "cross": np.array([[-1, -1], [1, 1], [np.nan, np.nan], [-1, 1], [1, -1]]) / 2,
    "dash": np.array([[-0.5, 0], [0.5, 0]]),
    "post": np.array([[0, -0.5], [0, 0.5]]),
}
_KEY_LINE = np.array([[-0.125, 0], [0.125, 0]])
_KEY_AREA = _MARKS["square"] * [0.25, 0.09]


class Cells(NamedTuple):
    """A map's `values` [row from the bottom, column], its colours and `extent`: left, right, bottom, top."""

    values: np.ndarray
    extent: Sequence[float]
    scale: ColourScale


@dataclass(eq=False)
class Panel:
    """One chart or map on a sheet: a box with two axes, and methods that draw in the units of those axes.

    Anything with a `label` gets an entry in the legend, and NaN is left out. Things are drawn in the order in
    which they are added. But a map's cells lie below all else, and marks and words lie above and may overhang
    the box. Nothing is placed on the sheet until `contents` is called, when the axes' limits are known.
    """

    box: Box
    title: str = ""
    x: Axis = field(default_factory=Axis)
    y: Axis = field(default_factory=Axis)
    is_framed: bool = True  # Otherwise it has lines only along its axes.
    has_grid: bool = False
    background: str | None = None
    left_room: float = np.inf  # If the upright axis needs more than this, the box gives way.
    cells: Cells | None = None
    keys: dict[str, list[Path]] = field(default_factory=dict)  # Each is drawn about (0, 0).
    _inner: list[Callable[[], Shape]] = field(default_factory=list)
    _outer: list[Callable[[], Shape]] = field(default_factory=list)

    def name(self, title: str, across: str, up: str) -> None:
        """Give the panel its title, and its axes their labels."""
        self.title, self.x.label, self.y.label = title, across, up

    def line(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        label: str = "",
        *,
        width: float = 1.5,
        dashes: Sequence[float] = (),
    ) -> None:
        """Draw a line, or one for each row of `x` and `y`."""
        self._add_path(Path(_runs(x, y), colour, None, width, dashes), label, _KEY_LINE)

    def upright(
        self,
        x: ArrayLike,
        colour: str,
        label: str = "",
        *,
        ends: Sequence[ArrayLike] = (-EDGE, EDGE),
        width: float = 1.5,
        dashes: Sequence[float] = (),
    ) -> None:
        """Draw a vertical line at each `x` between the heights `ends`, by default the panel's edges."""
        x, low, high = _arrays(x, *ends)
        self.line(x[:, None], np.column_stack([low, high]), colour, label, width=width, dashes=dashes)

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, label: str = "") -> None:
        """Fill the area between two lines."""
        x, low, high = _arrays(x, low, high)
        outlines = [
            _runs(np.append(x[run], x[run][::-1]), np.append(low[run], high[run][::-1]))
            for run in Path(np.column_stack([low, high]), None).runs()
        ]
        self._add_path(Path(np.vstack([np.zeros((0, 2)), *outlines]), None, colour), label, _KEY_AREA)

    def boxes(
        self,
        across: Sequence[ArrayLike],
        up: Sequence[ArrayLike],
        colour: str,
        label: str = "",
        *,
        edge: str | None = None,
    ) -> None:
        """Fill rectangles. `across` has their left and right sides, and `up` their bottoms and tops."""
        left, right, low, high = _arrays(*across, *up)
        outlines = _runs(np.column_stack([left, right, right, left]), np.column_stack([low, low, high, high]))
        self._add_path(Path(outlines, edge, colour), label, _KEY_AREA)

    def bars(self, x: ArrayLike, heights: ArrayLike, width: float, colour: str, label: str = "") -> None:
        """Draw bars that stand on the foot of the panel, which is then at 0."""
        self.boxes((np.subtract(x, width / 2), np.add(x, width / 2)), (0, heights), colour, label)
        self.y.low = 0

    def marks(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str,
        label: str = "",
        *,
        size: ArrayLike = 3.0,
        shape: str = "circle",
        fill: str | None = None,
    ) -> None:
        """Draw a mark of this `shape` and `size` at each point that lies within the limits."""
        x, y, sizes = _arrays(x, y, size)
        outline, is_open = _MARKS[shape] * POINT, shape in ("cross", "dash", "post")
        look = Path(outline, colour, None if is_open else fill or colour, 1.0)

        def drawn() -> Path:
            is_shown = (abs(self._shares(x, y) - 0.5) <= 0.5 + 1e-9).all(axis=1)
            centres = self.places(x[is_shown], y[is_shown])
            return look._replace(points=joined(centres[:, None] + sizes[is_shown, None, None] * outline))

        self._include(x, y)
        self._outer.append(drawn)
        if len(x):
            self._add_key(label, look._replace(points=outline * sizes.mean()))

    def dots(
        self, x: ArrayLike, y: ArrayLike, colour: str, label: str = "", *, size: float, opacity: float = 1.0
    ) -> None:
        """Draw any number of small dots."""
        if len(x := np.asarray(x)):
            self._include(x, y)
            self._inner.append(lambda: plain_dots(self.box, self._shares(x, y), size, colour, opacity))
            self._add_key(label, Path(_MARKS["circle"] * 4.5 * POINT, None, colour))

    def valued_dots(
        self, x: ArrayLike, y: ArrayLike, values: np.ndarray, scale: ColourScale, size: float, edge: float = 0
    ) -> None:
        """Draw dots in the colours of their `values`. Their `size` and black `edge` are in points."""
        if len(codes := scale.codes(values)):
            self._include(x, y)
            self._inner.append(
                lambda: coloured_dots(self.box, self._shares(x, y), size, codes, scale.palette, edge)
            )

    def fill(self, values: np.ndarray, extent: Sequence[float], scale: ColourScale) -> None:
        """Fill the panel with a map of `values` [row from the bottom, column].

        The axes' limits become the map's `extent`: left, right, bottom and top.
        """
        self.cells = Cells(values, extent, scale)
        self.x.span(*extent[:2])
        self.y.span(*extent[2:])

    def write(self, words: Words, rise: float = 0.0) -> None:
        """Add `words` at a point that is given in the units of the axes, and raise them by `rise` inches."""

        def drawn() -> Words:
            ((x, y),) = self.places([words.x], [words.y])
            return words._replace(x=x, y=y - rise)

        self._outer.append(drawn)

    def places(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return where points lie on the sheet, as [point, 2]."""
        return self._shares(x, y) * [self.box.width, -self.box.height] + [self.box.left, self.box.bottom]

    def contents(self) -> tuple[list[Shape], list[Shape]]:
        """Return the shapes that must be clipped to the box, and those that may overhang it."""
        inner: list[Shape] = []
        if self.cells:
            values, extent, scale = self.cells
            (left, bottom), (right, top) = self.places(extent[:2], extent[2:]).tolist()
            inner.append(
                Bitmap(Box(left, top, right - left, bottom - top), scale.codes(values)[::-1], scale.palette)
            )
        return inner + [draw() for draw in self._inner], [draw() for draw in self._outer]

    def _shares(self, x: ArrayLike, y: ArrayLike) -> np.ndarray:
        """Return where points lie in the panel, as shares [point, 2] of its width and height."""
        return np.column_stack([self.x.shares(x), self.y.shares(y)])

    def _include(self, x: ArrayLike, y: ArrayLike) -> None:
        self.x.include(x)
        self.y.include(y)

    def _add_path(self, path: Path, label: str, key: np.ndarray) -> None:
        x, y = path.points[~np.isnan(path.points).any(axis=1)].T
        if len(x):
            self._include(x, y)
            self._inner.append(lambda: path._replace(points=self.places(*path.points.T)))
            self._add_key(label, path._replace(points=key))

    def _add_key(self, label: str, key: Path) -> None:
        if label:
            self.keys.setdefault(label, []).append(key)


def steps(edges: np.ndarray, *heights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the outlines of histograms with these bin `edges`: their common x, and then each one's y."""
    return edges.repeat(2)[1:-1], *(each.repeat(2) for each in heights)


def _arrays(*values: ArrayLike) -> tuple[np.ndarray, ...]:
    return tuple(np.broadcast_arrays(*(np.atleast_1d(np.asarray(each, float)) for each in values)))


def _runs(x: ArrayLike, y: ArrayLike) -> np.ndarray:
    """Return the points of one path that has a run for each row of `x` and `y`."""
    return joined(np.stack(np.atleast_2d(*_arrays(x, y)), axis=-1))
