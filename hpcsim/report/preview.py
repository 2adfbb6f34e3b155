"""A first look at a result: one realization beside the ensemble's mean and standard deviation."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from netCDF4 import Dataset, Variable

MOST_VARIABLES = 4
MOST_PIXELS = 600  # along a side of a map; more blocks than this are thinned
MOST_VALUES = 2_000_000  # in one read
THINNEST = 8  # a map longer than this many times its width is stretched

# The page, in inches.
PANEL, TALLEST_PANEL, GAP = 3.6, 4.2, 0.7
LEFT, RIGHT, HEADER, TITLE, LABELS, BAR = 1.1, 0.4, 0.65, 0.5, 0.6, 0.8

COLUMNS = ("First realization", "Ensemble mean", "Standard deviation")


@dataclass(frozen=True)
class _Cut:
    """A plane of blocks. `index` picks it from a (z, y, x) array, thinned if it is large."""

    title: str
    index: tuple[int | slice, ...]
    labels: tuple[str, str]
    extent: tuple[float, float, float, float]
    stretch: float

    @property
    def size(self) -> tuple[float, float]:
        """Width and height on the page."""
        left, right, bottom, top = self.extent
        ratio = self.stretch * (top - bottom) / (right - left)
        width = min(PANEL, TALLEST_PANEL / ratio)
        return width, width * ratio


def write_preview(result: Path, picture: Path) -> None:
    """Draw a plan, and in 3-D a section, of the first variables of `result` into the PNG `picture`."""
    with Dataset(result) as data:
        data.set_auto_mask(False)
        names = [
            name
            for name, variable in data.variables.items()
            if variable.dimensions == ("realization", "z", "y", "x") and variable.dtype.kind == "f"
        ]
        cuts = _choose_cuts(data)
        maps = {name: [_read_maps(data[name], cut) for cut in cuts] for name in names[:MOST_VARIABLES]}
        count = len(data.dimensions["realization"])

    heading = f"{result.name}: {count} realization{'s' if count != 1 else ''}"
    if len(names) > MOST_VARIABLES:
        heading += f", the first {MOST_VARIABLES} of {len(names)} variables"
    style = {"font.size": 9, "text.parse_math": False, "axes.formatter.useoffset": False}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which is no cause for alarm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        _draw_page(heading, cuts, maps, count).savefig(picture, format="png", dpi=110)


def _choose_cuts(data: Dataset) -> list[_Cut]:
    """The fullest level, and the fullest vertical section along the grid's longer side."""
    counts = _count_simulated(data)
    cuts = [_cut(data, 2, _fullest(counts[2]))]
    if len(counts[2]) > 1:
        lengths = [len(counts[axis]) * data.grid_spacing[axis] for axis in (0, 1)]
        normal = 1 if lengths[0] >= lengths[1] else 0
        cuts.append(_cut(data, normal, _fullest(counts[normal])))
    return cuts


