"""Predictions against samples that the run did not see: their bias, and the intervals of whole holes."""

import numpy as np

from hpcsim.checks import effects
from hpcsim.checks.findings import LEAST_SAMPLES, WIDEST, Check, Prediction
from hpcsim.covariance.model import Covariance
from hpcsim.errors import counted, rounded

_LEAST_HOLES = 10
_MOST_ERROR = 0.15  # With a larger standard error, a bias of 30% would often go unseen.


def error_root(
    model: Covariance,
    targets: np.ndarray,
    points: np.ndarray,
    found: np.ndarray,
    weights: np.ndarray,
    noise: np.ndarray | None = None,
) -> np.ndarray:
    """Return a square root of the covariance of the kriging errors at `targets`.

    Each target is kriged with its `weights` from the `points` that were `found` for it.
    """
    used, places = np.unique(found.clip(0), return_inverse=True)
    taken = np.zeros((len(targets), len(used)))
    np.add.at(taken, (np.arange(len(targets))[:, None], places.reshape(found.shape)), weights * (found >= 0))
    errors, both = np.hstack([np.eye(len(targets)), -taken]), np.vstack([targets, points[used]])
    spread = np.vstack([errors @ model(both - each) for each in both])
    if noise is not None:
        spread[len(targets) :] -= model.sill * noise[used, None] * taken.T
    variances, axes = np.linalg.eigh(errors @ spread)
    return axes * np.sqrt(variances.clip(0)) @ axes.T


def predictions(
    subject: tuple[str, str], actual: np.ndarray, drawn: np.ndarray, holes: np.ndarray
) -> tuple[Prediction, list[Check]]:
    """Check the bias, the conditional bias and the holes' ranges of predictions at held-back samples.

    `drawn` is [sample, draw], and joint within each of the `holes` [sample].
    """
    _, holes, sizes = np.unique(holes, return_inverse=True, return_counts=True)
    predicted = drawn.mean(axis=1, dtype=float)
    scale = max(np.abs(actual).mean(), 1e-300)
    misses, count = (predicted - actual) / scale, min(len(actual), 3 * len(sizes))

    def judged(name: str, terms: np.ndarray, finding: str, advice: str) -> Check:
        """Check that the mean of `terms` is near 0, with each hole as one piece of evidence."""
        sums = np.bincount(holes, terms - terms.mean())
        error = float(np.sqrt(sums @ sums * len(sums) / max(len(sums) - 1, 1))) / len(terms)
        gap = abs(terms.mean())
        check = Check.of(name, subject, gap, 0.05 + 2 * error, finding, advice, WIDEST, effect=gap)
        return check.resting_on(count, max(LEAST_SAMPLES, count * (error / _MOST_ERROR) ** 2))

    is_rich = predicted > np.median(predicted)
    rich = (predicted[is_rich].mean(), actual[is_rich].mean()) if is_rich.any() else (np.nan, np.nan)
    checks = [
        judged(
            "bias",
            misses,
            f"At {counted(len(actual), 'held-back sample')} the predicted mean is "
            f"{rounded(predicted.mean(), 4)}, and the actual one {rounded(actual.mean(), 4)} "
            f"({misses.mean():+.0%})",
            "Check the declustering and any cap, and whether both campaigns were sampled and assayed alike.",
        )
    ]
    if is_rich.any():
        checks.append(
            judged(
                "conditional_bias",
                (misses - misses.mean()) * np.where(is_rich, 1, -1),
                f"The half that is predicted richer should have {rounded(rich[0], 4)} "
                f"and has {rounded(rich[1], 4)}, and the rest {rounded(predicted[~is_rich].mean(), 4)} "
                f"and {rounded(actual[~is_rich].mean(), 4)}",
                "The model does not tell rich ground from poor as it claims. Check the nugget and ranges.",
            )
        )
    means = np.array([np.bincount(holes, each)[sizes > 1] for each in (actual, *drawn.T)]) / sizes[sizes > 1]
    bands = np.percentile(means[1:], [10, 50, 90], axis=0)
    if whole := means.shape[1]:
        slack = 1e-5 * np.abs(means[0])
        share = np.mean((means[0] >= bands[0] - slack) & (means[0] <= bands[2] + slack))
        finding = f"P10 to P90 holds the mean grade of {share:.0%} of {counted(whole, 'held-back hole')}"
        advice = "It should hold 80%. Check the bias, and the variogram along the holes."
        limit, effect = 0.05 + 0.8 / whole**0.5, effects.of_coverage(0.8, share)
        check = Check.of("hole_means", subject, abs(share - 0.8), limit, finding, advice, effect=effect)
        checks.append(check.resting_on(whole, _LEAST_HOLES, "holes"))
    return Prediction(predicted, actual, means[0], bands), checks
