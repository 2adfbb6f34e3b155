"""The verdict of a validation on whether the model's P10-P90 ranges can be believed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas

from hpcsim.errors import counted, rounded
from hpcsim.tools.validate.scores import QUANTITIES, percent

LEAST_HOLES, LEAST_REALIZATIONS = 20, 10  # With fewer, a study that shows no fault is not cleared.
COVERAGE_SLACK, BIAS_SLACK = 0.04, 0.05  # Beyond two standard errors.
_MOST_BIAS_ERROR = 0.25  # With a larger standard error, a bias of a half would often go unseen.
_WORSE = 1.1  # An error of this many times the nearest neighbour's shows a model that misleads.
_ADVICE = {
    "narrow": "Ranges are too narrow where the variogram claims more continuity than the ground has. Check "
    "its nugget, ranges and directions, and whether a domain mixes unlike rocks.",
    "wide": "Ranges are too wide where the model misses structure that the holes show. Check the variogram's "
    "nugget and directions, and whether ore and waste need domains or rock types of their own.",
    "bias": "A bias comes from ground that is given the wrong rock or histogram. Check that the waste has a "
    "type or a domain, and check the declustering.",
    "worse": "A model that loses to the nearest neighbour has the wrong anisotropy, or the wrong domains.",
}


class Verdict(NamedTuple):
    """The answer to whether the ranges can be believed, with the faults that were found and the advice."""

    is_believed: bool | None  # None if there is too little to judge by.
    text: str
    findings: list[str]
    advice: list[str]
    faults: set[tuple[str, str, str]]  # The variable, quantity and kind of each finding.


def judge(table: pandas.DataFrame, realizations: int) -> Verdict:
    """Return the verdict on the pooled table. A figure is a fault only if chance cannot explain it."""
    found = {
        (row.variable, row.quantity, kind): f"{row.variable}, {QUANTITIES[row.quantity].lower()}: {text}."
        for row in table.itertuples()
        for kind, text in _faults(row, realizations)
    }
    kinds = {kind for _, _, kind in found}
    if found:
        advice = [text for kind, text in _ADVICE.items() if kind in kinds]
        return Verdict(False, _negative_verdict(kinds), [*found.values()], advice, {*found})
    holes = int(table.holes.max())
    if lack := _why_inconclusive(table, realizations):
        return Verdict(
            None, f"It cannot be told whether these ranges can be believed: {lack}.", [], [], set()
        )
    held = " to ".join(dict.fromkeys(map(percent, (table.coverage.min(), table.coverage.max()))))
    text = (
        f"Yes, these ranges can be believed. At {counted(holes, 'left-out hole')}, P10-P90 holds {held} of "
        "the truths where it should hold 80%, and no bias stands out from chance."
    )
    return Verdict(True, text, [], [], set())


def _faults(row: Any, realizations: int) -> Iterator[tuple[str, str]]:
    """Yield the kind and the words of each fault in one row of the table."""
    if row.holes < 2:
        return
    # A few holes that all agree would have no spread, so a small study's error is at least that of a count.
    error = row.coverage_error if row.holes >= LEAST_HOLES else max(row.coverage_error, 0.4 / row.holes**0.5)
    if abs(row.coverage - 0.8) > COVERAGE_SLACK + 2 * error:
        kind = "narrow" if row.coverage < 0.8 else "wide"
        yield kind, f"P10-P90 holds {percent(row.coverage)} of the truths, not 80%, so it is too {kind}"
    if abs(row.bias) > BIAS_SLACK + 2 * row.bias_error:
        means = f"{rounded(row.predicted, 3)} is predicted on average, and {rounded(row.actual, 3)} is found"
        yield "bias", f"{means} ({percent(row.bias, '+')})"
    # The mean of a few realizations has an error of its own.
    limit = _WORSE * row.nearest_rmse * np.sqrt(1 + 1 / realizations)
    if row.quantity == "sample" and row.holes >= LEAST_HOLES and row.rmse > limit > 0:
        yield "worse", f"the error is {rounded(row.rmse / row.nearest_rmse, 2)} times the nearest neighbour's"


def _negative_verdict(kinds: set[str]) -> str:
    """Return the verdict's sentence for a study that has these `kinds` of fault."""
    reasons = {
        "bias": "the predictions are biased",
        "narrow": "some ranges are too narrow",
        "wide": "some ranges are too wide",
        "worse": "the nearest sample predicts better",
    }
    *others, last = (text for kind, text in reasons.items() if kind in kinds)
    listed = f"{', '.join(others)} and {last}" if others else last
    return f"No, these ranges cannot be believed as they stand. At left-out holes, {listed}."


def _why_inconclusive(table: pandas.DataFrame, realizations: int) -> str | None:
    """Return why there is too little evidence to clear a study that shows no fault, or None."""
    if realizations < LEAST_REALIZATIONS:
        return f"it takes {LEAST_REALIZATIONS} realizations, and the job has {realizations}"
    if (holes := int(table.holes.min())) < LEAST_HOLES:
        return f"no fault shows, but it takes {LEAST_HOLES} holes, and {holes} could be tested"
    unsure = table[(table.bias_error > _MOST_BIAS_ERROR) & (table.quantity == "accumulation")]
    if len(unsure):
        name, error = unsure.variable.iloc[0], percent(unsure.bias_error.iloc[0])
        return f"no fault shows, but the bias of {name}'s accumulation has a standard error of {error}"
    return None
