"""Whether grades that are drawn together, each with its own model, go together as their samples do."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from hpcsim.analysis.correlation import LEAST_TOGETHER
from hpcsim.analysis.declustering import samples_for_variogram
from hpcsim.analysis.probes import Probes
from hpcsim.checks import effects
from hpcsim.checks.cross_variograms import MOST_REALIZATIONS, Scored, cross_variograms
from hpcsim.checks.findings import Check, CrossVariogram
from hpcsim.fitting.together import node_correlation
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import node_points
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.kriging.search import place_keys
from hpcsim.model.grades import GradeModel, SampleSet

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
        effect=effects.of_correlation(found - wanted),
    )
    return check.resting_on(count)


def cross_variogram_check(
    grid: Grid, pair: tuple[Probed, Probed]
) -> tuple[list[CrossVariogram], Check] | None:
    """Compare the cross-variogram of a linked pair's Gaussian values, at the places that have both.

    The model does not say how two grades go together within a cell. So the cross-variogram of cells is raised
    by the covariance that points have beyond theirs, and is judged by how it falls towards short lags.
    """
    (first, own), (second, other) = pair
    nodes, *places = np.intersect1d(own.nodes, other.nodes, assume_unique=True, return_indices=True)
    drawn = np.array(
        [
            probes.values[0][:MOST_REALIZATIONS, at] * (grades.cells[0].scale if grades.cells else 1.0)
            for (grades, probes), at in zip(pair, places, strict=True)
        ]
    )
    is_drawn = np.isfinite(drawn).all(axis=(0, 1))
    one, two = (_measured_scores(each) for each in (first, second))
    _, rows, others = np.intersect1d(place_keys(one.points), place_keys(two.points), return_indices=True)
    if is_drawn.sum() < _LEAST_NODES or len(rows) < LEAST_TOGETHER:
        return None
    samples, drawn = one.take(rows), drawn[:, :, is_drawn]
    measured = np.array([samples.values.T, two.values[others].T])
    of_samples, of_nodes = (np.cov(each.reshape(2, -1))[0, 1] for each in (measured, drawn))
    return cross_variograms(
        ((first.variables[0], second.variables[0]), first.domain),
        averaged_over_frames(first.covariances[0], first.orientation),
        Scored(samples.points, measured, np.ones(measured.shape)),
        Scored(node_points(grid, nodes[is_drawn]), drawn, np.ones(drawn.shape)),
        min(len(samples), 3 * len(np.unique(samples.hole_numbers))),
        'List both in [multivariate], with logratio = "none" and factors = "maf".',
        of_samples - of_nodes if first.cells else 0.0,
    )


def _measured_scores(grades: GradeModel) -> SampleSet:
    """Return the samples that a grade's variogram is of, with their scores for values."""
    samples = grades.samples
    is_used = np.isfinite(samples.values[:, 0]) & samples_for_variogram(samples.weights > 0)
    return replace(samples, values=grades.scores).take(is_used)
