"""The check of a grade's curves of tonnes and metal, over all its domains."""

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.checks import distributions, support
from hpcsim.checks.evidence import bearing, pair_model
from hpcsim.checks.findings import Check, Tonnage
from hpcsim.checks.masses import masses_at
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.resource.curves import Curves
from hpcsim.resource.figures import Amounts


def obstacle(model: Model, curves: Curves) -> str | None:
    """Return why a grade's curves cannot be set against its samples, or None if they can."""
    if model.categories.is_drawn:
        return "its blocks mix rock types"
    if not all(len(each.samples) for each in model.grades if curves.name in each.variables):
        return "it is simulated without samples"
    return None if _tonnes(curves.whole).all() else "it has no tonnes"


def tonnage(model: Model, curves: Curves, densities: np.ndarray) -> tuple[Tonnage, Check]:
    """Check the curves against those that the samples imply. `densities` are per domain, in proportion."""
    own = [each for each in model.grades if curves.name in each.variables]
    volumes = model.domains.volumes()
    weighed = [_weighed(model, each, curves.name) for each in own]
    masses = np.array(
        [
            volumes[each.code] * densities[each.code] * w.sum()
            for each, (_, w) in zip(own, weighed, strict=True)
        ]
    )
    expected, pooled, scale = np.zeros((2, len(curves.cutoffs.ladder))), [], 0.0
    for grades, (values, weights), share in zip(own, weighed, masses / masses.sum(), strict=True):
        index = grades.variables.index(curves.name)
        reduction = pair_model(grades).reductions(model.averaged_points)[index]
        # A shade lower, so that a spike of ties reaches its own cutoff.
        cutoffs = curves.cutoffs.ladder - 1e-6 * np.abs(curves.cutoffs.ladder)
        expected += share * support.block_population(values, weights, reduction).above(cutoffs)
        pooled.append(share * weights / weights.sum())
        scale += pooled[-1] @ np.abs(values)
    simulated = np.array([_tonnes(curves.ladder), curves.ladder.metal]) / _tonnes(curves.whole)
    found = Tonnage(curves.name, curves.cutoffs.ladder, expected, simulated, own[0].mass_of(curves.name))
    count = distributions.effective_count(np.concatenate(pooled))
    return found, support.grade_tonnage(found, max(scale, 1e-300), count)


def _tonnes(amounts: Amounts) -> np.ndarray:
    """Return the tonnes that the grade is a grade of: a product's, or the rock's."""
    return amounts.mass if amounts.is_recovered else amounts.tonnes


def _weighed(model: Model, grades: GradeModel, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a grade's measured values, and their declustered weights, which sum to the mean of its mass."""
    every, index = grades.samples, grades.variables.index(name)
    samples = every.take(is_measured := np.isfinite(every.values[:, index]))
    weights, masses = samples.weights, masses_at(grades, name, every.values.T)
    if np.ptp(weights) == 0 and len(samples) > 1:  # The run may have left clusters as they are.
        chosen = bearing(model, grades)[is_measured]
        weights = declustering.automatic_weights(samples.points, model.grid.dimension, chosen)[0]
    # Samples with none of the product have no grade, and still count in its mean mass.
    share = 1 - every.weights[~is_measured & (masses == 0)].sum() / every.weights.sum()
    return samples.values[:, index], share * masses[is_measured] * weights / weights.sum()
