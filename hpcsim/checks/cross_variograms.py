"""Cross-variograms of the realizations against those of the samples.

They are of normal scores, so that a few rich samples do not rule them. Both sides are measured in the same
classes of lags, which are round in the model's anisotropy.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hpcsim.checks.findings import Check, CrossVariogram
from hpcsim.covariance.model import Covariance
from hpcsim.errors import rounded
from hpcsim.transforms.normal_score import tied_scores

_MOST_POINTS, _MOST_PAIRS, _FEWEST_PAIRS, _CLASSES = 1000, 1000, 10, 9
MOST_REALIZATIONS = 24
_SLACK, _ERRORS = 0.12, 1.5
_SHARE = 0.15  # A cross-variogram shares the errors of the grades' own variograms, which grow with its size.
_LEAST_INDEPENDENT = 8


class Scored(NamedTuple):
    """The normal scores of several grades at some points."""

    points: np.ndarray  # [point, 3]
    scores: np.ndarray  # [grade, realization, point], NaN where unknown. Samples are one realization.
    masses: np.ndarray  # Likewise: what each is a grade of.


class _Measured(NamedTuple):
    lags: np.ndarray  # [class]
    pairs: np.ndarray  # [class, grade, grade]
    values: np.ndarray  # [class, realization, grade, grade]


def scores_among(samples: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the normal scores that `values` [grade, ...] have among the `samples` [grade, sample]."""
    scores = np.full(values.shape, np.nan)
    for index, own in enumerate(samples):
        if len(known := np.sort(own[np.isfinite(own)])) > 1 and known[0] < known[-1]:
            scores[index] = np.interp(values[index], known, tied_scores(known))
    return scores


def cross_variograms(
    subject: tuple[Sequence[str], str],
    model: Covariance,
    samples: Scored,
    nodes: Scored,
    count: int,
    advice: str,
    offset: float = 0.0,
) -> tuple[list[CrossVariogram], Check] | None:
    """Compare each two grades, and judge the worst pair. Return None if the sides share no class of lags.

    The `subject` has the grades' names and the domain, and `count` is that of the independent samples.
    The `offset` is added to the realizations' cross-variograms, for what their nodes average away.
    """
    (names, domain), metric, major = subject, model.nearness(), model.ellipsoid()
    metric = metric / np.linalg.norm(metric @ major.axes[0])  # Lags are then lengths along the major axis.
    sampled, probed = (_pairs(each.points, metric) for each in (samples, nodes))
    if not (len(sampled.lags) and len(probed.lags)):
        return None
    every = 1 + len(sampled.lags) // 20_000
    reach = float(np.clip(major.radii[0], *np.quantile(sampled.lags[::every], [0.02, 0.4])))
    seen, drawn = _measure(samples, sampled, reach), _measure(nodes, probed, reach)
    pictures, checks = [], []
    for i, j in combinations(range(len(names)), 2):
        has_samples, has_nodes = (each.pairs[:, i, j] >= _FEWEST_PAIRS for each in (seen, drawn))
        expected, simulated = seen.values[:, 0, i, j], drawn.values[:, :, i, j].T + offset
        pairs, is_shared = np.minimum(seen.pairs, drawn.pairs)[:, i, j], has_samples & has_nodes
        if not is_shared.any():
            continue
        curves = drawn.lags[has_nodes], simulated[:, has_nodes], seen.lags[has_samples], expected[has_samples]
        pictures.append(CrossVariogram((names[i], names[j]), *curves))
        for part in filter(len, np.array_split(np.flatnonzero(is_shared), 3)):
            found, wanted = (
                np.average(each[part], weights=pairs[part]) for each in (simulated.mean(axis=0), expected)
            )
            independent = 1 / (2 / pairs[part].sum() + 1 / count)
            check = Check.of(
                "cross_variogram",
                (", ".join(names), domain),
                abs(found - wanted),
                _SLACK + _SHARE * max(abs(found), abs(wanted)) + _ERRORS / np.sqrt(independent),
                f"At lags of about {rounded(seen.lags[part].mean(), 3)}, the cross-variogram of the normal "
                f"scores of {names[i]} and {names[j]} is {found:z.2f}, and the samples' is {wanted:z.2f}",
                advice,
            )
            checks.append((independent, check))
    if not checks:
        return None
    most = max(independent for independent, _ in checks)
    judged = [check for independent, check in checks if independent >= min(most, _LEAST_INDEPENDENT)]
    worst = max(judged, key=lambda check: check.value / check.limit)
    return pictures, worst.resting_on(most, _LEAST_INDEPENDENT, "pairs of samples")


class _Pairs(NamedTuple):
    """All the pairs among some `chosen` points."""

    chosen: np.ndarray
    places: np.ndarray  # [pair]: in the flattened matrix [chosen, chosen]
    lags: np.ndarray  # [pair]


def _pairs(points: np.ndarray, metric: np.ndarray) -> _Pairs:
    chosen = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]
    places = np.flatnonzero(~np.tri(len(chosen), dtype=bool))
    moved = ((points[chosen] - points[:1]) @ metric.T).astype(np.float32)
    squares = reduce(np.add, (np.square(each - each[:, None]) for each in moved.T))
    return _Pairs(chosen, places, np.sqrt(squares.ravel()[places]))


def _measure(scored: Scored, pairs: _Pairs, reach: float) -> _Measured:
    """Measure all the cross-variograms out to `reach`. A pair weighs as the masses at its ends do."""
    grades, realizations, _ = scored.scores.shape
    near = np.flatnonzero(pairs.lags < reach)
    numbers = (pairs.lags[near] * _CLASSES / reach).astype(int)
    lags, counts = np.full(_CLASSES, np.nan), np.zeros((_CLASSES, grades, grades))
    values = np.full((_CLASSES, realizations, grades, grades), np.nan)
    scores = np.nan_to_num(scored.scores).swapaxes(0, 1)
    roots = np.sqrt(np.where(np.isfinite(scored.scores), scored.masses, 0)).swapaxes(0, 1)
    for number in np.flatnonzero(np.bincount(numbers, minlength=_CLASSES)[:_CLASSES]):
        members = near[numbers == number]
        members = members[:: 1 + (len(members) - 1) // _MOST_PAIRS]
        tails, heads = pairs.chosen[np.array(np.divmod(pairs.places[members], len(pairs.chosen)))]
        weights = roots[..., tails] * roots[..., heads]
        steps = weights * (scores[..., heads] - scores[..., tails])
        totals, is_known = weights @ weights.swapaxes(1, 2), (weights > 0).astype(float)
        values[number] = steps @ steps.swapaxes(1, 2) / (2 * np.maximum(totals, 1e-300))
        lags[number] = pairs.lags[members].mean()
        counts[number] = (is_known @ is_known.swapaxes(1, 2)).min(axis=0)
    return _Measured(lags, counts, values)
