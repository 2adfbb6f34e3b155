"""The bias, coverage and interval score of a validation's predictions, pooled and broken down."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas

from hpcsim.errors import rounded

QUANTITIES = {
    "sample": "Samples",
    "hole_mean": "Hole means",
    "thickness": "Thickness",
    "accumulation": "Accumulation",
}


class CaseScores(NamedTuple):
    """The bias, coverage and errors of a group of cases. Standard errors take the holes as independent."""

    count: int  # type: ignore[assignment]
    bias: float  # Predicted over actual, less 1.
    coverage: float  # The share of the truths that P10-P90 holds.
    score: float  # The interval score.
    cutoff: float
    holes: int
    bias_error: float
    coverage_error: float
    actual: float  # The mean of the true values.
    predicted: float
    rmse: float
    nearest_bias: float
    nearest_rmse: float

    @classmethod
    def of(cls, cases: pandas.DataFrame) -> "CaseScores":
        actual, predicted, low, high, held, nearest = (
            cases[name].to_numpy() for name in ("actual", "predicted", "p10", "p90", "held", "nearest")
        )
        holes = pandas.factorize(cases.hole)[0]
        ratio, bias_error = _ratio(predicted, actual, holes)
        coverage, coverage_error = _ratio(held, np.ones(len(held)), holes)
        return cls(
            count=len(cases),
            bias=ratio - 1,
            coverage=coverage,
            score=float(np.mean(high - low + 10 * np.abs(actual - actual.clip(low, high)))),
            cutoff=float(cases.cutoff.iloc[0])
            if cases.quantity.iloc[0] in ("thickness", "accumulation")
            else np.nan,
            holes=int(holes.max()) + 1,
            bias_error=bias_error,
            coverage_error=coverage_error,
            actual=float(actual.mean()),
            predicted=float(predicted.mean()),
            rmse=float(np.sqrt(np.mean((predicted - actual) ** 2))),
            nearest_bias=_ratio(nearest, actual, holes)[0] - 1,
            nearest_rmse=float(np.sqrt(np.mean((nearest - actual) ** 2))),
        )


def _ratio(above: np.ndarray, below: np.ndarray, holes: np.ndarray) -> tuple[float, float]:
    """Return the ratio of two sums, and its standard error over independent `holes`."""
    if not (total := below.sum()):
        return np.nan, np.nan
    ratio = above.sum() / total
    misses = np.bincount(holes, above - ratio * below)
    variance = np.square(misses).sum() * len(misses) / (len(misses) - 1) if len(misses) > 1 else np.nan
    return float(ratio), float(np.sqrt(variance) / abs(total))


def at_lowest_cutoff(cases: pandas.DataFrame) -> pandas.DataFrame:
    """Return the cases at each variable's lowest cutoff."""
    return cases[cases.cutoff == cases.groupby("variable").cutoff.transform("min")]


def pooled(cases: pandas.DataFrame) -> pandas.DataFrame:
    """Return the table of validation.csv, with a row for each variable and quantity."""
    whole = at_lowest_cutoff(cases[cases.domain == ""])
    groups = whole.groupby(["variable", "quantity"], sort=False)
    rows = [(*key, *CaseScores.of(own)) for key, own in groups]
    return pandas.DataFrame(rows, columns=["variable", "quantity", *CaseScores._fields])


def broken_down(cases: pandas.DataFrame, has_campaigns: bool) -> pandas.DataFrame:
    """Return the table of breakdown.csv: by domain, distance, cutoff and any campaign."""
    rows = [
        (name, quantity, by, group, *CaseScores.of(own))
        for name, of_variable in cases.groupby("variable", sort=False)
        for by, group, some in _groups(of_variable, has_campaigns)
        for quantity, own in some.groupby("quantity", sort=False)
    ]
    return pandas.DataFrame(rows, columns=["variable", "quantity", "by", "group", *CaseScores._fields])


def _groups(cases: pandas.DataFrame, has_campaigns: bool) -> Iterator[tuple[str, str, pandas.DataFrame]]:
    """Yield what one variable's cases are grouped by, each group's name, and its cases."""
    lowest = at_lowest_cutoff(cases)
    whole = lowest[lowest.domain == ""]
    for name, own in lowest[lowest.domain != ""].groupby("domain"):
        yield "domain", str(name), own
    edges = np.quantile(whole.distance[whole.quantity == "hole_mean"], [1 / 3, 2 / 3])
    for _, own in whole.groupby(np.searchsorted(edges, whole.distance)):
        ends = dict.fromkeys(rounded(each, 3) for each in (own.distance.min(), own.distance.max()))
        yield "distance", " to ".join(ends), own
    for cutoff, own in cases[
        (cases.domain == "") & cases.quantity.isin(["thickness", "accumulation"])
    ].groupby("cutoff"):
        yield "cutoff", rounded(cutoff), own
    for name, own in whole.groupby("fold", sort=False) if has_campaigns else ():
        yield "campaign", str(name).removeprefix("campaign "), own


def percent(share: float, sign: str = "") -> str:
    """Write a share as a percentage, with `sign` "+" for a bias. A dash stands for NaN."""
    return f"{round(share, 2) + 0.0:{sign}.0%}" if np.isfinite(share) else "-"


def terminal_lines(table: pandas.DataFrame) -> list[str]:
    """Lay out the pooled table in a few columns of text."""
    shown = {
        "Count": table["count"].map("{:,}".format),
        "In P10-P90": table.coverage.map(percent) + " +/- " + table.coverage_error.map(percent),
        "Bias": table.bias.map(lambda each: percent(each, "+")) + " +/- " + table.bias_error.map(percent),
        "Nearest neighbour's": table.nearest_bias.map(lambda each: percent(each, "+")),
    }
    at = table.cutoff.map(lambda each: f" at {rounded(each)}" if np.isfinite(each) else "")
    titles = table.variable + ", " + table.quantity.map(QUANTITIES).str.lower() + at
    return pandas.DataFrame(shown).set_axis(titles).to_string(col_space=14).splitlines()
