"""Sums of tonnes and metal over classes of blocks.

Sums are [realization, class, 3]: tonnes, the mass that weights the grade, and metal. Blocks are added one by
one in their order, so the bits do not depend on how many come at a time.
"""

import numpy as np

from hpcsim.analysis.risk.results import Inventory
from hpcsim.compiled import inline, kernel


def new_sums(realizations: int, classes: int) -> np.ndarray:
    return np.zeros((realizations, classes, 3))


@inline
def _add(sums: np.ndarray, realization: int, kind: int, value: float, tonnes: float, mass: float) -> None:
    metal = mass * value
    if not np.isnan(metal):
        sums[realization, kind, 0] += tonnes
        sums[realization, kind, 1] += mass
        sums[realization, kind, 2] += metal


@kernel
def add_by_grade(
    values: np.ndarray, tonnes: np.ndarray, mass: np.ndarray, edges: np.ndarray, sums: np.ndarray
) -> None:
    """A block's class is the number of `edges` that its value reaches.

    `values` are [realization, block]. `tonnes` and `mass` are too, or have one row for all realizations.
    """
    classes = np.empty(values.shape[1], np.int32)
    for realization in range(len(values)):
        row, own, weights = (
            values[realization],
            tonnes[realization % len(tonnes)],
            mass[realization % len(mass)],
        )
        for first in range(0, len(row), 1024):  # Comparing with every edge in lanes beats a bisection.
            some, counts = row[first : first + 1024], classes[first : first + 1024]
            counts[:] = 0
            for edge in edges:
                for block in range(len(some)):
                    counts[block] += some[block] >= edge
        for block in range(len(row)):
            _add(sums, realization, classes[block], row[block], own[block], weights[block])


@kernel
def add_by_class(
    values: np.ndarray, tonnes: np.ndarray, mass: np.ndarray, classes: np.ndarray, sums: np.ndarray
) -> None:
    """As `add_by_grade`, with the `classes` [block] given. Those below 0 are left out."""
    for realization in range(len(values)):
        row, own, weights = (
            values[realization],
            tonnes[realization % len(tonnes)],
            mass[realization % len(mass)],
        )
        block = 0
        while block < len(row):  # A run of one class is added in registers.
            kind = classes[block]
            if kind < 0:
                block += 1
                continue
            totals = sums[realization, kind]
            rock, product, metal = totals[0], totals[1], totals[2]
            while block < len(row) and classes[block] == kind:
                gain = weights[block] * row[block]
                if not np.isnan(gain):
                    rock, product, metal = rock + own[block], product + weights[block], metal + gain
                block += 1
            totals[0], totals[1], totals[2] = rock, product, metal


def at_or_above(sums: np.ndarray) -> np.ndarray:
    """Each class together with all higher ones."""
    return np.cumsum(sums[:, ::-1], axis=1)[:, ::-1]


def inventory(sums: np.ndarray, is_recovered: bool) -> Inventory:
    tonnes, mass, metal = np.ascontiguousarray(sums.T)
    grade = np.divide(metal, mass, out=np.full(metal.shape, np.nan), where=mass > 0)
    return Inventory(tonnes, grade, metal, mass if is_recovered else None)
