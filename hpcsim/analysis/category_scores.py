"""Scores of stated `probabilities` [category, sample] against the `codes` [sample] that were found."""

from typing import NamedTuple

import numpy as np

# Most samples lie far from any contact. Bins of their own keep them from hiding a false 95%.
EDGES = np.array([0, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 1])
PER_HOLE = 3  # The most samples that a hole counts for.


class Reliability(NamedTuple):
    """Per bin that has any, over the statements of all categories."""

    stated: np.ndarray  # The mean probability,
    found: np.ndarray  # and the share of those statements that came true.
    errors: np.ndarray  # The standard error of their difference, by holes.
    counts: np.ndarray  # Of statements.
    effective: np.ndarray  # The samples that have one, with at most `PER_HOLE` in a hole.


def accuracy(probabilities: np.ndarray, codes: np.ndarray) -> float:
    """The share of the samples whose likeliest category is the right one."""
    return float(np.mean(probabilities.argmax(axis=0) == codes))


def brier_score(probabilities: np.ndarray, codes: np.ndarray) -> float:
    """The mean over the samples of the squared errors of all categories: 0 at best, and 2 at worst.

    Probabilities [category, 1] are stated for every sample alike, as plain proportions are.
    """
    return float(np.square(probabilities - _indicators(codes, len(probabilities))).sum(axis=0).mean())


def reliability(
    probabilities: np.ndarray, codes: np.ndarray, holes: np.ndarray | None = None, edges: np.ndarray = EDGES
) -> Reliability:
    """How often what was stated at each probability came true. Without `holes`, each sample is one."""
    holes = np.arange(len(codes)) if holes is None else np.unique(holes, return_inverse=True)[1]
    bins, truths, rows = edges[1:-1].searchsorted(probabilities), _indicators(codes, len(probabilities)), []
    for number in np.unique(bins):
        own = np.nonzero(bins == number)
        stated, found, own_holes = probabilities[own].astype(float), truths[own], holes[own[1]]
        effective, mean = effective_samples(holes[np.unique(own[1])]), stated.mean().clip(0, 1)
        misses, count = found - stated, len(np.unique(own_holes))
        sums = np.bincount(own_holes, misses - misses.mean())
        by_holes = np.sqrt(sums @ sums * count / max(count - 1, 1)) / len(stated)
        # A few holes may agree by chance, and would then seem to leave no doubt.
        error = max(by_holes, np.sqrt(mean * (1 - mean) / effective))
        rows.append((mean, found.mean(), error, len(stated), effective))
    return Reliability(*np.array(rows).reshape(-1, 5).T)


def effective_samples(holes: np.ndarray) -> int:
    """What samples with these hole numbers count for."""
    return int(np.minimum(np.unique(holes, return_counts=True)[1], PER_HOLE).sum())


def _indicators(codes: np.ndarray, count: int) -> np.ndarray:
    return codes == np.arange(count)[:, None]
