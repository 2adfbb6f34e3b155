"""The work of one fold: a fit without its holes, and its predictions of them.

A case is one predicted quantity, of a sample or of a hole, beside its true value.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas

from hpcsim.errors import InputError
from hpcsim.fitting.kept import KeptFit
from hpcsim.fitting.model import fit_inputs
from hpcsim.inputs.reading import Inputs
from hpcsim.journal import Note, SilentJournal
from hpcsim.kriging.search import nearest
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team
from hpcsim.resource.variables import Values
from hpcsim.tools.validate.core import TrueSamples
from hpcsim.tools.validate.folds import Fold
from hpcsim.tools.validate.points import simulate_points

_TIE = 1e-5  # Values that differ by less than this share are equal but for rounding.


class FoldOutcome(NamedTuple):
    """One fold's cases, or the error that refused its fit, with the notes of that fit."""

    cases: pandas.DataFrame | InputError
    notes: list[Note]


def predict_fold(
    inputs: Inputs, core: TrueSamples, fold: Fold, team: Team, room: float, kept: KeptFit | None
) -> FoldOutcome | None:
    """Fit the job without the fold's holes, and predict them.

    All ranks of the `team` must call this. The first gets the outcome, and the others None.
    """
    journal, table = SilentJournal(), copy(inputs.table)
    assert table is not None
    table.journal = journal
    table.is_chosen, table.is_placed = table.is_chosen & fold.is_known, table.is_placed & fold.is_known
    own = replace(inputs, journal=journal, table=table)
    try:
        place = kept and kept.without(fold.is_known)
        if not (model := team.on_leader(lambda: place.model(journal)) if place else None):
            model = fit_inputs(inputs.job, lambda: own, journal, team, room)
            if place and team.leads:
                place.keep(model, journal)
        if not team.leads:
            return None
        is_exact = table.is_placed & table.sources.is_trusted & ~core.is_skipped
        cases = pandas.concat(_cases(model, core, fold.rows, is_exact), ignore_index=True)
    except InputError as error:
        return FoldOutcome(error, journal.entries) if team.leads else None
    return FoldOutcome(cases.assign(fold=fold.name), journal.entries)


def drawing_bytes(inputs: Inputs, core: TrueSamples, folds: list[Fold]) -> int:
    """Return about the most memory that any fold's realizations take."""
    own = max(len(fold.rows) for fold in folds) * (60 + 16 * len(core.variables))
    return inputs.job.simulation.realizations * (own + 20 * len(core.points))


def _cases(
    model: Model, core: TrueSamples, rows: np.ndarray, is_known: np.ndarray
) -> Iterator[pandas.DataFrame]:
    """Yield a row for each sample and hole, and again for each domain's share of them.

    The arrays here are [sample, column]. Their columns are the truth, the nearest sample, and the draws.
    """
    rows = rows[np.lexsort(core.points[rows].T)]  # Sums must not depend on the order of the file.
    codes, grades = simulate_points(model, core.points[rows], core.codes[rows])
    drawn, is_barren = Values(core.variables, grades.__getitem__), np.isin(codes, model.categories.barren)
    counts = [np.count_nonzero(codes == code, axis=1) for code in range(len(model.domains.names))]
    domains = np.array(model.domains.names, object)[np.argmax(counts, axis=0)]
    for name, assays in core.assays.items():
        draws = np.where(is_barren, 0, drawn[name])
        if not np.isfinite(draws).all() and (variable := core.variables[name]).formula:
            remedy = "Guard it, as in where(Cu > 0, Au / Cu, 0)."
            cause = f"{variable.formula} gives no number for some simulated grades"
            raise InputError(cause, remedy, *variable.origin)
        others = _nearest_rows(core, rows, is_known & np.isfinite(assays), not model.categories.is_drawn)
        if not (kept := np.isfinite(assays[rows]) & (others >= 0)).any():
            continue
        own, others = rows[kept], others[kept]
        labels = pandas.DataFrame({"hole": core.holes[own], "domain": domains[kept]})
        distances = pandas.Series(np.linalg.norm(core.points[own] - core.points[others], axis=1))
        labels["distance"] = distances.groupby(labels.hole).transform("median")
        graded, assayed = (
            np.column_stack([each[own], each[others], draws[kept]]) for each in (core.grades(name), assays)
        )
        for own_labels in (labels.assign(domain=""), labels)[: 1 + model.domains.is_named]:
            for cases in _quantities(own_labels, core.lengths[own], graded, assayed, core.cutoffs[name]):
                yield cases.assign(variable=name)


