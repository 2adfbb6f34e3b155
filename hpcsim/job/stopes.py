"""The attitude of a job's stopes, and the number of nodes per block that they need."""

import numpy as np

from hpcsim.errors import rounded
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import zone_grid
from hpcsim.job.schema import Job
from hpcsim.mining.attitudes import Attitude

_SLACK = 1 + 1e-6


def stope_attitude(job: Job) -> Attitude | None:
    """Return the attitude of the stopes' walls along the grid's axes, if the job gives it."""
    section = job.report.stopes
    if not section or section.dip is None or section.dip_direction is None:
        return None
    return Attitude.of_dip(section.dip, section.dip_direction - job.grid.azimuth)


def nodes_for_stopes(job: Job) -> np.ndarray:
    """Return the fewest nodes along each side of a block that can show the job's narrowest stope.

    Unless the job gives the walls' attitude, the stopes may lie across any axis.
    """
    if not (section := job.report.stopes):
        return np.ones(3, int)
    attitude = stope_attitude(job)
    extents = np.multiply(job.grid.spacing, np.abs(attitude.normal) if attitude else 1)
    return np.ceil(extents / section.min_width / _SLACK).clip(1, 1e6).astype(int)


def check_stope_size(job: Job, grid: Grid, attitude: Attitude | None, remedy: str = "") -> None:
    """Refuse stopes that are smaller than the spacing of a `grid`'s nodes.

    Without an `attitude`, they are refused only if they are too small along every axis. `remedy` is added to
    the end of the refusal's own.
    """
    section, cells = job.report.stopes, zone_grid(grid).node_spacing
    assert section is not None
    across, along, up = attitude.axes if attitude else (grid.node_spacing.argmin(), *[cells.argmin()] * 2)
    limits = {
        "min_width": (across, grid.node_spacing[across]),
        "length": (along, cells[along]),
        "height": (up, cells[up]),
    }
    for key, (axis, least) in limits.items():
        if (size := getattr(section, key)) * _SLACK < least:
            nodes = [*grid.discretization]
            nodes[axis] = int(np.ceil(grid.spacing[axis] / size / _SLACK))
            nodes = nodes if attitude else np.maximum(nodes, nodes_for_stopes(job)).tolist()
            cause = (
                f"a stope of {rounded(size)} is less than the nodes can show, which is {rounded(least, 4)} "
                f"along {'xyz'[axis]}"
            )
            finer = f"set grid.discretization = {nodes} or smaller blocks"
            raise job.refuse(("report", "stopes", key), cause, f"Raise it, or {finer}{remedy}.")
