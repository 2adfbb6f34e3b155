"""Checks of distributions: histograms, clustering, convergence, and the accuracy of intervals."""

import numpy as np

from hpcsim.checks import effects
from hpcsim.checks.findings import WIDEST, Accuracy, Check, Convergence, Histogram
from hpcsim.checks.held_back import error_root
from hpcsim.covariance.model import Covariance
from hpcsim.errors import counted, rounded
from hpcsim.geometry.grid import turn
from hpcsim.kriging.local import LocalSearch, krige_unfolded
from hpcsim.kriging.search import SampleSearch
from hpcsim.kriging.solve import krige, weighted_sum

Subject = tuple[str, str]
_PROBABILITIES = np.linspace(0.01, 0.99, 50)


def quantiles(values: np.ndarray, weights: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Return the quantiles of weighted values at these `probabilities`."""
    order = np.argsort(values, kind="stable")
    return np.interp(
        probabilities, (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum(), values[order]
    )


def effective_count(weights: np.ndarray) -> float:
    """Return the number of equally weighted samples that would give as steady a mean as these `weights`."""
    return float(weights.sum() ** 2 / max(np.square(weights).sum(), 1e-300))


def histogram(
    subject: Subject,
    values: np.ndarray,
    weights: np.ndarray,
    simulated: np.ndarray,
    masses: np.ndarray | None = None,
) -> tuple[Histogram, list[Check]]:
    """Compare the histograms and the means, with limits that widen by what chance alone would give.

    `simulated` is [realization, node], and so are any `masses` that weight it.
    """
    weights = weights / weights.sum()
    if masses is None:
        masses, simulated_quantiles = np.ones(simulated.shape), np.quantile(simulated, _PROBABILITIES, 1).T
    else:
        rows = zip(simulated, masses, strict=True)
        simulated_quantiles = np.array([quantiles(*each, _PROBABILITIES) for each in rows])
    masses = masses / masses.sum(axis=1, keepdims=True)
    low, high = quantiles(values, weights, np.array([0, 0.995]))
    edges = np.linspace(low, high if high > low else low + max(abs(low), 1), 31)
    rows = zip(simulated.clip(low, high), masses, strict=True)
    shares = np.array([np.histogram(each, edges, weights=mass)[0] for each, mass in rows])
    own = quantiles(values, weights, _PROBABILITIES)
    picture = Histogram(
        edges,
        np.histogram(values.clip(low, high), edges, weights=weights)[0],
        shares,
        own,
        simulated_quantiles,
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
    below = np.bincount(cuts.searchsorted(simulated.ravel()), masses.ravel(), len(cuts) + 1).cumsum()[:-1]
    gap = np.abs(below / len(simulated) - weights @ (values[:, None] <= cuts)).max()
    mean, scale, means = weights @ values, _scale(values, weights), (simulated * masses).sum(axis=1)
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
            effect=gap,
        ),
        Check.of(
            "mean",
            subject,
            abs(means.mean() - mean) / scale,
            0.05 + (2 * chance * spread + means.std()) / scale,
            f"The nodes' mean is {rounded(means.mean(), 4)}, and the samples' {rounded(mean, 4)}",
            advice,
            WIDEST,
            effect=abs(means.mean() - mean) / scale,
        ),
    ]


def clustering(subject: Subject, values: np.ndarray, weights: np.ndarray, masses: np.ndarray) -> Check:
    """Check samples that were not declustered, and to which automatic cells would give the `weights`."""
    plain, weights = masses / masses.sum(), weights * masses / (weights @ masses)
    shift = abs((weights - plain) @ values) / _scale(values, plain)
    finding = (
        f"Declustering is off, and would move the mean from {rounded(plain @ values, 4)} "
        f"to {rounded(weights @ values, 4)}"
    )
    return Check.of(
        "declustering",
        subject,
        shift,
        0.05,
        finding,
        'Set declustering = "auto", which is the default.',
        effect=shift,
    )


def convergence(name: str, means: np.ndarray, is_latin: bool) -> tuple[Convergence, Check]:
    """Return the running statistics of the realizations' `means`, and check that P10 and P90 are steady.

    A part of a Latin hypercube is no hypercube, so one is judged as a whole.
    """
    counts = np.unique(np.linspace(len(means) if is_latin else 1, len(means), 100).round().astype(int))
    running = np.transpose([[means[:n].mean(), *np.percentile(means[:n], [10, 90])] for n in counts])
    # The standard error of a normal P10, over the mean or, for values about 0, over their spread.
    # Of its variance of 1.71², 1 is that of the mean, which a hypercube takes away.
    deviations = np.sqrt(1.71**2 - is_latin)
    error = deviations * means.std() / np.sqrt(len(means)) / max(abs(means.mean()), 10 * means.std(), 1e-300)
    drawn = f"a Latin hypercube of {len(means):,}" if is_latin else f"{len(means):,}"
    few = "1 realization is" if len(means) == 1 else f"{len(means)} realizations are"
    check = Check.of(
        "convergence",
        (name, "all"),
        error if len(means) >= 10 else 1.0,
        0.02,
        f"With {drawn} realizations, P10 and P90 of the mean grade are known to {error:.1%}"
        if len(means) >= 10
        else f"{few} too few to give P10 and P90",
        "Draw a larger hypercube: two small ones do not make one." if is_latin else "Draw more realizations.",
        effect=deviations / np.sqrt(len(means)) / 1.28,  # P10 lies 1.28 deviations from the mean.
    )
    mean, low, high = running
    return Convergence(name, counts, mean, low, high, np.sort(means) if is_latin else None), check


def _scale(values: np.ndarray, weights: np.ndarray) -> float:
    """Return the mean absolute value, against which a gap in the mean is measured."""
    return max(float(weights @ np.abs(values)), 1e-300)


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
    noise: np.ndarray,
    holes: list[np.ndarray],
    sample_noise: np.ndarray | None = None,
) -> np.ndarray:
    """Return the Gaussian values [field, target, draw] that a simulation of points would draw at `targets`.

    Each is kriged from its `k` nearest samples outside its `barred` hole, and given an error from the
    standard normal `noise`. The targets that one of the `holes` lists are drawn jointly, and the others each
    alone. `sample_noise` is the variance of each sample's own error, as a share of the sill.
    """
    found = search.find(targets, min(k, len(search.points)), barred)
    if frames := search.orientation if isinstance(search, LocalSearch) else None:
        weights, variance = krige_unfolded(
            model, frames.unfolded(targets, search.points, found), found, ordinary, noise=sample_noise
        )
    else:
        weights, variance = krige(model, targets, search.points, found, ordinary, noise=sample_noise)
    errors = np.sqrt(variance)[:, None] * noise
    for rows in holes:
        frame = frames.frames[frames.codes_at(targets[rows])[len(rows) // 2]] if frames else np.eye(3)
        root = error_root(
            model,
            turn(targets[rows], frame),
            turn(search.points, frame),
            found[rows],
            weights[rows],
            sample_noise,
        )
        errors[:, rows] = root @ noise[:, rows]
    return np.array([weighted_sum(weights, found, each) for each in scores])[:, :, None] + errors


def accuracy(
    subject: tuple[str, str], source: str, truth: np.ndarray, drawn: np.ndarray, holes: int
) -> tuple[Accuracy, Check]:
    """Check that each central interval of the draws holds its stated share of the true values.

    Return the accuracy plot too. `drawn` is [sample, draw]. A true value that ties with draws takes a random
    rank among them.
    """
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
        f"Of {counted(len(truth), 'sample')} ({source}), "
        f"{shares[worst]:.0%} fall in the central {_INTERVALS[worst]:.0%} interval"
    )
    advice = (
        "The uncertainty is overstated: see in `explore` whether the variogram's ranges are too short, or "
        "its nugget too high."
        if gap > 0
        else "The uncertainty is understated: see in `explore` whether the variogram's ranges are too long, "
        "or its nugget too low."
    )
    count = min(len(truth), 3 * holes)
    effect = effects.of_coverage(_INTERVALS[worst], shares[worst])
    check = Check.of("accuracy", subject, abs(gap), 0.06 + 1 / np.sqrt(count), finding, advice, effect=effect)
    return Accuracy(source, len(truth), _INTERVALS, shares), check.resting_on(count)
