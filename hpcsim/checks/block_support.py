"""The support of a result's grades: points, or blocks."""

from collections.abc import Sequence
from dataclasses import replace
from math import log1p, prod

import numpy as np

from hpcsim.checks import effects
from hpcsim.covariance.blocks import block_variance
from hpcsim.geometry.grid import Grid, Triple
from hpcsim.journal import Note
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model

_EXCESS = 0.15  # Of the blocks' variance, from too few nodes.
_WHOLE = 256  # This many nodes stand for a whole block.


def are_points(model: Model) -> bool:
    """Return whether each block's grade is that of a single point."""
    return model.averaged_points.nodes_per_block == 1


def describe_support(model: Model) -> str:
    """Return a sentence that says how a block's grade is simulated: as a point, as nodes or as a whole."""
    if are_points(model):
        return "The support is points: 1 node per block, at its centre."
    grid = model.direct or model.grid
    nodes = " x ".join(map(str, grid.discretization[: grid.dimension]))
    if model.has_whole_blocks:
        cells = "as one cell" if grid.nodes_per_block == 1 else f"as {nodes} cells"
        return f"The support is whole blocks, each simulated {cells}."
    how = "direct blocks, each drawn as the mean of" if model.direct else "blocks, each made of"
    return f"The support is {how} {nodes} nodes ({grid.nodes_per_block:,} per block)."


def support_warning(model: Model) -> Note | None:
    """Return a warning if the simulated grades vary more than those of whole blocks would."""
    if model.has_whole_blocks:
        return None
    if not are_points(model):
        # A seam's variograms are not in the real blocks' coordinates.
        sets = model.sets if model.coordinates.grid == model.grid else []
        return next(filter(None, (_too_few_nodes(some, model.direct or model.grid) for some in sets)), None)
    if not model.sets:
        return None
    grid = model.grid
    whole = replace(grid, discretization=_refinements(grid)[-1])
    excess = max(_variance(some, grid) / _variance(some, whole) - 1 for some in model.sets)
    return _warning(
        "Blocks are single points, whose grades vary more than those of whole blocks. "
        "So above a high cutoff, tonnes, grade and metal are overstated.",
        excess,
        'Set simulation.support = "blocks", leave out grid.discretization, and run again.',
    )


def _warning(text: str, excess: float, remedy: str) -> Note:
    """Return the warning of blocks whose variance is too large by the share `excess`."""
    effect = effects.of_variance(log1p(max(excess, 0)))
    return Note(text, "warning", effect=effect, answer="simulation.support", remedy=remedy)


def _variance(domains: Sequence[GradeModel], grid: Grid) -> float:
    """Return the variance of the mean of a block's nodes, summed over the domains by their samples."""
    return sum(
        (len(each.samples) + 1) * block_variance(own, grid) for each in domains for own in each.covariances
    )


def _refinements(grid: Grid) -> list[Triple]:
    """Return ever finer numbers of nodes along a block's sides, from the grid's own to a whole block's."""
    choices = [grid.discretization]
    while prod(choices[-1]) < _WHOLE:
        widest = np.divide(grid.spacing, choices[-1])[: grid.dimension].argmax()
        x, y, z = (count + int(axis == widest) for axis, count in enumerate(choices[-1]))
        choices.append((x, y, z))
    return choices


def _too_few_nodes(domains: Sequence[GradeModel], grid: Grid) -> Note | None:
    """Return a warning if a block has too few nodes to average out the nugget of one set of grades."""

    def variance(nodes: Triple) -> float:
        return _variance(domains, replace(grid, discretization=nodes))

    choices = _refinements(grid)
    whole = variance(choices[-1])
    if (excess := variance(choices[0]) / whole - 1) <= _EXCESS:
        return None
    enough = next(each for each in choices if variance(each) <= whole * (1 + _EXCESS / 2))
    return _warning(
        f"With {grid.nodes_per_block} nodes, the blocks of {', '.join(domains[0].variables)} have "
        f"{excess:.0%} more variance than whole blocks. So above a cutoff the grade is overstated.",
        excess,
        f"Set grid.discretization = {list(enough[: grid.dimension])}, or use the default support and nodes.",
    )
