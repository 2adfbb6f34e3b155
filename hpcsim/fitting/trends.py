"""From a variable's `trend` key to a step of its transform."""

from collections.abc import Sequence

import numpy as np

from hpcsim.analysis import trends
from hpcsim.analysis.category_scores import effective_samples
from hpcsim.fitting.block_values import domain_values
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import TrendKey, TrendSection
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.normal_score import tied_scores
from hpcsim.transforms.trend import Detrending, Trend

_LEAST_HOLES, _MOST_GIVEN = 10, 0.8


def detrending(
    inputs: Inputs, code: int, keys: Sequence[tuple[str, TrendKey]], samples: SampleSet, scores: np.ndarray
) -> Detrending | None:
    """`keys` have a name and a `trend` for each column of the `scores`."""
    if all(key == "none" for _, key in keys):
        return None
    folds, found = samples.folds, []
    for (name, key), column in zip(keys, scores.T, strict=True):
        scored = trends.Scored(inputs.grid, samples.points, column, samples.weights, folds)
        found.append(None if key == "none" else _trend(inputs, code, name, key, samples, scored))
    return Detrending(tuple(found)) if any(found) else None


def _trend(
    inputs: Inputs, code: int, name: str, key: TrendKey, samples: SampleSet, scored: trends.Scored
) -> Trend | None:
    journal, title, holes = (
        inputs.journal,
        inputs.domains.title(name, code),
        samples.hole_numbers[samples.weights > 0],
    )
    if (count := len(np.unique(holes))) < _LEAST_HOLES:
        journal.warn(
            f"{title}: a trend needs {_LEAST_HOLES} holes, and there are {count}, so none is removed."
        )
        return None
    section = key if isinstance(key, TrendSection) else None
    if section and section.file:
        assert section.column is not None
        lattice, values = domain_values(inputs, section, [section.column], code, "trend")
        values, what = (
            tied_scores(values.ravel()).reshape(values.shape).astype(np.float32),
            f"the trend of {section.file.name}",
        )
    else:
        radii = (
            np.array((*section.radii, 1.0)[:3])
            if section and section.radii
            else trends.choose_radii(scored).radii
        )
        lattice, values = scored.smoothed(radii)
        what = f"a trend with radii = {radii[: inputs.grid.dimension].tolist()}"
    trend = trends.fit_trend(scored, lattice, values, effective_samples(holes))
    levels = trend.at(samples.points, scored.folds)
    share = max(scored.explained(levels), scored.explained(-levels) if section and section.file else 0)
    where = " on left-out holes" if len(values) > 1 else ""
    finding = f"{title}: {what} explains {share:.0%} of the scores' variance{where}"
    if not section and share < trends.LEAST_SHARE:
        journal.note(f"{finding}. That is under {trends.LEAST_SHARE:.0%}, so none is removed")
        return None
    if len(values) == 1 and share > _MOST_GIVEN:
        journal.warn(
            f"{finding}. If it was estimated from these samples, the realizations will vary too little."
        )
    else:
        journal.note(f"{finding}, and is removed")
    return trend