def _quantities(
    labels: pandas.DataFrame,
    lengths: np.ndarray,
    graded: np.ndarray,
    assayed: np.ndarray,
    cutoffs: list[float],
) -> Iterator[pandas.DataFrame]:
    """Yield the cases of samples, hole means, thickness and accumulation.

    Samples with the same `labels` add up to a hole. `graded` counts barren types as 0, and `assayed` has
    their assays. With no `cutoffs`, there is no thickness or accumulation.
    """
    groups = labels.groupby(["hole", "domain"], sort=False).ngroup().to_numpy()
    holes = labels.iloc[np.unique(groups, return_index=True)[1]]

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(holes), values.shape[1]))
        np.add.at(sums, groups, values * lengths[:, None])
        return sums

    lowest = min(cutoffs, default=0.0)
    yield _compared(labels, graded).assign(quantity="sample", cutoff=lowest)
    means = summed(graded) / summed(np.ones((len(lengths), 1)))
    yield _compared(holes, means).assign(quantity="hole_mean", cutoff=lowest)
    for cutoff in cutoffs:
        is_ore = assayed >= np.float32(cutoff)
        yield _compared(holes, summed(is_ore)).assign(quantity="thickness", cutoff=cutoff)
        yield _compared(holes, summed(is_ore * assayed)).assign(quantity="accumulation", cutoff=cutoff)


def _compared(labels: pandas.DataFrame, values: np.ndarray) -> pandas.DataFrame:
    """Return the `labels` with each case's true value, mean prediction, P10, P90 and nearest sample.

    The columns of `values` are the truth, the nearest sample, and then the realizations.
    """
    actual, draws = values[:, 0].astype(float), values[:, 2:].astype(float)
    low, high = np.percentile(draws, [10, 90], axis=1)
    return labels.assign(
        actual=actual,
        predicted=draws.mean(axis=1),
        p10=low,
        p90=high,
        held=chance_held(actual, draws),
        nearest=values[:, 1].astype(float),
    )


def chance_held(actual: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return the chance that each true value ranks between 10% and 90% of its `draws` [case, draw].

    Ties are broken at random, so the rank is uniform over those that the value shares with equal draws. A
    true value with the distribution of its draws is then in that range 80% of the time, with any ties and any
    number of draws.
    """
    slack, count = _TIE * np.abs(actual), draws.shape[1] + 1
    first = (draws < (actual - slack)[:, None]).sum(axis=1) / count
    last = ((draws <= (actual + slack)[:, None]).sum(axis=1) + 1) / count
    return (last.clip(0.1, 0.9) - first.clip(0.1, 0.9)) / (last - first)


def _nearest_rows(
    core: TrueSamples, rows: np.ndarray, is_known: np.ndarray, within_domains: bool
) -> np.ndarray:
    """Return the known row that is nearest to each of the `rows`, or -1 where there is none."""
    groups, found = core.codes if within_domains else np.zeros_like(core.codes), np.full(len(rows), -1)
    for group in np.unique(groups[rows]):
        known, is_own = np.flatnonzero(is_known & (groups == group)), groups[rows] == group
        if len(known):
            known = known[np.lexsort(core.points[known].T)]
            found[is_own] = known[nearest(core.points[known], core.points[rows[is_own]])[:, 0]]
    return found
