"""How many nodes a block needs, where the job leaves that to the program."""

from copy import copy
from math import prod

import numpy as np

from hpcsim.geometry.node_codes import Shapes
from hpcsim.inputs.resolution import sufficient_discretization
from hpcsim.inputs.rock_types import FEW_SAMPLES, regroup
from hpcsim.inputs.samples import SampleTable
from hpcsim.job.grade_control import nodes_for_control
from hpcsim.job.schema import Job
from hpcsim.job.stopes import nodes_for_stopes
from hpcsim.kriging.search import nearest
from hpcsim.methods.method import Feature

_USUAL_MOST = 30_000_000  # Contacts get more nodes only while the whole job has no more than this.
# The most nodes in a block to follow contacts, and the most along one of its sides to follow rock types.
_MOST_FOR_CONTACTS, _MOST_FOR_ROCKS = 512, 4
_MOST_LOGS = 20_000  # The most samples of one rock type from which its thickness is judged.


def with_enough_nodes(job: Job, table: SampleTable | None) -> Job:
    """Return the job with the nodes that its grades, its report and any simulated geology need."""
    if not job.leaves_nodes_open:
        return job
    return job.with_nodes(
        (_nodes_for_rocks(job, table) if job.geology and table else _fewest_nodes(job)).tolist()
    )


def nodes_for_report(job: Job) -> np.ndarray:
    """Return the fewest nodes along each axis that show the job's stopes and its mesh of grade control."""
    return np.maximum(nodes_for_stopes(job), nodes_for_control(job))


def _fewest_nodes(job: Job) -> np.ndarray:
    """Return the fewest nodes along each axis that serve the grades and all that the report asks of them."""
    return np.maximum(_nodes_for_grades(job), nodes_for_report(job))


def _nodes_for_grades(job: Job) -> np.ndarray:
    """Return the fewest nodes along each axis with which the job's method gives whole blocks."""
    layers = (each for own in job.variables.values() for each in (own, *own.domains.values()))
    side = 1
    if job.variables and not job.has_cells:  # Only many points average out the nugget.
        side = 4 if job.dimension == 3 else 8
    elif any(each.orientation for each in layers) or not job.method.supports(Feature.DIRECT_BLOCKS):
        # Such cells are free of the nugget, but their structures are points.
        side = 3 if job.variables else 1
    return np.array([side, side, side if job.dimension == 3 else 1])


def with_nodes_for_contacts(job: Job, shapes: Shapes, count: int) -> Job:
    """Return the job with enough nodes per block to keep the volumes of the `count` domains of `shapes`.

    It is unchanged if it sets its own nodes, or if each block goes whole to one domain.
    """
    if job.whole_blocks or not job.leaves_nodes_open:
        return job
    least, true = _fewest_nodes(job), shapes.volumes(job.node_grid, count)
    blocks = job.node_grid.blocks if np.isnan(true).any() else true.sum() / prod(job.node_grid.spacing)
    most = int(np.clip(_USUAL_MOST / max(blocks, 1), 8, _MOST_FOR_CONTACTS))
    exact = shapes.exact_discretization(job.node_grid)
    grid = job.with_nodes(np.maximum(least, 1 if exact and prod(exact) <= most else 2).tolist()).node_grid
    return job.with_nodes(sufficient_discretization(shapes, grid, true, most) or grid.discretization)


def _nodes_for_rocks(job: Job, table: SampleTable) -> np.ndarray:
    """Return the nodes along each axis that put two across the thinnest of the logged bodies."""
    assert job.geology is not None
    grid, logs = job.node_grid, copy(table)
    regroup(job.geology, logs)
    is_logged = logs.is_placed & (logs.labels != "")
    order = np.lexsort(logs.points[is_logged].T)
    points, labels, sides = logs.points[is_logged][order], logs.labels[is_logged][order], np.full(3, 2.0)
    for name in set(labels):
        own, others = points[labels == name], points[labels != name]
        if len(own) >= FEW_SAMPLES and len(others):
            own = own[:: len(own) // _MOST_LOGS + 1]
            steps = grid.to_indices(others[nearest(others, own)[:, 0]]) - grid.to_indices(own)
            lengths = np.linalg.norm(steps, axis=1).clip(1e-9)
            # In a slab, the median distance to the nearer wall is a quarter of its thickness.
            across = np.median(np.abs(steps) / lengths[:, None], axis=0)
            sides = np.maximum(sides, 2 * across / (4 * np.median(lengths)))
    nodes, least = np.ceil(sides - 1e-6).clip(max=_MOST_FOR_ROCKS).astype(int), _fewest_nodes(job)
    nodes[grid.dimension :] = 1
    while grid.blocks * nodes.prod() > _USUAL_MOST and nodes.max() > 1:
        nodes[nodes.argmax()] -= 1
    return np.maximum(nodes, least)
