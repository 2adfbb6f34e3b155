"""From the sums over all blocks to the figures of risk."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.risk.results import PERCENTILES, Inventory, Limit, Panels, Schedule, VariableRisk
from hpcsim.analysis.risk.sums import at_or_above, inventory


class Specification(NamedTuple):
    """The limits within which a grade must lie."""

    min: float | None
    max: float | None


@dataclass(frozen=True, eq=False)
class Grade:
    """What is asked about one variable."""

    name: str
    units: str
    cutoffs: np.ndarray
    cutoffs_are_automatic: bool
    ladder: np.ndarray
    is_recovered: bool

    @property
    def thresholds(self) -> np.ndarray:
        return self.cutoffs.astype(np.float32)

    @cached_property
    def edges(self) -> np.ndarray:
        """In the blocks' own precision, so that a block of 0.7 reaches the cutoff 0.7."""
        return np.union1d(self.cutoffs, self.ladder).astype(np.float32)


def variable_risk(grade: Grade, sums: np.ndarray, panels: Panels | None, kriged: np.ndarray) -> VariableRisk:
    """`sums` are by the classes between `grade.edges`, and those of the `kriged` estimate by its cutoffs."""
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
        kriged=inventory(at_or_above(kriged), grade.is_recovered) if kriged.any() else None,
    )


def meets(values: np.ndarray, bounds: Specification) -> np.ndarray:
    """NaN meets nothing."""
    low, high = -np.inf if bounds.min is None else bounds.min, np.inf if bounds.max is None else bounds.max
    return (values >= low) & (values <= high)


def schedule_risk(
    source: str,
    periods: tuple[str, ...],
    variables: dict[str, Inventory],
    specification: Mapping[str, Specification],
) -> Schedule:
    misses = {name: ~meets(variables[name].grade, bounds) for name, bounds in specification.items()}
    limits = [
        Limit(name, each.min, each.max, misses[name].mean(axis=1)) for name, each in specification.items()
    ]
    either = np.any(list(misses.values()), axis=0).mean(axis=1) if misses else None
    return Schedule(source, periods, variables, limits, either)


_STEPS = 50


def ladder(values: np.ndarray) -> np.ndarray:
    """Even, round cutoffs from the least of `values` to their 99.5th percentile."""
    low, high = _span(values, 0, 99.5)
    least = (high - low) / _STEPS
    digits = -floor(log10(least))
    step = next(factor for factor in (1, 2, 2.5, 5, 10) if factor >= least * 10.0**digits) / 10.0**digits
    return _rounded(step * np.arange(floor(low / step), ceil(high / step) + 1), digits + 1)


def automatic_cutoffs(values: np.ndarray) -> np.ndarray:
    """Round numbers near the 10th, 25th, 50th, 75th and 90th percentiles."""
    low, high = _span(values, 25, 75)
    quantiles = np.percentile(values, [10, 25, 50, 75, 90]) if len(values) else np.zeros(1)
    return np.unique(_rounded(quantiles, -floor(log10((high - low) / 4))))


def _span(values: np.ndarray, *percents: float) -> tuple[float, float]:
    """Two percentiles, or else a wider pair of numbers that differ."""
    if not len(values):
        return 0.0, 1.0
    for low, high in (np.percentile(values, percents).tolist(), (float(values.min()), float(values.max()))):
        if high > low:
            return low, high
    return low, low + (abs(low) or 1.0)


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    return np.array([round(value, digits) + 0.0 for value in values.tolist()])
