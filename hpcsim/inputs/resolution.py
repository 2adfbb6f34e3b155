"""Whether a grid's nodes are fine enough for the volumes of its wireframes or sub-blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np

from hpcsim.geometry.grid import Grid, Triple
from hpcsim.geometry.node_codes import Shapes
from hpcsim.job.rules.grid import MOST_NODES_PER_BLOCK
from hpcsim.journal import Journal

TOLERANCE = 0.005  # The relative error that is accepted in a domain's volume.
_EXACT = 1e-6  # The tolerance where some discretization has no error at all.
_MOST_TRIED = 4e8  # The most nodes to count, over all the discretizations that are tried.


def describe_volumes(
    shapes: Shapes, grid: Grid, names: Sequence[str], counted: np.ndarray, whole: str | None, journal: Journal
) -> None:
    """Note each domain's volume on the nodes, and warn with a remedy if it is off its true volume.

    `counted` are the volumes on the nodes. `whole` names the feature, if any, that makes each block go whole
    to one domain.
    """
    true = shapes.volumes(grid, len(names))
    unit = f" {grid.units}{'²³'[grid.dimension - 2]}" if grid.units else ""
    with np.errstate(invalid="ignore", divide="ignore"):
        errors = counted / true - 1
    for name, found, error in zip(names, counted, errors, strict=True):
        against = f", {round(error, 4) + 0.0:+.2%} against its true volume" if np.isfinite(error) else ""
        size = np.format_float_positional(found, 7, fractional=False, trim="-")
        journal.note(f"Domain {name}: a volume of {size}{unit} on the nodes{against}")
    limit = TOLERANCE if whole or _exact(shapes, grid) in (None, grid.discretization) else _EXACT
    if not (is_off := np.abs(errors) > limit).any():
        return
    listed = ", ".join(f"{names[code]} is {errors[code]:+.2%}" for code in np.flatnonzero(is_off)[:10])
    effect = np.abs(errors[is_off & np.isfinite(errors)]).max(initial=0)
    if whole:
        remedy = f"With {whole}, a block goes whole to the domain at its centre, so use smaller blocks."
    elif _exact(shapes, grid) == grid.discretization:
        journal.warn(
            f"Rows of the block model overlap, and the later counts: the volume of {listed} off.",
            affects=["tonnage", "metal"],
            effect=effect,
            remedy="Export the block model again, with each place in one row.",
        )
        return
    elif nodes := sufficient_discretization(shapes, grid, true):
        remedy = f"Set grid.discretization = {[*nodes[: grid.dimension]]}."
    else:
        remedy = (
            "No discretization that was tried is fine enough. Use smaller blocks, on the model's own origin."
        )
    journal.warn(
        f"The nodes are too coarse for the domains: the volume of {listed} off.",
        affects=["tonnage", "metal"],
        effect=effect,
        remedy=remedy,
    )


def sufficient_discretization(
    shapes: Shapes, grid: Grid, true: np.ndarray, most: int = MOST_NODES_PER_BLOCK
) -> Triple | None:
    """Return a discretization, no coarser than the grid's, that keeps the `true` volumes, or None.

    `most` limits its number of nodes per block. One that follows the shapes exactly is preferred.
    """
    if (exact := _exact(shapes, grid)) and prod(exact) <= most:
        return exact
    spent = 0
    for nodes in _finer(grid):
        if (spent := spent + grid.blocks * prod(nodes)) > _MOST_TRIED or prod(nodes) > most:
            break
        counted = shapes.counted_volumes(replace(grid, discretization=nodes), len(true))
        if not (np.abs(counted - true) > TOLERANCE * true).any():
            return nodes
    return None


def _exact(shapes: Shapes, grid: Grid) -> Triple | None:
    """Return the coarsest exact discretization that is no coarser than the grid's, or None."""
    if not (fewest := shapes.exact_discretization(grid)):
        return None
    x, y, z = (-(-own // n) * n for own, n in zip(grid.discretization, fewest, strict=True))
    return (x, y, z) if x * y * z <= MOST_NODES_PER_BLOCK else None


def _finer(grid: Grid) -> Iterator[Any]:
    """Return an iterator over some discretizations no coarser than the grid's, from the fewest nodes up."""
    counts = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
    choices = {
        tuple(map(max, (plan, plan, up if grid.dimension == 3 else 1), grid.discretization))
        for plan, up in product(counts, counts)
        if max(plan, up) <= 4 * min(plan, up)
    }
    return iter(
        sorted((each for each in choices if prod(each) <= MOST_NODES_PER_BLOCK), key=lambda n: (prod(n), n))
    )
