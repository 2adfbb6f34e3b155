"""Rules for `report.grade_control`."""

from math import prod

import numpy as np

from hpcsim.errors import rounded
from hpcsim.job.grade_control import KEY, nodes_for_control
from hpcsim.job.rules.grid import MOST_NODES_PER_BLOCK, check_length
from hpcsim.job.schema import Job


def check_grade_control(job: Job) -> None:
    """Refuse grade control in a flattened seam, or on a mesh that is finer than the nodes."""
    assert job.report.grade_control is not None
    spacing, key = job.report.grade_control.spacing, (*KEY, "spacing")
    check_length(job, key, spacing)
    if job.stratigraphy:
        cause = "the nodes of a seam that is laid flat do not lie where a mine's holes would"
        raise job.refuse(KEY, cause, "Remove either this key or [stratigraphy].")
    if taken := {f"{name}_sampled{end}" for name in job.variables for end in ("", "_2", "_3")} & {
        *job.variables
    }:
        raise job.refuse(KEY, f"its samples need the name {min(taken)}", "Rename that variable.")
    nodes, grid = nodes_for_control(job), job.node_grid
    if prod(nodes.tolist()) > MOST_NODES_PER_BLOCK:
        cause = f"a block would need over {MOST_NODES_PER_BLOCK} nodes for so many samples"
        raise job.refuse(key, cause, "Widen the mesh, or give the grid smaller blocks.")
    if not job.leaves_nodes_open and (nodes > grid.discretization).any():
        axis = int((nodes > grid.discretization).argmax())
        cause = (
            f"{rounded(spacing[axis])} along {'xyz'[axis]} is finer than the nodes, "
            f"which are {rounded(grid.node_spacing[axis], 4)} apart"
        )
        finer = (
            f"set grid.discretization = {np.maximum(nodes, grid.discretization)[: job.dimension].tolist()}"
        )
        finer = "give the grid smaller blocks" if job.support == "direct-block" else finer
        raise job.refuse(key, cause, f"Widen the mesh, or {finer}, and run the job with both.")