def _count_simulated(data: Dataset) -> list[np.ndarray]:
    """The simulated blocks in each plane across x, y and z; all alike where there is no mask."""
    nx, ny, nz = (len(data.dimensions[axis]) for axis in "xyz")
    by_x, by_y, by_z = (np.zeros(length, np.int64) for length in (nx, ny, nz))
    if "domain" in data.variables and data["domain"].dimensions == ("z", "y", "x") and nz > 1:
        levels = 16
        rows = max(1, MOST_VALUES // (levels * nx))
        for z in range(0, nz, levels):
            for y in range(0, ny, rows):
                inside = data["domain"][z : z + levels, y : y + rows] >= 0
                by_line = inside.sum(axis=2)
                by_x += inside.sum(axis=(0, 1))
                by_y[y : y + rows] += by_line.sum(axis=0)
                by_z[z : z + levels] += by_line.sum(axis=1)
    return [by_x, by_y, by_z]


def _fullest(counts: np.ndarray) -> int:
    ties = np.flatnonzero(counts == counts.max())
    return int(ties[len(ties) // 2])


def _cut(data: Dataset, normal: int, position: int) -> _Cut:
    """The plane at block `position` of the axis `normal` (0, 1, 2 for x, y, z)."""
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

    labels = ["x (east)", "y (north)", "z"]
    if azimuth % 360:
        labels[:2] = f"grid x (azimuth {(azimuth + 90) % 360:g}°)", f"grid y (azimuth {azimuth % 360:g}°)"
    extent = low[across], high[across], low[up], high[up]
    return _Cut(title, index, (labels[across], labels[up]), extent, factor if ratio < 1 else 1 / factor)


def _read_maps(variable: Variable, cut: _Cut) -> np.ndarray:
    """The first realization, the mean and the standard deviation on a cut, as [3, up, across]."""
    count = variable.shape[0]
    first = variable[(0, *cut.index)].astype(np.float64)
    # Sums of departures from the first realization do not cancel where the mean dwarfs the spread.
    total, squares = np.zeros_like(first), np.zeros_like(first)
    batch = max(1, MOST_VALUES // first.size)
    with np.errstate(invalid="ignore"):
        for start in range(1, count, batch):
            departures = variable[(slice(start, start + batch), *cut.index)] - first
            total += departures.sum(axis=0)
            squares += np.einsum("ijk,ijk->jk", departures, departures)
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return np.stack([first, first + total / count, np.sqrt(variance)])


def _draw_page(heading: str, cuts: list[_Cut], maps: dict[str, list[np.ndarray]], count: int) -> Figure:
    per_variable = sum(TITLE + cut.size[1] + LABELS for cut in cuts) + BAR
    width, height = LEFT + 3 * PANEL + 2 * GAP + RIGHT, HEADER + per_variable * len(maps)
    figure = Figure(figsize=(width, height))
    figure.text(0.5, 1 - 0.3 / height, heading, ha="center", va="center", size=13)

    def place(column: int, top: float, size: tuple[float, float]) -> Axes:
        left = LEFT + column * (PANEL + GAP) + (PANEL - size[0]) / 2
        return figure.add_axes(
            (left / width, 1 - (top + size[1]) / height, size[0] / width, size[1] / height)
        )

    top = HEADER
    for name, per_cut in maps.items():
        # A realization and the mean share their colours, which shows how much smoother the mean is.
        values = _colours("viridis", [planes[0] for planes in per_cut])
        spread = _colours("cividis", [planes[2] for planes in per_cut], low=0.0)
        for cut, planes in zip(cuts, per_cut, strict=True):
            figure.text(
                LEFT / width, 1 - (top + 0.15) / height, f"{name}: {cut.title}", weight="bold", size=10
            )
            for column, colours in enumerate((values, values, spread)):
                axes = place(column, top + TITLE, cut.size)
                lack = "Needs two realizations" if column == 2 and count == 1 else "Nothing simulated here"
                _draw_map(axes, cut, planes[column], colours, column, lack)
            top += TITLE + cut.size[1] + LABELS
        for column, colours in enumerate((values, values, spread)):
            if colours is not None:
                label = name if column < 2 else f"Standard deviation of {name}"
                bar = place(column, top, (0.8 * PANEL, 0.12))
                extend = "both" if column < 2 else "max"
                figure.colorbar(colours, bar, orientation="horizontal", label=label, extend=extend)
                bar.locator_params(nbins=5)
        top += BAR
    return figure


def _colours(palette: str, planes: list[np.ndarray], low: float | None = None) -> ScalarMappable | None:
    """A scale that a few extreme grades do not wash out, or None if there is nothing to colour."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    if not len(values):
        return None
    for tail in (1, 0):
        least, most = np.percentile(values, [tail, 100 - tail])
        least = least if low is None else low
        if most > least:
            return ScalarMappable(Normalize(least, most), palette)
    margin = abs(most) / 10 or 1.0
    return ScalarMappable(Normalize(least - margin if low is None else low, most + margin), palette)


def _draw_map(
    axes: Axes, cut: _Cut, plane: np.ndarray, colours: ScalarMappable | None, column: int, lack: str
) -> None:
    if colours is not None and np.isfinite(plane).any():
        image = axes.imshow(plane, colours.cmap, origin="lower", extent=cut.extent, interpolation="nearest")
        image.set_clim(colours.get_clim())
    else:
        axes.text(0.5, 0.5, lack, ha="center", va="center", transform=axes.transAxes)
    axes.set(xlim=cut.extent[:2], ylim=cut.extent[2:], aspect=cut.stretch, facecolor="0.92")
    axes.set_title(COLUMNS[column], size=9)
    axes.set_xlabel(cut.labels[0])
    axes.set_ylabel(cut.labels[1] if column == 0 else "")
    axes.tick_params(labelleft=column == 0)
    axes.ticklabel_format(style="plain")
    for axis, bins in ((axes.xaxis, cut.size[0] / 0.8), (axes.yaxis, cut.size[1] / 0.5)):
        axis.set_major_locator(MaxNLocator(max(1, round(bins)), steps=[1, 2, 2.5, 5, 10], min_n_ticks=1))
