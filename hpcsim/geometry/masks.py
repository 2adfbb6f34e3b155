"""The masks of a surface and of the ground near samples, and a mask's rim, made tile by tile."""

from collections.abc import Iterator

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.bins import Bins
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import tiles_meeting, tiling, window_of, within

_SLACK = 1 + 1e-9  # A centre at the very distance is within it, however the rotation rounds.
_MOST_PAIRS = 2**23  # The most pairs of a sample and a tile that are listed at a time.


def mask_by_elevation(
    grid: Grid, compare: np.ufunc, heights: np.ndarray, levels: np.ndarray | None = None
) -> BlockField:
    """Return the mask of the blocks whose elevation passes a comparison with a surface.

    A block is in it if `compare(its level, the height over its column)` holds. `heights` is (y, x). The
    `levels` of the layers of blocks are by default those of their centres.
    """
    column = (grid.centres(2) if levels is None else levels)[:, None, None]

    def judged(z: slice, y: slice, x: slice) -> np.ndarray:
        ends = compare(column[[z.start, z.stop - 1]], heights[y, x])
        is_crossed = ends.any() and not ends.all()  # Any other tile is all one.
        return compare(column[z], heights[y, x]) if is_crossed else ends[0, 0, 0]

    tiles = tiles_meeting(grid, window_of(grid.box))
    return BlockField.of_tiles(grid, ((tile, judged(*window)) for tile, window in tiles), np.False_)


def near_points(mask: BlockField, points: np.ndarray, distance: float) -> BlockField:
    """Return the mask of the blocks whose centres lie within `distance` of any of the `points`.

    Only the tiles in which `mask` has some block are looked at.
    """
    grid, layout = mask.grid, tiling(mask.grid)
    centres, radii = grid.to_indices(points), distance * _SLACK / np.array(grid.spacing)
    lows, highs = ((centres - radii) // layout.sides).clip(0), ((centres + radii) // layout.sides + 1)
    pairs = (highs.clip(0, layout.counts) - lows).clip(0).prod(axis=1).cumsum()

    def tiles(rows: np.ndarray, wanted: BlockField) -> Iterator[tuple[int, np.ndarray]]:
        bins, own = Bins.of(lows[rows], highs[rows], layout.counts), centres[rows]
        for tile in np.flatnonzero((np.diff(bins.starts) > 0) & (wanted.tile_counts > 0)).tolist():
            near = np.zeros(layout.shapes[tile, ::-1], bool)
            if _paint_spheres(own[bins.of_cell(tile)] - layout.corners[tile], radii, near):
                yield tile, near

    found = BlockField.full(grid, np.False_)
    for rows in np.split(np.arange(len(points)), np.flatnonzero(np.diff(pairs // _MOST_PAIRS)) + 1):
        more = BlockField.of_tiles(grid, tiles(rows, mask.map(np.greater, found)), np.False_)
        found = found.map(np.logical_or, more)
    return found


def rim(mask: BlockField) -> np.ndarray:
    """Return the indices [n, 3] of the blocks of a mask that have a face on its outside."""
    from scipy.ndimage import binary_erosion

    grid, found = mask.grid, [np.zeros((0, 3), np.int64)]
    for _, tile, _ in mask.tiles():
        window = tuple(
            slice(max(e.start - 1, 0), min(e.stop + 1, n))
            for e, n in zip(tile, grid.shape[::-1], strict=True)
        )
        own = mask.read(window)
        is_rim = own & ~binary_erosion(own if grid.dimension == 3 else own[0])
        found.append((np.argwhere(is_rim[within(tile, window)]) + [each.start for each in tile])[:, ::-1])
    return np.vstack(found)


@kernel
def _paint_spheres(centres: np.ndarray, radii: np.ndarray, near: np.ndarray) -> bool:
    """Set `near` (z, y, x) for the blocks within `radii` of any of the `centres`, and say if any is set.

    The centres and the radii along x, y and z are in blocks, counted from the first block of `near`.
    """
    (nz, ny, nx), full = near.shape, 0
    # The stretch that was last painted on each line along x. Down a hole, most samples add nothing to it.
    longest = np.zeros((nz, ny, 2), np.int64)
    for sample in range(len(centres)):
        x, y, z = centres[sample, 0], centres[sample, 1], centres[sample, 2]
        for k in range(int(max(np.ceil(z - radii[2]), 0)), int(min(np.floor(z + radii[2]) + 1, nz))):
            left = max(1 - ((k - z) / radii[2]) ** 2, 0.0)
            half = radii[1] * np.sqrt(left)
            for j in range(int(max(np.ceil(y - half), 0)), int(min(np.floor(y + half) + 1, ny))):
                across = radii[0] * np.sqrt(max(left - ((j - y) / radii[1]) ** 2, 0.0))
                start, stop = int(max(np.ceil(x - across), 0)), int(min(np.floor(x + across) + 1, nx))
                if start < stop and (start < longest[k, j, 0] or stop > longest[k, j, 1]):
                    for i in range(start, stop):
                        near[k, j, i] = True
                    longest[k, j, 0], longest[k, j, 1] = start, stop
                    full += stop - start == nx
        if full == nz * ny:
            break
    return bool(longest.any())
