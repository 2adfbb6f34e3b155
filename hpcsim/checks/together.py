"""Whether grades that are drawn together, each with its own model, have the correlation of their samples."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.checks.findings import Check
from hpcsim.fitting.together import node_correlation
from hpcsim.model.grades import GradeModel

Probed = tuple[GradeModel, Probes]
_LEAST_NODES = 30


def linked_pairs(subjects: Sequence[Probed]) -> list[tuple[Probed, Probed]]:
    """Return the pairs of grades that were drawn together."""
    return [
        ((first, own), (second, other))
        for (first, own), (second, other) in combinations(subjects, 2)
        if first.link and first.code == second.code and second.variables[0] in first.link.names
    ]


def correlation_check(pair: tuple[Probed, Probed]) -> Check | None:
    """Compare a linked pair's Gaussian values, if the result keeps enough nodes of both."""
    (first, own), (second, other) = pair
    _, *places = np.intersect1d(own.nodes[own.spread], other.nodes[other.spread], return_indices=True)
    values = np.array(
        [each.values[0][:, each.spread[at]] for each, at in zip((own, other), places, strict=True)]
    )
    values = values[:, :, np.isfinite(values).all(axis=(0, 1))]
    wanted = node_correlation(first, second)
    if wanted is None or values.shape[2] < _LEAST_NODES or not np.ptp(values, axis=(1, 2)).all():
        return None
    found = float(np.corrcoef(values.reshape(2, -1))[0, 1])
    count = min(int(np.isfinite(each.samples.values).sum()) for each in (first, second))
    check = Check.of(
        "correlation",
        (f"{first.variables[0]}, {second.variables[0]}", first.domain),
        abs(found - wanted),
        0.1
        + max(np.linalg.norm(each.samples.weights) / each.samples.weights.sum() for each in (first, second)),
        f"The normal scores of {first.variables[0]} and {second.variables[0]} have a correlation of "
        f"{found:.2f}, and the samples imply {wanted:.2f}",
        'Their variograms may be too unlike. List both in [multivariate], with logratio = "none".',
    )
    return check.resting_on(count)
