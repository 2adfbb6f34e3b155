"""A variable's samples in one domain as `explore` shows them: before any cap, with the weights of a run."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from hpcsim.analysis.declustering import CellScan, bearing, near_ground, scan_cells
from hpcsim.fitting.grades import Modeller
from hpcsim.fitting.model import modeller_of
from hpcsim.fitting.weights import default_weights
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Treatment
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.report.pages.statistics import quantiles, summary
from hpcsim.transforms.normal_score import NormalScore

_CAP_LEVELS = (0.95, 0.98, 0.99, 0.995, 0.999)


@dataclass(frozen=True, eq=False)
class Assays:
    """Of the samples that have this variable."""

    name: str
    units: str | None
    code: int
    points: np.ndarray
    holes: np.ndarray
    raw: np.ndarray
    capped: np.ndarray
    cap: float | None
    weights: np.ndarray  # The job's or, where it has none, those that are the default.
    rules: Treatment  # That the weights follow. Variables that are simulated together share them.
    scan: CellScan
    far: int  # The samples that are left out for being far from the ground.

    @property
    def is_weighted(self) -> bool:
        return _is_weighted(self.rules)

    @property
    def weighed(self) -> tuple[np.ndarray, np.ndarray]:
        """The raw values that have a weight, and those weights."""
        return self.raw[self.weights > 0], self.weights[self.weights > 0]


def _is_weighted(rules: Treatment) -> bool:
    return rules.weights is not None or rules.declustering != "none"


def assays_of(inputs: Inputs, model: Model, grades: GradeModel) -> list[Assays]:
    samples, dimension, found = grades.samples, model.grid.dimension, []
    if not (inputs.table and len(samples)):
        return []
    modeller = modeller_of(inputs, grades.variables[0], grades.code)
    members = [modeller] if isinstance(modeller, Modeller) else modeller.members
    caps = [member.rules.cap for member in members]
    rules = (modeller if isinstance(modeller, Modeller) else modeller.leader()).rules
    first, columns = members[0], [member.column for member in members]
    kind: Literal["signed", "grade"] = "signed" if first.is_gaussian else "grade"
    raw = inputs.table.select(columns, kind, None, first.sample_domain, first.rules.trim).merged().values
    chosen = bearing(near_ground(samples.points, model.categories.possible(grades.code)), samples.values)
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


def metal_cut(values: np.ndarray, weights: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """The share of the metal that lies above each cap."""
    return np.array([weights @ (values - cap).clip(0) for cap in caps]) / (weights @ values)


def cap_table(assays: Assays) -> dict[str, dict[str, float]]:
    """What caps at the usual percentiles would do, and what the job's does."""
    raw, weights = assays.raw, assays.weights
    levels = zip(_CAP_LEVELS, quantiles(*assays.weighed, [*_CAP_LEVELS]), strict=True)
    trials = {"No cap": (np.nan, raw)}
    for level, cap in reversed([*levels]):
        if (cap := float(f"{cap:.3g}")) < assays.weighed[0].max() and cap > 0:
            trials[f"P{100 * level:g}"] = cap, np.minimum(raw, cap)
    if assays.cap is not None:
        trials["The job's cap"] = assays.cap, assays.capped
    table = {}
    for name, (cap, values) in trials.items():
        statistics = summary(values, weights)
        table[name] = {
            "Cap": cap,
            "Samples cut": np.count_nonzero(values < raw),
            "Metal cut (%)": round(100 * (1 - weights @ values / (weights @ raw)), 2),
            "Mean": statistics["Mean"],
            "CV": statistics["CV"],
        }
    return table


def loadings(grades: GradeModel) -> np.ndarray:
    """[variable, factor]: the weighted correlation of each one's normal scores with each factor.

    Log-ratios and projection pursuit are not linear, so no matrix of the transform would say as much.
    """
    samples = grades.samples
    table = np.full((len(grades.variables), len(grades.fields)), np.nan)
    for row, values in zip(table, samples.values.T, strict=True):
        known = np.isfinite(values) & (samples.weights > 0)
        values, weights = values[known], samples.weights[known]
        if len(values) > 2 and np.ptp(values):
            scores = NormalScore.fit(values, weights)[0].apply(values)
            moments = np.cov(scores, grades.scores[known].T, aweights=weights, bias=True)
            row[:] = moments[0, 1:] / np.sqrt(moments[0, 0] * np.diag(moments)[1:]).clip(1e-12)
    return table


class Joined(NamedTuple):
    """Every variable of one domain, at the places that have any."""

    points: np.ndarray
    raw: np.ndarray  # [place, variable], with NaN where it is not measured
    weights: np.ndarray  # [place]: the mean of its variables'

    @classmethod
    def of(cls, assays: list[Assays], names: list[str]) -> "Joined":
        points, rows = np.unique(np.vstack([each.points for each in assays]), axis=0, return_inverse=True)
        raw, weights = np.full((2, len(points), len(names)), np.nan)
        parts = np.split(rows.ravel(), np.cumsum([len(each.raw) for each in assays])[:-1])
        for each, own in zip(assays, parts, strict=True):
            column = names.index(each.name)
            raw[own, column], weights[own, column] = each.raw, each.weights / each.weights.mean()
        return cls(points, raw, np.nanmean(weights, axis=1))
