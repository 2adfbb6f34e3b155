"""Whether grades that are drawn together, each with its own model, have the correlation of their samples."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.checks.findings import Check
from hpcsim.fitting.together import node_correlation
from hpcsim.model.model import Model

_LEAST_NODES = 30


def correlation_checks(model: Model, probes: Sequence[Probes]) -> list[Check]:
    """Compare each linked pair's Gaussian values, at the nodes that the result keeps of both."""
    checks = []
    for (first, own), (second, other) in combinations(zip(model.grades, probes, strict=True), 2):
        if not (first.link and first.code == second.code and second.variables[0] in first.link.names):
            continue
        _, *places = np.intersect1d(own.nodes[own.spread], other.nodes[other.spread], return_indices=True)
        values = np.array(
            [each.values[0][:, each.spread[at]] for each, at in zip((own, other), places, strict=True)]
        )
        values = values[:, :, np.isfinite(values).all(axis=(0, 1))]
        wanted = node_correlation(first, second)
        if wanted is None or values.shape[2] < _LEAST_NODES or not np.ptp(values, axis=(1, 2)).all():
            continue
        found = float(np.corrcoef(values.reshape(2, -1))[0, 1])
        count = min(int(np.isfinite(each.samples.values).sum()) for each in (first, second))
        check = Check.of(
            "correlation",
            (f"{first.variables[0]}, {second.variables[0]}", first.domain),
            abs(found - wanted),
            0.1
            + max(
                np.linalg.norm(each.samples.weights) / each.samples.weights.sum() for each in (first, second)
            ),
            f"The normal scores of {first.variables[0]} and {second.variables[0]} have a correlation of "
            f"{found:.2f}, and the samples imply {wanted:.2f}",
            'Their variograms may be too unlike. List both in [multivariate], with logratio = "none".',
        )
        checks.append(check.resting_on(count))
    return checks
