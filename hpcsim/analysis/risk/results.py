"""What the analysis of risk finds. The maps are in summary.nc, whose names are made here too."""

from dataclasses import dataclass

import numpy as np

PERCENTILES = (10, 50, 90)
STATISTICS = ("mean", "variance", "cv", "iqr", "p10", "p50", "p90")  # Each is NAME_statistic (z, y, x).
TOLERANCE, CONFIDENCE = 0.15, 0.9  # The usual rule of classification.
SPECIFICATION_MAP = "specification_met"  # (z, y, x), with a specification.
PROPORTION_MAP = "geology_proportion"  # (category, z, y, x), with simulated geology.


def probability_name(variable: str) -> str:
    """Of the map (cutoff, z, y, x) of the chance of being at or above each of `VariableRisk.cutoffs`."""
    return f"{variable}_probability"


def percentiles(values: np.ndarray) -> np.ndarray:
    """P10, P50 and P90 [3, ...] of `values` [..., realization], without NaN. NaN where there is none."""
    known = np.isfinite(values).any(axis=-1)
    found = np.full((len(PERCENTILES), *known.shape), np.nan)
    if known.any():
        found[:, known] = np.nanpercentile(values[known], PERCENTILES, axis=-1)
    return found


def mean(values: np.ndarray) -> np.ndarray:
    """Of `values` [..., realization], without NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)


def chance_near_mean(values: np.ndarray) -> np.ndarray:
    """The share of `values` [..., realization] within 15% of their mean. A NaN among numbers is a miss."""
    centre = mean(values)[..., None]
    chance = (np.abs(values - centre) <= TOLERANCE * np.abs(centre)).mean(axis=-1)
    return np.where(np.isnan(centre[..., 0]), np.nan, chance)


@dataclass(frozen=True, eq=False)
class Inventory:
    """Of several sets of blocks, such as those above each cutoff. Arrays are [set, realization]."""

    tonnes: np.ndarray
    grade: np.ndarray  # NaN where there are no tonnes.
    metal: np.ndarray  # Tonnes, or product tonnes, times grade.
    product_tonnes: np.ndarray | None  # Only for grades that a recovery weights.


@dataclass(frozen=True, eq=False)
class Panels:
    """Arrays are (z, y, x) over the panels, from the grid's first block. Chances are NaN in empty ones."""

    blocks: tuple[int, int, int]  # A whole panel's, along x, y and z.
    tonnes: np.ndarray  # The mean over the realizations.
    grade_chance: np.ndarray  # Of lying within 15% of the mean.
    metal_chance: np.ndarray

    @property
    def confident_share(self) -> float:
        """The share of the tonnes in panels whose grade is within 15% with a chance of 90% or more."""
        total = self.tonnes.sum()
        return float(self.tonnes[self.grade_chance >= CONFIDENCE].sum() / total) if total else 0.0


@dataclass(frozen=True, eq=False)
class VariableRisk:
    name: str
    units: str  # It may be empty.
    cutoffs: np.ndarray  # The user's, or a few automatic ones. Increasing.
    cutoffs_are_automatic: bool
    above: Inventory  # [cutoff, realization]
    ladder: np.ndarray  # Some 40 even cutoffs, for curves.
    curve: Inventory  # [ladder, realization]
    tonnes: np.ndarray  # [realization], with no cutoff
    mean_grade: np.ndarray  # [realization]
    metal: np.ndarray  # [realization]
    ranked: dict[int, int]  # From 10, 50 and 90 to the realization whose `metal` is nearest that percentile.
    panels: Panels | None  # With report.panel.
    kriged: Inventory | None = None  # [no cutoff and then each one, 1], of the kriged estimate


@dataclass(frozen=True, eq=False)
class Limit:
    """One grade's part of the specification."""

    variable: str
    low: float | None
    high: float | None
    miss_chance: np.ndarray  # [period]


@dataclass(frozen=True, eq=False)
class Schedule:
    source: str  # The file's name.
    periods: tuple[str, ...]  # In natural order.
    variables: dict[str, Inventory]  # [period, realization], of all the period's blocks
    limits: list[Limit]  # Empty without a specification.
    miss_chance: np.ndarray | None  # [period]: of missing any limit


@dataclass(frozen=True, eq=False)
class Risk:
    realizations: int
    variables: list[VariableRisk]  # Empty in a job of geology alone.
    schedule: Schedule | None
    tonnes_unit: str  # "t", or what stands for it without a density, such as "units³".
    notes: list[str]  # Whole sentences on what was assumed.
