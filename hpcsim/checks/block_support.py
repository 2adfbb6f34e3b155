"""The support of a result's grades: points, or blocks."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from hpcsim.covariance.blocks import block_variance
from hpcsim.geometry.grid import Grid, Triple
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model

_EXCESS = 0.15  # Of the blocks' variance, from too few nodes.
_WHOLE = 256  # So many nodes stand for a whole block.


def are_points(model: Model) -> bool:
    return model.averaged_points.nodes_per_block == 1


def describe_support(model: Model) -> str:
    if are_points(model):
        return "The support is points: 1 node per block, at its centre."
    grid = model.direct or model.grid
    nodes = " x ".join(map(str, grid.discretization[: grid.dimension]))
    if model.has_whole_blocks:
        cells = "as one cell" if grid.nodes_per_block == 1 else f"as {nodes} cells"
        return f"The support is whole blocks, each simulated {cells}."
    how = "direct blocks, each drawn as the mean of" if model.direct else "blocks, each made of"
    return f"The support is {how} {nodes} nodes ({grid.nodes_per_block:,} per block)."


def support_warning(model: Model) -> str | None:
    """If the grades vary more than those of whole blocks."""
    if model.has_whole_blocks:
        return None
    if not are_points(model):
        # A seam's variograms are not in the real blocks' coordinates.
        sets = model.sets if model.coordinates.grid == model.grid else []
        return next(filter(None, (_too_few_nodes(some, model.direct or model.grid) for some in sets)), None)
    warning = (
        "Blocks are single points, whose grades vary more than those of whole blocks. "
        "So above a high cutoff, tonnes, grade and metal are overstated. "
        'Set simulation.support = "blocks", leave out grid.discretization, and run again.'
    )
    return warning if model.sets else None


def _too_few_nodes(domains: Sequence[GradeModel], grid: Grid) -> str | None:
    """The nugget averages out only as the nodes grow in number. Domains count by their samples."""

    def variance(nodes: Triple) -> float:
        finer = replace(grid, discretization=nodes)
        return sum(
            (len(each.samples) + 1) * block_variance(own, finer)
            for each in domains
            for own in each.covariances
        )

    choices = [grid.discretization]
    while prod(choices[-1]) < _WHOLE:
        widest = np.divide(grid.spacing, choices[-1])[: grid.dimension].argmax()
        x, y, z = (count + int(axis == widest) for axis, count in enumerate(choices[-1]))
        choices.append((x, y, z))
    whole = variance(choices[-1])
    if (excess := variance(choices[0]) / whole - 1) <= _EXCESS:
        return None
    enough = next(each for each in choices if variance(each) <= whole * (1 + _EXCESS / 2))
    return (
        f"With {grid.nodes_per_block} nodes, the blocks of {', '.join(domains[0].variables)} have "
        f"{excess:.0%} more variance than whole blocks. So above a cutoff the grade is overstated. "
        f"Set grid.discretization = {list(enough[: grid.dimension])}, or use the default support and nodes."
    )
