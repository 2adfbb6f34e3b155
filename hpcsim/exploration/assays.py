"""Each variable's samples in a domain, before any cap and with the weights of a run."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hpcsim.analysis.declustering import CellScan, near_ground, samples_to_decluster, scan_cells
from hpcsim.fitting.fractions import FractionComposer
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.weights import default_weights
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Treatment
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model


@dataclass(frozen=True, eq=False)
class Assays:
    """The samples of one domain that have a value of one variable, with their cap and their weights."""

    name: str
    units: str | None
    code: int
    points: np.ndarray
    holes: np.ndarray
    raw: np.ndarray
    capped: np.ndarray
    cap: float | None
    weights: np.ndarray  # The job's weights or, where it uses none, the default ones.
    rules: Treatment  # The job's keys that decide the weights. Variables simulated together share them.
    scan: CellScan
    far: int  # The number of samples that declustering leaves out for being far from the domain.

    @property
    def is_weighted(self) -> bool:
        """Whether a run uses the weights, which are otherwise only shown."""
        return _is_weighted(self.rules)

    @property
    def weighed(self) -> tuple[np.ndarray, np.ndarray]:
        """The raw values that have a positive weight, and those weights."""
        return self.raw[self.weights > 0], self.weights[self.weights > 0]


def _is_weighted(rules: Treatment) -> bool:
    return rules.weights is not None or rules.declustering != "none"


def assays_of(inputs: Inputs, model: Model, grades: GradeModel) -> list[Assays]:
    """Return the assays of each variable of `grades` that has any."""
    samples, dimension, found = grades.samples, model.grid.dimension, []
    if not (inputs.table and len(samples)):
        return []
    modeller = GradeSet.holding(inputs, grades.variables[0], grades.code)
    members = modeller.members
    caps = [member.rules.cap for member in members]
    rules = modeller.leader().rules
    first, columns = members[0], [member.column for member in members[modeller.assayed]]
    kind: Literal["signed", "grade"] = "signed" if first.is_gaussian else "grade"
    rows = inputs.table.select(columns, kind, None, first.sample_domain, first.rules.trim)
    composer = modeller.composer
    rows = composer.samples(rows) if isinstance(composer, FractionComposer) else rows.merged()
    # A grade's samples also have the places where only the grades correlated with it were assayed.
    raw = np.full(samples.values.shape, np.nan)
    raw[np.isfinite(samples.values).any(axis=1)] = rows.values
    chosen = samples_to_decluster(
        near_ground(samples.points, model.categories.possible(grades.code)), samples.values
    )
    chosen |= bool(rules.cell_size)  # A given cell weighs every sample.
    if rules.declustering == "auto" and (first.is_gaussian or rules.reference):  # A run weighs none of these.
        rules = rules.model_copy(update={"declustering": "none"})
    weights = (
        samples.weights
        if _is_weighted(rules)
        else default_weights(model.categories, grades.code, samples, chosen)
    )
    for index, name in enumerate(grades.variables):
        capped = samples.values[:, index]
        if (known := np.isfinite(capped)).any():
            own = samples.points[known], samples.holes[known], raw[known, index], capped[known], caps[index]
            scan = scan_cells(samples.points[chosen], capped[chosen], dimension, rules.cell_size)
            shares = weights[known] if weights[known].any() else np.ones(known.sum())
            far = int((known & ~chosen).sum())
            found.append(Assays(name, model.units[name], grades.code, *own, shares, rules, scan, far))
    return found


class Joined(NamedTuple):
    """The raw values of all the variables of one domain, in one table with a row for each position."""

    points: np.ndarray
    raw: np.ndarray  # [place, variable], with NaN where it is not measured
    weights: np.ndarray  # [place]: the mean of its variables' weights

    @classmethod
    def of(cls, assays: list[Assays], names: list[str]) -> "Joined":
        """Join one domain's assays by position, with a column for each of `names`."""
        points, rows = np.unique(np.vstack([each.points for each in assays]), axis=0, return_inverse=True)
        raw, weights = np.full((2, len(points), len(names)), np.nan)
        parts = np.split(rows.ravel(), np.cumsum([len(each.raw) for each in assays])[:-1])
        for each, own in zip(assays, parts, strict=True):
            column = names.index(each.name)
            raw[own, column], weights[own, column] = each.raw, each.weights / each.weights.mean()
        return cls(points, raw, np.nanmean(weights, axis=1))
