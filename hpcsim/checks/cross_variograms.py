"""Cross-variograms of the realizations against those of the samples.

They are of normal scores, so that a few rich samples do not rule them. Both sides are measured in the same
classes of lags, which are round in the model's anisotropy.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcsim.checks import effects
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
    """Experimental variograms and cross-variograms, by class of lags."""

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
                effect=effects.of_correlation(found - wanted),
            )
            checks.append((independent, check))
    if not checks:
        return None
    most = max(independent for independent, _ in checks)
    judged = [check for independent, check in checks if independent >= min(most, _LEAST_INDEPENDENT)]
    worst = max(judged, key=lambda check: check.value / check.limit)
    return pictures, worst.resting_on(most, _LEAST_INDEPENDENT, "pairs of samples")


class _Pairs(NamedTuple):
    """The pairs among some `chosen` points, which stand in a ring. Each is paired with half of the others."""

    chosen: np.ndarray
    lags: np.ndarray  # [step * point], flattened: from each point to that 1 + step places on in the ring.

    def ends(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices among the chosen points of the tails and the heads of some pairs."""
        steps, tails = np.divmod(members, len(self.chosen))
        return tails, (tails + 1 + steps) % len(self.chosen)


def _pairs(points: np.ndarray, metric: np.ndarray) -> _Pairs:
    """Return the pairs among a random choice of the `points`, with their lags in the `metric`."""
    chosen = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]
    squares = np.zeros((max(len(chosen) - 1, 0) // 2, len(chosen)), np.float32)
    for along in ((points[chosen] - points[:1]) @ metric.T).astype(np.float32).T:
        gaps = sliding_window_view(np.tile(along, 2), len(along))[1 : 1 + len(squares)] - along
        squares += np.square(gaps, out=gaps)
    return _Pairs(chosen, np.sqrt(squares, out=squares).ravel())


def _measure(scored: Scored, pairs: _Pairs, reach: float) -> _Measured:
    """Measure all the cross-variograms out to `reach`. A pair weighs as the masses at its ends do."""
    grades, realizations, _ = scored.scores.shape
    near = np.flatnonzero(pairs.lags < reach)
    numbers = (pairs.lags[near] * _CLASSES / reach).astype(np.int8)
    lags, counts = np.full(_CLASSES, np.nan), np.zeros((_CLASSES, grades, grades))
    values = np.full((_CLASSES, realizations, grades, grades), np.nan)
    scores, masses = (each[..., pairs.chosen].swapaxes(0, 1) for each in (scored.scores, scored.masses))
    scores, roots = np.nan_to_num(scores), np.sqrt(np.where(np.isfinite(scores), masses, 0))
    for number in range(_CLASSES):
        if not len(members := near[numbers == number]):
            continue
        members = members[:: 1 + (len(members) - 1) // _MOST_PAIRS]
        tails, heads = pairs.ends(members)
        weights = roots.take(tails, axis=2) * roots.take(heads, axis=2)
        steps = weights * (scores.take(heads, axis=2) - scores.take(tails, axis=2))
        totals, is_known = weights @ weights.swapaxes(1, 2), (weights > 0).astype(float)
        values[number] = steps @ steps.swapaxes(1, 2) / (2 * np.maximum(totals, 1e-300))
        lags[number] = pairs.lags[members].mean()
        counts[number] = (is_known @ is_known.swapaxes(1, 2)).min(axis=0)
    return _Measured(lags, counts, values)
