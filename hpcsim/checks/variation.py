"""Aitchison's variation matrix of a composition, in the realizations and in the samples."""

from collections.abc import Sequence
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from hpcsim.checks import effects
from hpcsim.checks.distributions import effective_count
from hpcsim.checks.findings import Check, VariationMatrix
from hpcsim.errors import rounded
from hpcsim.transforms.fractions import FractionRatios
from hpcsim.transforms.logratio import LogRatio

_SLACK, _ERRORS = 0.25, 3.0
_LEAST_VARIANCE = 1e-4  # A ratio that varies by under 1% is constant, but for the rounding of its assays.


class Weighted(NamedTuple):
    """The measured components of some compositions, with a weight for each composition."""

    values: np.ndarray  # [row, measured part], NaN where not measured
    weights: np.ndarray  # [row]


def compositions(step: object) -> list[tuple[slice, LogRatio]]:
    """Return the variables and the closure of each composition that the first step of a chain makes."""
    if isinstance(step, LogRatio):
        return [(slice(step.measured), step)]
    if not isinstance(step, FractionRatios):
        return []
    starts = accumulate((each.measured for each in step.closures), initial=len(step.head_columns))
    return [(slice(at, at + each.measured), each) for at, each in zip(starts, step.closures, strict=False)]


def variation_matrix(
    names: Sequence[str], domain: str, closure: LogRatio, samples: Weighted, nodes: Weighted
) -> tuple[VariationMatrix, Check] | None:
    """Compare the variance of the log-ratio of each two parts, if any two were measured together.

    `names` are those of the measured parts. Any filler is a part too. Zeros have no logarithm, so both sides
    are raised to the least positive value of each part among the samples.
    """
    parts = [*names, "the rest"] if closure.filler else list(names)
    measured, simulated = _parts(closure, samples.values), _parts(closure, nodes.values)
    floors = np.where(measured > 0, measured, np.inf).min(axis=0).clip(max=closure.total)
    measured, simulated = (np.log(np.maximum(each, floors)) for each in (measured, simulated))
    expected, found = np.full((2, len(parts), len(parts)), np.nan)
    checks = []
    for i, j in combinations(range(len(parts)), 2):
        wanted, error, count = _variance(measured[:, i] - measured[:, j], samples.weights)
        drawn = _variance(simulated[:, i] - simulated[:, j], nodes.weights)[0]
        if np.isnan(wanted + drawn):
            continue
        expected[i, j] = expected[j, i] = wanted
        found[i, j] = found[j, i] = drawn
        check = Check.of(
            "variation_matrix",
            (", ".join(names), domain),
            max(drawn / wanted, wanted / drawn),
            np.exp(_SLACK + _ERRORS * error),
            f"The log-ratio of {parts[i]} to {parts[j]} has a variance of {rounded(drawn, 3)}, "
            f"and in the samples {rounded(wanted, 3)}",
            'Use factors = "ppmt", with more steps, and check the declustering and any zeros.',
            effect=effects.of_variance(drawn / wanted - 1),
        )
        checks.append((check.value / check.limit, check.resting_on(count)))
    if not checks:
        return None
    _, worst = max(checks, key=lambda each: (not each[1].passed, each[0]))
    return VariationMatrix(tuple(parts), worst.variable, expected, found), worst


def _parts(closure: LogRatio, values: np.ndarray) -> np.ndarray:
    """Return the components [row, part] of a composition, with any filler last."""
    parts = values * closure.factors
    if not closure.filler:
        return parts
    rest = closure.total - parts.sum(axis=1)
    return np.column_stack([parts, np.where(rest < 1e-5 * closure.total, 0, rest)])


def _variance(values: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """Return the variance of the known `values`, its relative standard error, and their effective number."""
    is_known = np.isfinite(values) & (weights > 0)
    if is_known.sum() < 2:
        return np.nan, np.nan, 0.0
    values, shares = values[is_known], weights[is_known] / weights[is_known].sum()
    squares = np.square(values - shares @ values)
    variance = max(float(shares @ squares), _LEAST_VARIANCE)
    error = np.linalg.norm(shares * (squares - shares @ squares)) / variance
    return variance, float(error), effective_count(shares)
