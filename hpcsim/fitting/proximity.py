"""The check that a domain's samples lie near enough to the grid to inform it."""

from hpcsim.analysis.spacing import distances_to_grid
from hpcsim.errors import InputError
from hpcsim.geometry.grid import describe_extent
from hpcsim.inputs.reading import Inputs
from hpcsim.model.grades import GradeModel


def check_proximity(inputs: Inputs, grades: GradeModel, title: str, share: float = 1.0) -> None:
    """Refuse samples that are all beyond the search's reach of the grid, as in another coordinate system.

    Samples that are near the grid, but all outside it, get a warning. They are this `share` of the domain's.
    """
    grid, points = inputs.grid, grades.samples.points
    if inputs.table is None or (grid.block_of(points) >= 0).any():
        return
    extents = (
        f"the samples span {describe_extent(points, grid.dimension)}, "
        f"and the grid {describe_extent(grid.extent(), grid.dimension)}"
    )
    searches = [grades.search.ellipsoid(covariance).matrix for covariance in grades.covariances]
    if all(distances_to_grid(points, grid, matrix).min() > 1 for matrix in searches):
        is_swapped = (grid.block_of(points[:, [1, 0, 2]]) >= 0).any()
        remedy = (
            "x and y seem to be swapped." if is_swapped else "Check grid.origin, the units and the columns."
        )
        cause = f"no sample of {title} is within the search radius of the grid: {extents}"
        raise InputError(cause, remedy, inputs.table.file)
    inputs.journal.warn(
        f"{title}: all samples lie outside the grid: {extents}.",
        subject=title,
        effect=share,
        answer="grid.origin",
        remedy="Check grid.origin and grid.shape, and the units and columns of the samples' coordinates.",
        topic="All samples lie outside the grid",
    )
