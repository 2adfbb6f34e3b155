"""The number of nodes per block that a job's grade control needs."""

import numpy as np

from hpcsim.job.schema import Job

KEY = ("report", "grade_control")
_SLACK = 1 + 1e-6


def nodes_for_control(job: Job) -> np.ndarray:
    """Return the fewest nodes along each side of a block at which no two samples share a node."""
    nodes = np.ones(3, int)
    if section := job.report.grade_control:
        nodes[: job.dimension] = np.ceil(np.divide(job.grid.spacing, section.spacing) / _SLACK).clip(1, 1e6)
    return nodes
