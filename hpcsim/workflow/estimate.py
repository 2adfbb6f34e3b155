"""What a study will roughly take, from its size alone."""

from math import ceil, prod

import numpy as np

from hpcsim.compiled.lanes import LANES
from hpcsim.geometry.tiles import tile_places
from hpcsim.methods.spectral.embedding import Embedding
from hpcsim.workflow import batches
from hpcsim.workflow.memory import describe_size
from hpcsim.workflow.population import Population
from hpcsim.workflow.study import Study

_PROGRAM_BYTES = 300e6
# Seconds per node at 40 neighbours, and per node and realization.
_SECONDS = {
    "sgs": (2.5e-6, 1.5e-8),
    "turning-bands": (1.2e-6, 7e-8),
    "random-walk": (2e-6, 2e-8),
    "spectral": (1.2e-6, 1e-7),
}


def result_bytes(study: Study) -> int:
    """Tiles that hold a simulated block are stored whole, and the others not at all."""
    grid, job = study.grid, study.job
    tiles = sum(1 for _ in tile_places(grid, study.domains.codes >= 0, grid.box))
    return (
        4
        * tiles
        * prod(grid.tile_shape)
        * job.simulation.realizations
        * (len(study.outputs) if study.geology else len(job.variables))
    )


def fixed_bytes(study: Study, populations: list[Population], parts: int, method: str) -> float:
    """What a rank holds for one set of variables, whatever the batch."""
    total, grids = _PROGRAM_BYTES + 4 * study.grid.blocks, [0]
    if study.job.geology:
        total += _distance_nodes(study) / parts * (8 * study.job.geology.max_samples + 48)
    for population in populations:
        blocks = study.block_counts[population.code]
        for _, problem in population.problems(study.job):
            k = (
                problem.search.max_nodes
                if method == "sgs"
                else min(problem.most_samples, len(problem.points) + 24)
            )
            total += (
                blocks
                * study.grid.nodes_per_block
                / parts
                * (k * (18 if method == "random-walk" else 8) + 64)
            )
            if method == "spectral" and problem.covariance.structures:
                grids.append(Embedding.of(problem, study.grid, study.domains.mask(population.code)).memory)
    return total + max(grids)


def realization_bytes(study: Study, populations: list[Population], parts: int) -> int:
    counts, per_block = study.block_counts, study.grid.nodes_per_block
    values = max((counts[each.code] * per_block * len(each.covariances) for each in populations), default=0)
    if study.geology:
        zone = int(study.geology.model.zone.sum()) * per_block
        blocks = int((study.domains.codes >= 0).sum()) * (3 * len(study.outputs))
        return (4 * (max(values, zone) + blocks) + 6 * zone) // parts
    return 4 * (values + sum(counts) * len(populations[0].variables)) // parts


def _together(study: Study) -> list[list[Population]]:
    """The populations whose plans are held at one time."""
    return [study.populations] if study.geology else study.sets


def _distance_nodes(study: Study) -> int:
    if not study.geology:
        return 0
    model = study.geology.model
    return int(np.bitwise_count(model.possible[model.zone]).sum()) * study.grid.nodes_per_block


def least_bytes(study: Study, parts: int, method: str) -> float:
    return max(
        fixed_bytes(study, each, parts, method) + LANES * realization_bytes(study, each, parts)
        for each in _together(study)
    )


def check_fit(study: Study, parts: int, ranks: int, budget: int) -> None:
    method = study.job.simulation.method
    if (need := least_bytes(study, parts, method)) <= budget:
        return
    cause = f"a rank needs about {describe_size(need)}, and the memory budget is {describe_size(budget)}"
    remedy = "Raise --memory, or split the grid over more ranks with fewer groups."
    if method == "spectral":
        has_table = any(s.table for p in study.populations for c in p.covariances for s in c.structures)
        others = [name for name in _SECONDS if name != method and not (has_table and name == "turning-bands")]
        fitting = [f'"{name}"' for name in others if least_bytes(study, ranks, name) <= budget]
        cause = f"with the spectral method's padded grid, {cause}"
        remedy = f"These methods fit: {', '.join(fitting)}." if fitting else f"No other method fits. {remedy}"
    raise study.job.refuse(("simulation", "method") if method == "spectral" else ("grid",), cause, remedy)


def seconds(study: Study, populations: list[Population]) -> tuple[float, float]:
    """On one rank: to plan one path, and to draw one realization."""
    job = study.job
    nodes = study.grid.nodes_per_block * sum(
        study.block_counts[p.code] * len(p.covariances) for p in populations
    )
    neighbours = (job.search.max_samples or 20) + job.search.max_nodes
    (plan, draw), rocks = _SECONDS[job.simulation.method], _SECONDS[job.geology_method]
    distances = _distance_nodes(study)
    return nodes * plan * (neighbours / 40) ** 2 + distances * rocks[0], nodes * draw + distances * rocks[1]


def total_seconds(study: Study) -> float:
    simulation = study.job.simulation
    costs = [seconds(study, each) for each in _together(study)]
    return sum(plan * simulation.paths + draw * simulation.realizations for plan, draw in costs)


def is_worth_keeping(study: Study) -> bool:
    """Whether a run writes checkpoints."""
    return "checkpoint_minutes" in study.job.simulation.model_fields_set or total_seconds(study) > 5


def batch_size(study: Study, populations: list[Population], parts: int, budget: int) -> int:
    simulation, each = study.job.simulation, max(realization_bytes(study, populations, parts), 1)
    room = budget - fixed_bytes(study, populations, parts, simulation.method)
    in_time = 60 * simulation.checkpoint_minutes * parts / max(seconds(study, populations)[1], 1e-9)
    return batches.batch_size(each, int(min(room, batches.BATCH_BYTES, in_time * each)))


def describe_cost(study: Study, budget: int) -> str:
    simulation = study.job.simulation
    memory = max(
        fixed_bytes(study, each, 1, simulation.method)
        + realization_bytes(study, each, 1) * min(batch_size(study, each, 1, budget), simulation.realizations)
        for each in _together(study)
    )
    return (
        f"Rough needs on one rank: {memory / 1e6:,.0f} MB of memory, "
        f"{ceil(result_bytes(study) / 1e6):,} MB of disk, {2 + total_seconds(study):,.0f} s"
    )
