"""Histograms, correlations and sums of simulated nodes against the samples', and convergence."""

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.checks.results import Check, Convergence, Histogram

Subject = tuple[str, str]
_PROBABILITIES = np.linspace(0.01, 0.99, 50)


def quantiles(values: np.ndarray, weights: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    return np.interp(
        probabilities, (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum(), values[order]
    )


def histogram(
    subject: Subject, values: np.ndarray, weights: np.ndarray, simulated: np.ndarray
) -> tuple[Histogram, list[Check]]:
    """`simulated` is [realization, node]. Limits widen by what chance alone would give."""
    weights = weights / weights.sum()
    low, high = quantiles(values, weights, np.array([0, 0.995]))
    edges = np.linspace(low, high if high > low else low + max(abs(low), 1), 31)
    shares = np.array([np.histogram(each.clip(low, high), edges)[0] / len(each) for each in simulated])
    own = quantiles(values, weights, _PROBABILITIES)
    picture = Histogram(
        edges,
        np.histogram(values.clip(low, high), edges, weights=weights)[0],
        shares,
        own,
        np.quantile(simulated, _PROBABILITIES, axis=1).T,
    )
    # Between distinct values, so that a spike of ties, which may come back a shade off, falls on one side.
    distinct = np.unique(values)
    cuts = (
        ((distinct[1:] + distinct[:-1]) / 2)[
            np.unique(distinct[:-1].searchsorted(own).clip(0, len(distinct) - 2))
        ]
        if len(distinct) > 1
        else distinct + 1
    )
    gap = np.abs((simulated[..., None] <= cuts).mean(axis=(0, 1)) - weights @ (values[:, None] <= cuts)).max()
    mean, scale, means = weights @ values, _scale(values, weights), simulated.mean(axis=1, dtype=float)
    chance = np.sqrt(np.square(weights).sum())
    spread = np.sqrt(weights @ (values - mean) ** 2)
    advice = "Check the declustering, and whether the domain reaches far past the samples."
    return picture, [
        Check.of(
            "histogram",
            subject,
            gap,
            0.08 + chance,
            f"The cumulative histograms of the nodes and the samples differ by up to {gap:.1%}",
            advice,
        ),
        Check.of(
            "mean",
            subject,
            abs(means.mean() - mean) / scale,
            0.05 + (2 * chance * spread + means.std()) / scale,
            f"The nodes' mean is {means.mean():.4g}, and the samples' {mean:.4g}",
            advice,
        ),
    ]


def clustering(subject: Subject, points: np.ndarray, values: np.ndarray, dimension: int) -> Check:
    """For samples that were weighted equally."""
    weights = declustering.cell_weights(points, dimension, declustering.automatic_size(points, dimension))
    shift = abs(weights @ values - values.mean()) / _scale(values, np.full(len(values), 1 / len(values)))
    finding = (
        f"Declustering is off, and would move the mean from {values.mean():.4g} to {weights @ values:.4g}"
    )
    return Check.of("declustering", subject, shift, 0.05, finding, 'Set declustering = "cell".')


def rank_correlations(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of each pair of columns, over the rows that have both. NaN where there are too few."""
    count = values.shape[1]
    matrix = np.where(np.eye(count), 1.0, np.nan)
    for pair in zip(*np.triu_indices(count, 1), strict=True):
        rows = np.isfinite(values[:, pair]).all(axis=1) & (weights > 0)
        if rows.sum() >= 10 and np.ptp(values[rows][:, pair], axis=0).all():
            ranks = []
            for column in pair:
                which = np.unique(values[rows, column], return_inverse=True)[1]
                masses = np.bincount(which, weights[rows])
                ranks.append((np.cumsum(masses) - masses / 2)[which])
            moments = np.cov(ranks, aweights=weights[rows])
            matrix[pair] = matrix[pair[::-1]] = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
    return matrix


def convergence(name: str, means: np.ndarray) -> tuple[Convergence, Check]:
    """From each realization's mean grade."""
    counts = np.unique(np.linspace(1, len(means), 100).round().astype(int))
    running = np.transpose([[means[:n].mean(), *np.percentile(means[:n], [10, 90])] for n in counts])
    # The standard error of a normal P10, over the mean or, for values about 0, over their spread.
    error = 1.71 * means.std() / np.sqrt(len(means)) / max(abs(means.mean()), 10 * means.std(), 1e-300)
    check = Check.of(
        "convergence",
        (name, "all"),
        error if len(means) >= 10 else 1.0,
        0.02,
        f"With {len(means):,} realizations, P10 and P90 of the mean grade are known to {error:.2%}"
        if len(means) >= 10
        else f"{len(means)} realizations are too few to give P10 and P90",
        "Draw more realizations.",
    )
    return Convergence(name, counts, *running), check


def _scale(values: np.ndarray, weights: np.ndarray) -> float:
    return max(float(weights @ np.abs(values)), 1e-300)
