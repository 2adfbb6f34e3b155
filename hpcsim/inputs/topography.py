"""A topography, set against the samples that should lie below it."""

from pathlib import Path

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.geometry.coordinates import Surface
from hpcsim.geometry.grid import Grid, describe_extent
from hpcsim.io.meshes import is_mesh
from hpcsim.journal import Journal

_ROUGHNESS = 10.0  # A sample may lie so far above a surface.
_STEEPEST = 1.2  # The rise of ground over its run. It is 50 degrees.
_NEIGHBOURS = 12


def check_topography(surface: Surface, file: Path, samples: np.ndarray, grid: Grid, journal: Journal) -> None:
    """Warn if many `samples` lie above a topography, and refuse one made from underground collars."""
    if not is_mesh(file) and len(surface.points) < len(samples):
        _check_collars(surface.points, file, samples, grid)
    heights, is_beyond = surface.heights(samples)
    above = np.where(is_beyond, 0, samples[:, 2] - heights)
    if (is_above := above > max(grid.spacing[2], _ROUGHNESS)).mean() > 0.01:
        journal.warn(
            f"{file.name}: samples lie up to {rounded(above.max(), 4)} above this surface "
            f"({counted(int(is_above.sum()), 'sample')}, {describe_extent(samples[is_above], 3)}).",
            effect=is_above.mean(),
            remedy="Unless that ground is mined out, check the surface in mask.topography.",
            subject=file.name,
            affects=["tonnage", "metal"],
            answer="mask.topography",
        )


def _check_collars(points: np.ndarray, file: Path, samples: np.ndarray, grid: Grid) -> None:
    """Refuse a table of collars with underground ones, each of which would dig a pit into the surface."""
    from scipy.spatial import KDTree

    if np.median(KDTree(samples[:, :2]).query(points[:, :2])[0]) > min(grid.spacing[:2]):
        return  # They are no collars.
    # Over a collar, the ground is at least as high as the highest sample that is nearest to it.
    nearest = KDTree(points[:, :2]).query(samples[:, :2])[1]
    order = np.lexsort((-samples[:, 2], nearest))
    tops = samples[order[np.unique(nearest[order], return_index=True)[1]]]
    runs, found = KDTree(tops[:, :2]).query(points[:, :2], [*range(1, min(_NEIGHBOURS, len(tops)) + 1)])
    is_over = tops[found, 2] - points[:, 2, None] > _STEEPEST * runs + _ROUGHNESS
    if (is_buried := is_over.any(axis=1)).any():
        cause = (
            f"samples at {describe_extent(tops[found[is_over]], 3)} lie far above "
            f"{counted(int(is_buried.sum()), 'point')} of this surface beside them, the first at "
            f"({', '.join(f'{each:.9g}' for each in points[is_buried][0])})"
        )
        remedy = "Remove the collars of underground holes from it, or give a surveyed surface."
        raise InputError(cause, remedy, file)
