"""The block model's grid, and the nodes inside its blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import cos, prod, radians, sin

import numpy as np

from hpcsim.compiled import kernel

Triple = tuple[int, int, int]


@dataclass(frozen=True)
class Grid:
    """A regular grid of blocks, each with a lattice of nodes, that may be rotated about the vertical.

    `origin` is the centre of the first block, `spacing` the size of a block, `shape` the number of blocks,
    and `discretization` the number of nodes in a block. All four are in the order x, y, z. `azimuth` is the
    direction of the grid's y axis, in degrees clockwise from north. A 2-D grid is one layer of unit thickness
    at z = 0.

    Arrays over the grid have the shape (z, y, x). Blocks and nodes are numbered with x fastest.
    """

    origin: tuple[float, float, float]
    spacing: tuple[float, float, float]
    shape: Triple
    discretization: Triple = (1, 1, 1)
    azimuth: float = 0.0
    dimension: int = 3
    crs: str = field(default="", compare=False)  # The coordinate system, as the job names it.
    units: str = field(default="", compare=False)  # The unit of length: "m", "ft", or "" if not stated.

    @classmethod
    def of(
        cls,
        origin: Sequence[float],
        spacing: Sequence[float],
        shape: Sequence[int],
        discretization: Sequence[int] | None = None,
        azimuth: float = 0.0,
    ) -> "Grid":
        """Return a 2-D or 3-D grid from lists of two or three numbers."""

        def padded(values: Sequence, third: float) -> tuple:
            return (*values, third)[:3]

        nodes = padded(discretization or (1, 1), 1)
        return cls(padded(origin, 0.0), padded(spacing, 1.0), padded(shape, 1), nodes, azimuth, len(shape))

    @property
    def blocks(self) -> int:
        """The number of blocks in the grid."""
        return prod(self.shape)

    @property
    def box(self) -> np.ndarray:
        """The lowest and past-the-end block indices [2, 3] of the whole grid."""
        return np.array([(0, 0, 0), self.shape])

    @property
    def nodes_per_block(self) -> int:
        return prod(self.discretization)

    @property
    def node_shape(self) -> np.ndarray:
        """The number of nodes along x, y and z."""
        return np.multiply(self.shape, self.discretization)

    @property
    def node_numbering(self) -> np.ndarray:
        """The strides [3] by which a node's indices are multiplied and summed to give its number."""
        return np.cumprod([1, *self.node_shape[:2]])

    @property
    def node_spacing(self) -> np.ndarray:
        return np.divide(self.spacing, self.discretization)

    @property
    def axes(self) -> np.ndarray:
        """The grid's x, y and z directions as rows, in (east, north, up)."""
        c, s = cos(radians(self.azimuth)), sin(radians(self.azimuth))
        return np.array([[c, -s, 0.0], [s, c, 0.0], [0.0, 0.0, 1.0]])

    @property
    def node_steps(self) -> np.ndarray:
        """The step from a node to the next along each grid axis, as rows."""
        return self.axes * self.node_spacing[:, None]

    @property
    def tile_shape(self) -> Triple:
        """The number of blocks along x, y and z of a tile: the unit that is stored, sent and written."""
        nx, ny, nz = self.shape
        side = 128 if nz == 1 else 64 if nz <= 4 else 32
        if nz == 1 and nx * ny > 2**20:  # Longer writes take far less time per byte.
            side = 256
        return _even_split(nx, side), _even_split(ny, side), _even_split(nz, 16)

    def centres(self, axis: int) -> np.ndarray:
        """Return the coordinates of the block centres along one axis, before the grid is rotated."""
        return self.origin[axis] + self.spacing[axis] * np.arange(self.shape[axis])

    def to_world(self, indices: np.ndarray) -> np.ndarray:
        """Return the world coordinates [n, 3] of block indices [n, 3], which may be fractional."""
        return self.origin + turn(indices * np.array(self.spacing), self.axes.T)

    def to_indices(self, points: np.ndarray) -> np.ndarray:
        """Return the fractional block indices [n, 3] of points. They are whole at block centres."""
        return turn(points - self.origin, self.axes) / self.spacing

    def to_node_indices(self, points: np.ndarray) -> np.ndarray:
        """Return the fractional node indices [n, 3] of points. They are whole at nodes."""
        return (self.to_indices(points) + 0.5) * self.discretization - 0.5

    def block_of(self, points: np.ndarray) -> np.ndarray:
        """Return the number of the block that holds each point, or -1 outside the grid."""
        return _number(self.to_indices(points), self.shape)

    def node_of(self, points: np.ndarray) -> np.ndarray:
        """Return the number of the node nearest to each point, or -1 outside the grid."""
        return _number(self.to_node_indices(points), self.node_shape)

    def block_indices(self, blocks: np.ndarray) -> np.ndarray:
        """Return the x, y and z indices [n, 3] of the blocks with these numbers."""
        return _indices(blocks, self.shape)

    def node_indices(self, nodes: np.ndarray) -> np.ndarray:
        """Return the x, y and z indices [n, 3] of the nodes with these numbers."""
        return _indices(nodes, self.node_shape)

    @property
    def first_node(self) -> np.ndarray:
        """The world coordinates [3] of node 0."""
        return self.to_world(0.5 / np.array([self.discretization]) - 0.5)[0]

    def of_cells(self, points: Triple) -> "Grid":
        """Return the grid whose blocks are the cells about this one's nodes.

        `points` is the new grid's discretization: the number of nodes along each side of a cell.
        """
        lists = self.first_node, self.node_spacing, self.node_shape
        origin, spacing, shape = (tuple(each.tolist()) for each in lists)
        return Grid(origin, spacing, shape, points, self.azimuth, self.dimension)

    def extent(self) -> np.ndarray:
        """Return the lowest and highest world coordinates [2, 3] of the blocks' faces."""
        corners = self.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * self.shape - 0.5)
        return np.array([corners.min(axis=0), corners.max(axis=0)])


