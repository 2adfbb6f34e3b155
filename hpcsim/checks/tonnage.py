"""The check of a grade's curves of tonnes and metal, over all its domains."""

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.checks import distributions, support
from hpcsim.checks.evidence import bearing, pair_model
from hpcsim.checks.findings import Check, Tonnage
from hpcsim.model.model import Model
from hpcsim.resource.curves import Curves


def obstacle(model: Model, curves: Curves) -> str | None:
    """Say why the blocks are not plain means of points like the samples."""
    if model.categories.is_drawn:
        return "its blocks mix rock types"
    if curves.variable.is_recovered:
        return "a recovery weights it"
    if not all(len(each.samples) for each in model.grades if curves.name in each.variables):
        return "it is simulated without samples"
    return None if curves.whole.tonnes.all() else "it has no tonnes"


def tonnage(model: Model, curves: Curves, densities: np.ndarray) -> tuple[Tonnage, Check]:
    """Check the curves against those that the samples imply. `densities` are per domain, in proportion."""
    own = [each for each in model.grades if curves.name in each.variables]
    volumes = model.domains.volumes()
    masses = np.array([volumes[each.code] * densities[each.code] for each in own])
    expected, pooled, scale = np.zeros((2, len(curves.cutoffs.ladder))), [], 0.0
    for grades, share in zip(own, masses / masses.sum(), strict=True):
        index = grades.variables.index(curves.name)
        samples = grades.samples.take(is_measured := np.isfinite(grades.samples.values[:, index]))
        values, weights = samples.values[:, index], samples.weights
        if np.ptp(weights) == 0 and len(samples) > 1:  # The run may have left clusters as they are.
            chosen = bearing(model, grades)[is_measured]
            weights = declustering.automatic_weights(samples.points, model.grid.dimension, chosen)[0]
        reduction = pair_model(grades).reductions(model.averaged_points)[index]
        # A shade lower, so that a spike of ties reaches its own cutoff.
        cutoffs = curves.cutoffs.ladder - 1e-6 * np.abs(curves.cutoffs.ladder)
        expected += share * support.block_population(values, weights, reduction).above(cutoffs)
        pooled.append(share * weights / weights.sum())
        scale += pooled[-1] @ np.abs(values)
    simulated = np.array([curves.ladder.tonnes, curves.ladder.metal]) / curves.whole.tonnes
    found = Tonnage(curves.name, curves.cutoffs.ladder, expected, simulated)
    count = distributions.effective_count(np.concatenate(pooled))
    return found, support.grade_tonnage(found, max(scale, 1e-300), count)
