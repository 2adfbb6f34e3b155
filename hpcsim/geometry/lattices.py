"""Values on a box of cells, which stands for all the ground by its nearest cell."""

from dataclasses import replace

import numpy as np

from hpcsim.geometry.grid import Grid


def cropped(grid: Grid, box: np.ndarray) -> Grid:
    """The blocks from the lowest to the past-the-end indices of `box` [2, 3]."""
    origin, shape = grid.to_world(box[:1])[0].tolist(), (box[1] - box[0]).tolist()
    return replace(grid, origin=tuple(origin), shape=tuple(shape), discretization=(1, 1, 1))


def filled(values: np.ndarray, is_known: np.ndarray, lattice: Grid) -> np.ndarray:
    """`values` [..., z, y, x], in which a cell that is not known has those of the nearest one that is."""
    from scipy.ndimage import distance_transform_edt

    if is_known.all():
        return values
    return values[(..., *distance_transform_edt(~is_known, lattice.spacing[::-1], False, True))]


def interpolated(lattice: Grid, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """float32 [point]: linear between the centres of the cells, whose `values` are (z, y, x)."""
    from scipy.ndimage import map_coordinates

    return map_coordinates(values, lattice.to_indices(points).T[::-1], np.float32, order=1, mode="nearest")
