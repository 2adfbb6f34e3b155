"""Accuracy: how often held-back samples fall within the intervals that the model gives them."""

import numpy as np

from hpcsim.analysis.checks.results import Accuracy, Check
from hpcsim.covariance.model import Covariance
from hpcsim.kriging.search import SampleSearch
from hpcsim.kriging.solve import krige, weighted_sum

DRAWS = 200
_INTERVALS = np.linspace(0.05, 0.95, 19)


def predicted(
    model: Covariance,
    search: SampleSearch,
    scores: np.ndarray,
    targets: np.ndarray,
    k: int,
    barred: np.ndarray | None,
    ordinary: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The means [field, target] and the deviation [target] that a simulation of points would have."""
    found = search.find(targets, min(k, len(search.points)), barred)
    weights, variance = krige(model, targets, search.points, found, ordinary)
    return np.array([weighted_sum(weights, found, each) for each in scores]), np.sqrt(variance)


def accuracy(
    subject: tuple[str, str], source: str, truth: np.ndarray, drawn: np.ndarray, holes: int
) -> tuple[Accuracy, Check]:
    """`drawn` is [sample, draw]. A truth that ties with draws takes a random place among them."""
    rng, tolerance = np.random.default_rng(0), 1e-5 * np.abs(truth)[:, None]
    below, ties = (
        (drawn < truth[:, None] - tolerance).sum(axis=1),
        (np.abs(drawn - truth[:, None]) <= tolerance).sum(axis=1),
    )
    levels = (below + rng.random(len(truth)) * (ties + 1)) / (drawn.shape[1] + 1)
    shares = (np.abs(levels - 0.5)[:, None] <= _INTERVALS / 2).mean(axis=0)
    worst = int(np.abs(shares - _INTERVALS).argmax())
    gap = shares[worst] - _INTERVALS[worst]
    finding = (
        f"Of {len(truth):,} samples ({source}), "
        f"{shares[worst]:.0%} fall in the central {_INTERVALS[worst]:.0%} interval"
    )
    advice = "The uncertainty is " + (
        "overstated: the ranges may be too short, or the nugget too high."
        if gap > 0
        else "understated: the ranges may be too long, or the nugget too low."
    )
    limit = 0.06 + 1 / np.sqrt(min(len(truth), 3 * holes))
    return Accuracy(source, len(truth), _INTERVALS, shares), Check.of(
        "accuracy", subject, abs(gap), limit, finding, advice
    )
