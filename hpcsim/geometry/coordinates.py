"""The coordinates in which a deposit is simulated: the world's, or those of a seam laid flat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.masks import mask_by_elevation
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import Part


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface of heights, such as a topography or a seam's floor.

    It is linear on the triangles between its points, and beyond them as high as the nearest point.
    """

    points: np.ndarray  # [point, 3]: without `triangles` they are sorted, with distinct x and y
    triangles: np.ndarray | None = None  # Given for a mesh. Where it overhangs, the highest counts.

    def heights(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the surface's height at each of `places` [n, 2 or 3], and which lie beyond its edge."""
        from scipy.spatial import KDTree

        plan = places[:, :2] - self.points[0, :2]
        if self.triangles is not None:
            heights = Mesh(self.points, self.triangles).heights(places)[1]
        else:
            heights = self._linear(plan) if self._linear else np.full(len(plan), np.nan)
        if (is_beyond := np.isnan(heights)).any():
            closest = KDTree(self.points[:, :2] - self.points[0, :2]).query(plan[is_beyond])[1]
            heights[is_beyond] = self.points[closest, 2]
        return heights, is_beyond

    @cached_property
    def _linear(self) -> Any:
        """The linear interpolator on the points' Delaunay triangles, or None if they make none."""
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        try:
            return LinearNDInterpolator(self.points[:, :2] - self.points[0, :2], self.points[:, 2])
        except (QhullError, ValueError):  # Under three points, or all in a line.
            return None


class Averaging(NamedTuple):
    """The step that averages one rank's simulated blocks into real blocks.

    `apply` takes values [..., block] over a part of the simulated grid, and returns values over `part`, which
    is on the real grid.
    """

    part: Part
    apply: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The relation between the grid that is simulated and the real grid of the result.

    In this base class the two are the same. A subclass simulates on another grid, and averages that into the
    real blocks.
    """

    real: Grid
    split_axes: ClassVar[int] = 3  # Ranks may cut the simulated grid along this many axes, from x on.
    # The memory that averaging takes for a real block: throughout a run, while planning, and for each value.
    bytes_per_block: ClassVar[tuple[int, int, int]] = (0, 0, 0)

    @property
    def grid(self) -> Grid:
        """The grid that is simulated."""
        return self.real

    def real_points(self, points: np.ndarray) -> np.ndarray:
        """Return the world coordinates of `points` [n, 3] that are given in simulated coordinates."""
        return points

    def needed(self, mask: BlockField) -> BlockField:
        """Return the mask of the simulated blocks that the real blocks of `mask` are averaged from."""
        return mask

    def volumes(self, mask: BlockField) -> BlockField:
        """Return a whole-number weight for each simulated block, in proportion to its volume in `mask`.

        `mask` is on the real grid.
        """
        return mask

    def to_simulated(self, values: BlockField, mask: BlockField) -> BlockField:
        """Return `values` of the real blocks of `mask`, carried over to the simulated blocks behind them."""
        return values

    def commonest(self, codes: BlockField, count: int, mask: BlockField) -> BlockField:
        """Return the commonest category in each real block of `mask`.

        `codes` gives each simulated block one of `count` categories.
        """
        return codes

    def averaging(self, mask: BlockField, part: Part) -> Averaging:
        """Return the step that averages a `part` of the simulated grid into the real blocks of `mask`.

        The part must have all the simulated blocks that its real blocks need.
        """
        return Averaging(part, lambda values: values)


@dataclass(frozen=True, eq=False)
class Seam(Coordinates):
    """Stratigraphic coordinates: a seam laid flat, in proportion between its floor and its roof.

    The flat grid has the real one's columns, and is as thick as the seam is on average.
    A real block is the mean of the flat blocks that it overlaps in its column.
    """

    floor: np.ndarray  # (y, x): the floor's height at the centre of each column of blocks
    roof: np.ndarray  # (y, x): the roof's height there
    layers: int  # The number of layers in the flat grid.
    bottom: Surface  # The floor as a surface, which gives its height at any sample.
    top: Surface  # The roof as a surface.
    # Flat layers in the height of one real block. With only one, blocks that straddle two are too smooth.
    slices: int = 1
    split_axes = 2
    bytes_per_block = (40, 150, 28)  # Averaging works in double precision.

    @property
    def grid(self) -> Grid:
        """The flat grid that is simulated, with the real grid's columns and the seam's `layers`."""
        real, height = self.real, self.real.spacing[2] / self.slices
        return replace(
            real,
            origin=(*real.origin[:2], real.origin[2] - (real.spacing[2] - height) / 2),
            spacing=(*real.spacing[:2], height),
            shape=(*real.shape[:2], self.layers),
        )

    @property
    def holds(self) -> BlockField:
        """The mask of the real blocks whose centres lie in the seam."""
        under_floor, under_roof = (
            mask_by_elevation(self.real, np.less, each) for each in (self.floor, self.roof)
        )
        return under_roof.map(np.greater, under_floor)

    def with_walls(self, wall: NodeCodes | None) -> NodeCodes:
        """Return the blocks above the roof and below the floor, with those of any other `wall` rock."""
        outside = self.holds.map(np.logical_not)
        return NodeCodes.of_mask(outside.map(np.logical_or, wall.holding(0)) if wall else outside)

    def flatten(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the flattened coordinates [n, 3] of world `points`, and which of them lie in the seam."""
        # Copies keep their triangulations, which need not travel to every rank.
        floor, roof = (replace(each).heights(points)[0] for each in (self.bottom, self.top))
        shares = (points[:, 2] - floor) / np.maximum(roof - floor, 1e-300)
        levels = self.grid.origin[2] + self.grid.spacing[2] * (shares.clip(0, 1) * self.layers - 0.5)
        is_inside = (shares >= -1e-9) & (shares <= 1 + 1e-9) & (roof > floor)
        return np.column_stack([points[:, :2], levels]), is_inside

    def real_points(self, points: np.ndarray) -> np.ndarray:
        """Return the world coordinates [n, 3] of flattened `points`, put back between floor and roof."""
        floor, roof = (replace(each).heights(points)[0] for each in (self.bottom, self.top))
        shares = ((points[:, 2] - self.grid.origin[2]) / self.grid.spacing[2] + 0.5) / self.layers
        return np.column_stack([points[:, :2], floor + shares * (roof - floor)])

    def needed(self, mask: BlockField) -> BlockField:
        """Return the mask of the flat blocks that the real blocks of `mask` overlap."""
        return BlockField.of_blocks(self.grid, self._overlaps(Part(mask, self.real.box).blocks)[1])

    def volumes(self, mask: BlockField) -> BlockField:
        """Return, for each block of the flattened grid, the volume of `mask` that maps into it.

        `mask` is on the grid of the seam as it lies in the world. Volumes are integers, in which one whole
        block of that grid is 4,096.
        """
        flat, _, shares = self._spread(mask, mask)
        return BlockField.of_blocks(self.grid, flat, np.rint(shares * 2**12).astype(np.int32), 0)

    def to_simulated(self, values: BlockField, mask: BlockField) -> BlockField:
        """Return each flat block's weighted mean of the `values` of the real blocks of `mask`, or NaN."""
        flat, sums, shares = self._spread(values, mask)
        return BlockField.of_blocks(self.grid, flat, sums / shares, np.nan)

    def commonest(self, codes: BlockField, count: int, mask: BlockField) -> BlockField:
        """Return the category that fills most of each real block of `mask`, from flat blocks' `codes`."""
        flat = Part(self.needed(mask), self.grid.box)
        (part, average), own = self.averaging(mask, flat), flat.values_of(codes)
        real = average(own == np.arange(count)[:, None]).argmax(axis=0)
        return BlockField.of_blocks(self.real, part.blocks, real.astype(np.int16), -1)

    def averaging(self, mask: BlockField, part: Part) -> Averaging:
        """Return the step that averages a `part` of the flat grid into the real blocks of its columns."""
        from scipy.sparse import csr_array

        box = part.box.copy()
        box[:, 2] = 0, self.real.shape[2]
        real = Part(mask, box)
        which, blocks, weights = self._overlaps(real.blocks)
        rows = part.places(self.grid.block_indices(blocks))
        starts = which.searchsorted(np.arange(len(real.blocks) + 1))
        means = csr_array((weights, rows, starts), shape=(len(real.blocks), len(part.blocks)))
        return Averaging(real, lambda values: np.array([(means @ each.T).T for each in values], np.float32))

    def _spread(self, values: BlockField, mask: BlockField) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Share the `values` of the real blocks of `mask` among the flat blocks that they overlap.

        Return those flat blocks' numbers, and for each the sum of weight times value and the sum of the
        weights.
        """
        real = Part(mask, self.real.box)
        which, flat, weights = self._overlaps(real.blocks)
        flat, places = np.unique(flat, return_inverse=True)
        return (
            flat,
            np.bincount(places, weights * real.values_of(values)[which]),
            np.bincount(places, weights),
        )

    def _overlaps(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the overlaps of real `blocks` with flat blocks, as three arrays with an entry for each.

        They give the real block's position in `blocks`, the flat block's number, and a weight. The weights of
        one real block add up to 1.
        """
        level, column = np.divmod(blocks, self.floor.size)
        floor, roof = self.floor.ravel()[column], self.roof.ravel()[column]
        faces = self.real.centres(2)[level] + self.real.spacing[2] * np.array([[-0.5], [0.5]])
        low, high = ((faces - floor) / (roof - floor)).clip(0, 1) * self.layers
        first = np.minimum(np.floor(low + 1e-9), self.layers - 1).astype(np.int64)
        counts = np.maximum(np.ceil(high - 1e-9).astype(np.int64) - first, 1)
        which = np.repeat(np.arange(len(blocks)), counts)
        layers = first[which] + np.arange(len(which)) - (np.cumsum(counts) - counts)[which]
        lengths = np.maximum(np.minimum(high[which], layers + 1) - np.maximum(low[which], layers), 1e-300)
        return which, layers * self.floor.size + column[which], lengths / np.bincount(which, lengths)[which]
