"""What a study will roughly take, from its size alone."""

from math import ceil, prod

from hpcsim.geometry.tiles import tile_places
from hpcsim.workflow import batches
from hpcsim.workflow.study import Study

_PROGRAM_BYTES = 250e6
_PLAN_SECONDS, _DRAW_SECONDS = 2.5e-6, 1.5e-8  # Per node at 40 neighbours, and per node and realization.


def result_bytes(study: Study) -> int:
    """Tiles that hold a simulated block are stored whole, and the others not at all."""
    grid, job = study.grid, study.job
    tiles = sum(1 for _ in tile_places(grid, study.domains.codes >= 0, grid.box))
    return 4 * tiles * prod(grid.tile_shape) * job.simulation.realizations * len(job.variables)


def describe_cost(study: Study) -> str:
    job, simulation = study.job, study.job.simulation
    per_realization = 4 * (max(study.block_counts) * study.grid.nodes_per_block + sum(study.block_counts))
    batch = min(batches.batch_size(per_realization, batches.BATCH_BYTES), simulation.realizations)
    memory = _PROGRAM_BYTES + study.nodes * (8 * job.search.max_nodes + 40) + per_realization * batch
    neighbours = job.search.max_nodes + (job.search.max_samples or 20)
    per_node = (
        _PLAN_SECONDS * (neighbours / 40) ** 2 * simulation.paths + _DRAW_SECONDS * simulation.realizations
    )
    seconds = 2 + study.nodes * len(job.variables) * per_node
    return (
        f"Rough needs on one rank: {memory / 1e6:,.0f} MB of memory, "
        f"{ceil(result_bytes(study) / 1e6):,} MB of disk, {seconds:,.0f} s"
    )
