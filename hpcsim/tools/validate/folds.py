"""The folds of a validation: which holes are left out together, and which others predict them."""

import re
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError, counted, option
from hpcsim.inputs.reading import Inputs
from hpcsim.tools.validate.core import TrueSamples

USUAL_FOLDS, _LEAST_HOLES, _MOST_CAMPAIGNS = 5, 5, 50


class Fold(NamedTuple):
    """The rows of the samples that are left out together, and the rows that the fit may use."""

    name: str  # As in "fold 2" or "campaign 2019".
    is_known: np.ndarray  # [row]: whether the fit may use it
    rows: np.ndarray  # The rows that are predicted.


def random_folds(inputs: Inputs, core: TrueSamples, count: int) -> list[Fold]:
    """Split the holes into `count` folds, in a random order that depends only on the seed and their names."""
    holes = sorted(_tested_holes(inputs, core), key=lambda name: inputs.job.ensemble.key("folds", name))
    if count > len(holes):
        cause = f"there are more folds than holes to leave out: {count:,} and {len(holes):,}"
        raise InputError(cause, f"Ask for at most {len(holes):,}.", place=option("folds"))
    inputs.journal.note(f"{counted(len(holes), 'hole')} are left out in {count:,} folds")
    dealt = {name: turn % count for turn, name in enumerate(holes)}
    folds = np.array([dealt.get(name, -1) for name in core.holes])
    return [
        Fold(f"fold {n + 1}", folds != n, np.flatnonzero(core.is_tested & (folds == n))) for n in range(count)
    ]


def campaign_folds(inputs: Inputs, core: TrueSamples, column: str) -> list[Fold]:
    """Return a fold for each campaign after the first, to be predicted from the earlier ones.

    A hole belongs to the earliest campaign that its rows name in `column`.
    """
    assert inputs.table is not None
    table, journal = inputs.table, inputs.journal
    _tested_holes(inputs, core)
    try:
        labels = table.table.labels(column, missing=table.section.missing)
    except InputError as error:
        raise InputError(error.cause, error.remedy, error.file, option("by")) from None
    names = _in_order(set(labels[table.is_placed]) - {""})
    if not 2 <= len(names) <= _MOST_CAMPAIGNS:
        cause = f"column {column!r} must name 2 to {_MOST_CAMPAIGNS} campaigns, and names {len(names):,}"
        raise InputError(cause, "Give a column such as the year of drilling.", table.file, option("by"))
    journal.note(f"The campaigns are taken in this order: {', '.join(names)}")
    turns = np.full(len(labels), len(names))
    for turn, name in reversed([*enumerate(names)]):
        is_own = table.is_placed & (labels == name)
        turns[is_own | np.isin(core.holes.astype(str), [*set(core.holes[is_own]) - {""}])] = turn
    if undated := np.count_nonzero(table.is_placed & (turns == len(names))):
        journal.warn(
            f"Neither used nor tested, for having no campaign: {counted(undated, 'sample')}.",
            affects=(),
            remedy=f"Fill in column {column!r} for them.",
        )
    folds = [
        Fold(f"campaign {name}", turns < turn, rows)
        for turn, name in enumerate(names)
        if turn and len(rows := np.flatnonzero(core.is_tested & (turns == turn)))
    ]
    if not folds:
        cause = f"no hole that can be tested comes after the first campaign of column {column!r}"
        raise InputError(cause, "Give a column that has one value for each hole.", table.file, option("by"))
    return folds


def _tested_holes(inputs: Inputs, core: TrueSamples) -> set[str]:
    """Return the names of the holes that can be tested, and refuse too few."""
    if len(holes := set(core.holes[core.is_tested])) < _LEAST_HOLES:
        cause = f"too few holes have samples in the simulated ground: {len(holes)}"
        cause += f", and at least {_LEAST_HOLES} are needed"
        raise inputs.job.refuse(("samples", "hole"), cause, "Check this column, and the grid's position.")
    return holes


def _in_order(names: set[str]) -> list[str]:
    """Sort numbers by value, and texts alphabetically with their numbers by value: phase 2, phase 10."""
    try:
        return sorted(sorted(names), key=float)
    except ValueError:
        return sorted(
            sorted(names), key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(30), name.casefold())
        )
