"""Trials of top caps on a variable, which show how much metal each would cut."""

import numpy as np

from hpcsim.exploration.assays import Assays
from hpcsim.exploration.findings import CapTrials, Table
from hpcsim.exploration.statistics import quantiles, summary

_CAP_LEVELS = (0.95, 0.98, 0.99, 0.995, 0.999)


def cap_trials(assays: Assays) -> CapTrials:
    """Return the metal that caps would cut, as a table of the usual caps and as a curve.

    The curve runs to the highest value from P90, or from the job's cap if that is lower.
    """
    values, weights = assays.weighed
    lowest = min(quantiles(values, weights, [0.9])[0], assays.cap or np.inf)
    caps = np.linspace(lowest, values.max(), 200) if lowest <= 0 else np.geomspace(lowest, values.max(), 200)
    return CapTrials(cap_table(assays), caps, metal_cut(values, weights, caps))


def metal_cut(values: np.ndarray, weights: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """Return the share of the metal that lies above each cap."""
    return np.array([weights @ (values - cap).clip(0) for cap in caps]) / (weights @ values)


def cap_table(assays: Assays) -> Table:
    """Return a table of the samples and metal cut, the mean and the CV, for the usual caps and the job's."""
    raw, weights = assays.raw, assays.weights
    levels = zip(_CAP_LEVELS, quantiles(*assays.weighed, [*_CAP_LEVELS]), strict=True)
    trials = {"No cap": (np.nan, raw)}
    for level, cap in reversed([*levels]):
        if (cap := float(f"{cap:.3g}")) < assays.weighed[0].max() and cap > 0:
            trials[f"P{100 * level:g}"] = cap, np.minimum(raw, cap)
    if assays.cap is not None:
        trials["The job's cap"] = assays.cap, assays.capped
    table = {}
    for name, (cap, values) in trials.items():
        statistics = summary(values, weights)
        table[name] = {
            "Cap": cap,
            "Samples cut": np.count_nonzero(values < raw),
            "Metal cut (%)": round(100 * (1 - weights @ values / (weights @ raw)), 2),
            "Mean": statistics["Mean"],
            "CV": statistics["CV"],
        }
    return table
