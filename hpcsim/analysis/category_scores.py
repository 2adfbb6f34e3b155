"""Scores of predicted categories: accuracy, the Brier score, and reliability.

They compare `probabilities` [category, sample] with the `codes` [sample] of the categories that were found.
"""

from typing import NamedTuple

import numpy as np

# Most samples lie far from any contact. Bins of their own keep them from hiding a false 95%.
EDGES = np.array([0, 0.02, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.98, 1])
PER_HOLE = 3  # The most samples that a hole counts for.


class Reliability(NamedTuple):
    """The points of a reliability diagram: how often a category was found at each stated probability.

    A *statement* is one category's probability at one sample. Each array has an entry for each bin of
    probability that holds any statement.
    """

    stated: np.ndarray  # The mean stated probability.
    found: np.ndarray  # The share of the statements that came true.
    errors: np.ndarray  # The standard error of `found - stated`, with holes as the independent units.
    counts: np.ndarray  # The number of statements.
    effective: np.ndarray  # The samples with a statement in the bin, counting at most `PER_HOLE` in a hole.


def accuracy(probabilities: np.ndarray, codes: np.ndarray) -> float:
    """Return the share of the samples whose likeliest category is the one that was found."""
    return float(np.mean(probabilities.argmax(axis=0) == codes))


def brier_score(probabilities: np.ndarray, codes: np.ndarray) -> float:
    """Return the Brier score of the `probabilities`, which is 0 at best and 2 at worst.

    It is the mean over the samples of the squared errors, summed over the categories. Probabilities of shape
    [category, 1] hold for every sample alike, as plain proportions do.
    """
    return float(np.square(probabilities - _indicators(codes, len(probabilities))).sum(axis=0).mean())


def reliability(
    probabilities: np.ndarray, codes: np.ndarray, holes: np.ndarray | None = None, edges: np.ndarray = EDGES
) -> Reliability:
    """Return how often a category was found, in each bin of its stated probability.

    The bins lie between the `edges`. Without `holes`, each sample counts as a hole of its own.
    """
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
    """Count the samples that have these hole numbers, taking at most `PER_HOLE` from any one hole."""
    return int(np.minimum(np.unique(holes, return_counts=True)[1], PER_HOLE).sum())


def _indicators(codes: np.ndarray, count: int) -> np.ndarray:
    """Return a mask [category, sample] of each sample's own category, among `count` categories."""
    return codes == np.arange(count)[:, None]
