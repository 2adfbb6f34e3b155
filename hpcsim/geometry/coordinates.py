"""The coordinates in which a deposit is simulated: the real ones, or those of a seam laid flat."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.masks import by_level
from hpcsim.geometry.meshes import Mesh
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import Part


@dataclass(frozen=True, eq=False)
class Surface:
    """Linear on the triangles between its points, and beyond them as high as the nearest one."""

    points: np.ndarray  # [point, 3]: without `triangles` they are sorted, with distinct x and y
    triangles: np.ndarray | None = None  # A mesh's own. Where it overhangs, the highest counts.

    def heights(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Under or over `places` [n, 2 or 3], and which of those lie beyond the points."""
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
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import QhullError

        try:
            return LinearNDInterpolator(self.points[:, :2] - self.points[0, :2], self.points[:, 2])
        except (QhullError, ValueError):  # Under three points, or all in a line.
            return None


class Averaging(NamedTuple):
    """From values [..., block] over a part of the simulated grid to those over a `part` of the real one."""

    part: Part
    apply: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The real coordinates. A subclass simulates on another grid, and averages that into the real blocks."""

    real: Grid
    split_axes: ClassVar[int] = 3  # Ranks may cut the simulated grid along the first so many.
    bytes_per_block: ClassVar[tuple[int, int, int]] = (0, 0, 0)  # Held, in planning, and per value.

    @property
    def grid(self) -> Grid:
        """The one that is simulated."""
        return self.real

    def real_points(self, points: np.ndarray) -> np.ndarray:
        """From the simulated coordinates of `points` [n, 3]."""
        return points

    def needed(self, mask: BlockField) -> BlockField:
        """The simulated blocks that the real ones of `mask` are made from."""
        return mask

    def volumes(self, mask: BlockField) -> BlockField:
        """How much of the real `mask` each simulated block stands for, in proportion, as whole numbers."""
        return mask

    def to_simulated(self, values: BlockField, mask: BlockField) -> BlockField:
        """Values that are known in the real `mask`, over the simulated blocks that it needs."""
        return values

    def commonest(self, codes: BlockField, count: int, mask: BlockField) -> BlockField:
        """From one of `count` categories per simulated block to one per real block of `mask`."""
        return codes

    def averaging(self, mask: BlockField, part: Part) -> Averaging:
        """Into the real blocks of `mask`, from a `part` that has all they need."""
        return Averaging(part, lambda values: values)


@dataclass(frozen=True, eq=False)
class Seam(Coordinates):
    """Stratigraphic coordinates: a seam laid flat, in proportion between its floor and its roof.

    The flat grid has the real one's columns, and is as thick as the seam is on average.
    A real block is the mean of the flat blocks that it overlaps in its column.
    """

    floor: np.ndarray  # (y, x), at the columns' centres
    roof: np.ndarray
    layers: int
    bottom: Surface  # These place any sample.
    top: Surface
    slices: int = (
        1  # Layers in the height of a real block. With one, blocks that straddle two are too smooth.
    )
    split_axes = 2
    bytes_per_block = (40, 150, 28)  # Averaging works in double precision.

    @property
    def grid(self) -> Grid:
        real, height = self.real, self.real.spacing[2] / self.slices
        return replace(
            real,
            origin=(*real.origin[:2], real.origin[2] - (real.spacing[2] - height) / 2),
            spacing=(*real.spacing[:2], height),
            shape=(*real.shape[:2], self.layers),
        )

    @property
    def holds(self) -> BlockField:
        """The real blocks whose centres lie in the seam."""
        under_floor, under_roof = (by_level(self.real, np.less, each) for each in (self.floor, self.roof))
        return under_roof.map(np.greater, under_floor)

    def with_walls(self, wall: NodeCodes | None) -> NodeCodes:
        """Return the blocks above the roof and below the floor, with those of any other `wall` rock."""
        outside = self.holds.map(np.logical_not)
        return NodeCodes.of_mask(outside.map(np.logical_or, wall.holding(0)) if wall else outside)

    def flatten(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points' flat coordinates, and which of them lie in the seam."""
        # Copies keep their triangulations, which need not travel to every rank.
        floor, roof = (replace(each).heights(points)[0] for each in (self.bottom, self.top))
        shares = (points[:, 2] - floor) / np.maximum(roof - floor, 1e-300)
        levels = self.grid.origin[2] + self.grid.spacing[2] * (shares.clip(0, 1) * self.layers - 0.5)
        is_inside = (shares >= -1e-9) & (shares <= 1 + 1e-9) & (roof > floor)
        return np.column_stack([points[:, :2], levels]), is_inside

    def real_points(self, points: np.ndarray) -> np.ndarray:
        floor, roof = (replace(each).heights(points)[0] for each in (self.bottom, self.top))
        shares = ((points[:, 2] - self.grid.origin[2]) / self.grid.spacing[2] + 0.5) / self.layers
        return np.column_stack([points[:, :2], floor + shares * (roof - floor)])

    def needed(self, mask: BlockField) -> BlockField:
        return BlockField.of_blocks(self.grid, self._overlaps(Part(mask, self.real.box).blocks)[1])

    def volumes(self, mask: BlockField) -> BlockField:
        flat, _, shares = self._spread(mask, mask)
        return BlockField.of_blocks(self.grid, flat, np.rint(shares * 2**12).astype(np.int32), 0)

    def to_simulated(self, values: BlockField, mask: BlockField) -> BlockField:
        flat, sums, shares = self._spread(values, mask)
        return BlockField.of_blocks(self.grid, flat, sums / shares, np.nan)

    def commonest(self, codes: BlockField, count: int, mask: BlockField) -> BlockField:
        flat = Part(self.needed(mask), self.grid.box)
        (part, average), own = self.averaging(mask, flat), flat.values_of(codes)
        real = average(own == np.arange(count)[:, None]).argmax(axis=0)
        return BlockField.of_blocks(self.real, part.blocks, real.astype(np.int16), -1)

    def averaging(self, mask: BlockField, part: Part) -> Averaging:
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
        """Flat blocks, and in each the sums of the real blocks' shares times `values`, and of the shares."""
        real = Part(mask, self.real.box)
        which, flat, weights = self._overlaps(real.blocks)
        flat, places = np.unique(flat, return_inverse=True)
        return (
            flat,
            np.bincount(places, weights * real.values_of(values)[which]),
            np.bincount(places, weights),
        )

    def _overlaps(self, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per overlap of real `blocks` in the seam: the block's position, the flat block, the weight."""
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
