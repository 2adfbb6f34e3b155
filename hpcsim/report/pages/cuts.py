"""The plan and the section through a result that its maps show, and the drawing of one map."""

from dataclasses import dataclass, field, replace

import numpy as np
from netCDF4 import Dataset

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.report.drawing.colour_scale import ColourScale
from hpcsim.report.drawing.panel import Panel
from hpcsim.report.drawing.shapes import Words
from hpcsim.results.format import DOMAIN, read_codes

MOST_PIXELS = 600  # A map with more blocks than this along a side is thinned.
MOST_VALUES = 2_000_000  # The most values that are read at once.
MOST_DOTS = 3000  # The most samples on one map.
THINNEST = 8  # A map longer than this many times its width is stretched.


@dataclass(frozen=True)
class Cut:
    """A plan or a section through the blocks, as a map shows it.

    `index` picks it from a (z, y, x) array, and skips blocks if they are many. `extent` is its left, right,
    bottom and top, and `stretch` the exaggeration of its upright axis.
    """

    title: str
    index: tuple[int | slice, ...]
    labels: tuple[str, str]
    extent: tuple[float, float, float, float]
    stretch: float
    near: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # The samples that it shows.
    places: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # Their places on the map.

    def with_samples(self, grid: Grid, indices: np.ndarray) -> "Cut":
        """Return this cut with the samples that lie in a plan's level, or within 2.5 blocks of a section.

        `indices` [sample, 3] are the places of all the samples, counted in blocks.
        """
        normal, position = next((2 - axis, at) for axis, at in enumerate(self.index) if isinstance(at, int))
        distances = np.abs(indices[:, normal] - position)
        near = np.flatnonzero(distances <= (0.5 if normal == 2 else 2.5))
        near = near[np.argsort(-distances[near], kind="stable")][-MOST_DOTS:]
        return replace(
            self, near=near, places=np.delete(grid.origin + indices[near] * grid.spacing, normal, axis=1)
        )

    def size(self, widest: float, tallest: float) -> tuple[float, float]:
        """Return the largest width and height, within these limits, that keep the map's proportions."""
        left, right, bottom, top = self.extent
        ratio = self.stretch * (top - bottom) / (right - left)
        width = min(widest, tallest / ratio)
        return width, width * ratio


def choose_cuts(data: Dataset, active: BlockField | None = None) -> list[Cut]:
    """Return the level with the most simulated blocks, and the like section along the grid's longer side.

    A grid with one level has no section. The mask of the `active` blocks is read from the file, unless it is
    given.
    """
    counts = _count_simulated(data, active)
    cuts = [_cut(data, 2, _fullest(counts[2]))]
    if len(counts[2]) > 1:
        lengths = [len(counts[axis]) * data.grid_spacing[axis] for axis in (0, 1)]
        normal = 1 if lengths[0] >= lengths[1] else 0
        cuts.append(_cut(data, normal, _fullest(counts[normal])))
    return cuts


def cuts_through(data: Dataset, ground: BlockField) -> list[Cut]:
    """Return the level and the two vertical sections that have most of the blocks of the mask `ground`."""
    counts = ground.profiles(ground.grid.box)
    return [_cut(data, normal, _fullest(counts[normal])) for normal in (2, 1, 0)]


def _count_simulated(data: Dataset, active: BlockField | None) -> list[np.ndarray]:
    """Return how many simulated blocks each plane across x, y and z has, or zeros where there is no mask."""
    shape = [len(data.dimensions[axis]) for axis in "xyz"]
    if DOMAIN in data.variables and data[DOMAIN].dimensions == ("z", "y", "x") and shape[2] > 1:
        grid = Grid.of([0] * 3, [1] * 3, shape)
        return (active or read_codes(data[DOMAIN], grid).map(np.greater_equal, 0)).profiles(grid.box)
    return [np.zeros(length, np.int64) for length in shape]


def _fullest(counts: np.ndarray) -> int:
    """Return the index of the largest count, or of the middle one if several are equal."""
    ties = np.flatnonzero(counts == counts.max())
    return int(ties[len(ties) // 2])


def _cut(data: Dataset, normal: int, position: int) -> Cut:
    """Return the plane at block `position` along the axis `normal`, which is 0, 1 or 2 for x, y or z."""
    origin, spacing, azimuth = data.grid_origin, data.grid_spacing, float(data.grid_azimuth)
    shape = [len(data.dimensions[axis]) for axis in "xyz"]
    across, up = (axis for axis in range(3) if axis != normal)
    steps = [1 if axis == normal else -(-shape[axis] // MOST_PIXELS) for axis in range(3)]
    index = tuple(position if axis == normal else slice(0, None, steps[axis]) for axis in (2, 1, 0))
    low = origin - spacing / 2
    high = low + spacing * shape

    title = "Plan" if normal == 2 else "Section"
    if data.grid_dimension == 3:
        title += f" at {'xyz'[normal]} = {origin[normal] + position * spacing[normal]:.10g}"
    ratio = (high - low)[up] / (high - low)[across]
    factor = int(np.ceil(max(ratio, 1 / ratio) / THINNEST))
    if factor > 1:
        stretched = ("x", "y", "vertical")[up if ratio < 1 else across]
        title += f", {stretched} exaggeration {factor}:1"
    if max(steps) > 1:
        title += f", thinned to 1 block in {steps[across] * steps[up]}"

    labels = axis_labels(azimuth)
    extent = low[across], high[across], low[up], high[up]
    return Cut(title, index, (labels[across], labels[up]), extent, factor if ratio < 1 else 1 / factor)


def axis_labels(azimuth: float) -> tuple[str, str, str]:
    """Return the labels of the x, y and z axes of a grid that is turned to this azimuth."""
    if azimuth % 360:
        return f"grid x (azimuth {(azimuth + 90) % 360:g}°)", f"grid y (azimuth {azimuth % 360:g}°)", "z"
    return "x (east)", "y (north)", "z"


def draw_map(
    panel: Panel, cut: Cut, plane: np.ndarray, colours: ColourScale | None, is_first: bool, lack: str
) -> None:
    """Draw a `plane` of values in a panel that has the cut's shape, or write the text `lack` if it has none.

    Only the first map of a row has a label and numbers on its vertical axis.
    """
    if colours is not None and np.isfinite(plane).any():
        panel.fill(plane, cut.extent, colours)
    else:
        panel.write(Words(sum(cut.extent[:2]) / 2, sum(cut.extent[2:]) / 2, lack))
    panel.x.span(*cut.extent[:2])
    panel.y.span(*cut.extent[2:])
    panel.x.label, panel.y.label = cut.labels[0], cut.labels[1] if is_first else ""
    panel.x.overhang = 0.14  # Maps stand close together, and their numbers must not meet.
    panel.background, panel.y.has_numbers = "#ebebeb", is_first