def turn(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return `points @ matrix.T`, without BLAS, whose rounding depends on the number of rows."""
    return _turn(np.array(points, float, order="C"), np.array(matrix, float, order="C"))


@kernel
def _turn(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    turned = np.empty((len(points), len(matrix)))
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for axis in range(len(matrix)):
            turned[row, axis] = x * matrix[axis, 0] + y * matrix[axis, 1] + z * matrix[axis, 2]
    return turned


def describe_extent(points: np.ndarray, dimension: int) -> str:
    """Return the bounding box of points in words for a message, as in "x 0 to 10, y 5 to 25"."""
    ends = zip("xyz"[:dimension], points.min(axis=0), points.max(axis=0), strict=False)
    return ", ".join(f"{axis} {low:.9g} to {high:.9g}" for axis, low, high in ends)


def _even_split(length: int, most: int) -> int:
    """Return the size of a piece when `length` is cut evenly into the fewest pieces of at most `most`."""
    pieces = -(-length // most)
    return -(-length // pieces)


def _number(indices: np.ndarray, shape: Triple | np.ndarray) -> np.ndarray:
    """Return the number of the cell nearest to each row of fractional `indices`, or -1 outside `shape`."""
    whole = np.floor(np.clip(indices, -1, shape) + 0.5).astype(np.int64)
    inside = ((whole >= 0) & (whole < shape)).all(axis=1)
    return np.where(inside, whole[:, 0] + shape[0] * (whole[:, 1] + shape[1] * whole[:, 2]), -1)


def _indices(numbers: np.ndarray, shape: Triple | np.ndarray) -> np.ndarray:
    rest, x = np.divmod(numbers, shape[0])
    z, y = np.divmod(rest, shape[1])
    return np.stack([x, y, z], axis=1)
