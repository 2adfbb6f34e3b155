"""Estimates of how far a doubt in the samples or the model may move a figure, for the `effect` of a warning.

Every function returns a share, such as 0.05 for 5%. Where `values` [sample, variable] have several variables,
it is that of the variable which moves most. NaN stands for a missing value.
"""

import numpy as np

ZONED_BIAS = 0.06  # The excess of metal that was measured on zoned deposits: see docs/figures.md.


def relative_change(stated: float, other: float) -> float:
    """Return the change from a `stated` figure to an `other`, as a share of it. Any change from 0 is 1."""
    return abs(other / stated - 1) if stated else float(other != 0)


def mean_change(values: np.ndarray, others: np.ndarray) -> float:
    """Return the change in the mean from the `values` to `others`, as a share of the values' mean size."""
    changes = [0.0]
    for own, other in zip(_known_columns(values), _known_columns(others), strict=True):
        if own.any() and len(other):
            changes.append(float(abs(other.mean() - own.mean()) / np.abs(own).mean()))
    return max(changes)


def error_of_mean(values: np.ndarray, effective: float) -> float:
    """Return the relative standard error of the mean of independent samples, `effective` in number."""
    variations = [own.std() / np.abs(own).mean() for own in _known_columns(values) if own.any()]
    return float(max(variations, default=0.0) / np.sqrt(effective))


def share_of_metal(some: np.ndarray, values: np.ndarray) -> float:
    """Return the sum of `some` values, as a share of the sum of all the `values`."""
    pairs = zip(_known_columns(some), _known_columns(values), strict=True)
    return float(max((np.abs(part).sum() / np.abs(own).sum() for part, own in pairs if own.any()), default=0))


def gaussian_quantiles(count: int) -> np.ndarray:
    """Return `count` increasing, equally likely values of the standard normal distribution."""
    from scipy.special import ndtri

    return ndtri((np.arange(count) + 0.5) / count)


def change_in_ore_grade(values: np.ndarray, scores: np.ndarray, kept: float, other: float) -> float:
    """Return the change in the grade of the richer half of the blocks, if the blocks' variance changes.

    Blocks keep the share `kept` of the variance of the samples' Gaussian `scores`, and then the `other`
    share. This is the discrete Gaussian model, in which a sample lies in the richer half with a chance
    that follows from its score.
    """
    from scipy.special import ndtr

    standard, changes = (scores - scores.mean()) / (scores.std() or 1.0), [0.0]
    chances = [ndtr(np.sqrt(share / (1 - share)) * standard) for share in (kept, other)]
    for column in values.T:
        if column[known := np.isfinite(column)].any():
            before, after = (np.average(column[known], weights=each[known] + 1e-12) for each in chances)
            changes.append(float(abs(after - before) / max(abs(before), np.abs(column[known]).mean())))
    return max(changes)


def _known_columns(values: np.ndarray) -> list[np.ndarray]:
    """Return each variable's values without the missing ones. A flat array is one variable."""
    return [column[np.isfinite(column)] for column in np.atleast_2d(values.T)]
