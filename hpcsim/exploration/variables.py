"""The summary of the distribution of one variable's samples in one domain."""

import numpy as np
from scipy.special import ndtri

from hpcsim.exploration.assays import Assays
from hpcsim.exploration.caps import cap_trials
from hpcsim.exploration.findings import ProbabilityCurve, SampleHistogram, VariableSummary
from hpcsim.exploration.statistics import quantiles, summary


def summary_of(assays: Assays, dimension: int) -> VariableSummary:
    """Return a variable's statistics, its histogram, and what its weights and caps do."""
    raw, weights, rules = assays.raw, assays.weights, assays.rules
    weighting = "Declustered" if assays.is_weighted else "Declustered, not used"
    statistics = {"Raw": summary(raw, np.ones(len(raw)))}
    if (assays.capped != raw).any():
        statistics["Capped"] = summary(assays.capped, np.ones(len(raw)))
        weighting = f"Capped, {weighting.lower()}"
    statistics[weighting] = summary(assays.capped, weights)
    is_grade = raw.min() >= 0 and np.ptp(assays.weighed[0]) > 0  # Other values have no logarithm, or metal.
    return VariableSummary(
        name=assays.name,
        units=assays.units,
        dimension=dimension,
        points=assays.points,
        raw=raw,
        holes=len(set(assays.holes.tolist()) - {""}),
        zeros=int(np.count_nonzero(raw == 0)),
        cap=assays.cap,
        declustering="weights" if rules.weights is not None else rules.declustering,
        effective=weights.sum() ** 2 / np.square(weights).sum(),
        scan=assays.scan,
        cell=assays.scan.best[:dimension].tolist(),
        is_cell_given=bool(rules.cell_size),
        is_cell_used=rules.declustering == "cell",
        far=assays.far,
        equal_mean=float(assays.capped.mean()),
        weighted_mean=statistics[weighting]["Mean"],
        weighting=weighting,
        statistics=statistics,
        histogram=_histogram(assays),
        probability=_probability_curve(*assays.weighed) if is_grade else None,
        trials=cap_trials(assays) if is_grade else None,
    )


def _histogram(assays: Assays) -> SampleHistogram:
    """Return the raw and the capped, weighted histogram. A long upper tail is gathered in the last bar."""
    values, tail = assays.raw, None
    low, high = values.min(), values.max()
    (bulk,) = quantiles(values, np.ones(len(values)), [0.99])
    if 0 < bulk - low < (high - low) / 2:  # A long tail would squeeze the rest into a few bars.
        high = tail = bulk
    if high - low <= 1e-9 * abs(high):
        low, high = low - max(abs(low), 1) / 2, high + max(abs(high), 1) / 2
    edges = np.linspace(low, high, int(np.clip(np.sqrt(len(values)), 6, 40)) + 1)
    raw = np.histogram(values.clip(low, high), edges)[0]
    weighted = np.histogram(assays.capped.clip(low, high), edges, weights=assays.weights)[0]
    return SampleHistogram(edges, 100 * raw / raw.sum(), 100 * weighted / weighted.sum(), tail)


def _probability_curve(values: np.ndarray, weights: np.ndarray) -> ProbabilityCurve:
    order, shares = np.argsort(values, kind="stable"), weights / weights.sum()
    scores = ndtri((np.cumsum(shares[order]) - shares[order] / 2).clip(1e-6, 1 - 1e-6))
    is_positive = values[order] > 0
    return ProbabilityCurve(values[order][is_positive], scores[is_positive])
