"""From the sums over all blocks to the figures of risk."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcsim.analysis.risk.results import PERCENTILES, Inventory, Limit, Panels, Schedule, VariableRisk
from hpcsim.analysis.risk.sums import at_or_above, inventory
from hpcsim.job.schema import Bounds


@dataclass(frozen=True, eq=False)
class Grade:
    """What is asked about one variable."""

    name: str
    units: str
    cutoffs: np.ndarray
    cutoffs_are_automatic: bool
    ladder: np.ndarray
    is_recovered: bool

    @cached_property
    def edges(self) -> np.ndarray:
        """In the blocks' own precision, so that a block of 0.7 reaches the cutoff 0.7."""
        return np.union1d(self.cutoffs, self.ladder).astype(np.float32)


def variable_risk(grade: Grade, sums: np.ndarray, panels: Panels | None) -> VariableRisk:
    """`sums` are by the classes between `grade.edges`."""
    above = at_or_above(sums)

    def at(cutoffs: np.ndarray) -> Inventory:
        classes = 1 + np.searchsorted(grade.edges, cutoffs.astype(np.float32))
        return inventory(above[:, classes], grade.is_recovered)

    whole = inventory(above[:, :1], grade.is_recovered)
    metal = whole.metal[0]
    order = np.argsort(metal, kind="stable")
    return VariableRisk(
        name=grade.name,
        units=grade.units,
        cutoffs=grade.cutoffs,
        cutoffs_are_automatic=grade.cutoffs_are_automatic,
        above=at(grade.cutoffs),
        ladder=grade.ladder,
        curve=at(grade.ladder),
        tonnes=whole.tonnes[0],
        mean_grade=whole.grade[0],
        metal=metal,
        ranked={percent: int(order[round(percent / 100 * (len(order) - 1))]) for percent in PERCENTILES},
        panels=panels,
    )


def meets(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    """NaN meets nothing."""
    low, high = -np.inf if bounds.min is None else bounds.min, np.inf if bounds.max is None else bounds.max
    return (values >= low) & (values <= high)


def schedule_risk(
    source: str,
    periods: tuple[str, ...],
    variables: dict[str, Inventory],
    specification: Mapping[str, Bounds],
) -> Schedule:
    misses = {name: ~meets(variables[name].grade, bounds) for name, bounds in specification.items()}
    limits = [
        Limit(name, each.min, each.max, misses[name].mean(axis=1)) for name, each in specification.items()
    ]
    either = np.any(list(misses.values()), axis=0).mean(axis=1) if misses else None
    return Schedule(source, periods, variables, limits, either)
