"""The fit of the trend that a variable's `trend` key asks for, as a step of its transform."""

from collections.abc import Sequence

import numpy as np

from hpcsim.analysis import trends
from hpcsim.analysis.category_scores import effective_samples
from hpcsim.analysis.declustering import probe_points
from hpcsim.errors import rounded
from hpcsim.fitting.effects import ZONED_BIAS, relative_change
from hpcsim.fitting.surroundings import spread_out
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.lattices import Lattice
from hpcsim.inputs.block_values import domain_values
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import TrendKey, TrendSection
from hpcsim.model.grades import SampleSet
from hpcsim.transforms.normal_score import tied_scores
from hpcsim.transforms.trend import Detrending, Trend

_LEAST_HOLES, _MOST_GIVEN = 10, 0.8
_LEAST_REACH = 0.5  # The trend's deviation on left-out holes, over that at the holes that shaped it.
_PROBES, _ZONES = 4000, 5  # The blocks at which a trend is looked at, and the zones that it parts them into.
_NOTABLE_CHANGE = 0.05  # A trend that is passed over gets a warning if it moves the mean by more.
_LONG_RANGE = 0.25  # A variogram may stand for a trend if its range is this share of the samples' extent.


def detrending(
    inputs: Inputs,
    code: int,
    keys: Sequence[tuple[str, TrendKey | None]],
    samples: SampleSet,
    scores: np.ndarray,
) -> Detrending | None:
    """Return the step that removes the trends from the `scores` [sample, column], or None if none has one.

    `keys` give each column's name and `trend` key. A key of None acts as "auto", but with no warning if there
    are too few holes.
    """
    if all(key == "none" for _, key in keys):
        return None
    origin = _origin(inputs)
    folds, found = samples.folds(origin), []
    for (name, key), column in zip(keys, scores.T, strict=True):
        scored = trends.TrendSamples(inputs.grid, samples.points, column, samples.weights, folds)
        found.append(None if key == "none" else _trend(inputs, code, name, key, samples, scored))
    return Detrending(tuple(found), origin) if any(found) else None


def warn_of_lost_trend(
    inputs: Inputs, code: int, name: str, samples: SampleSet, scores: np.ndarray, reach: float
) -> None:
    """Warn of a trend in the `scores` that would have been removed if the job gave no variogram.

    It is a note if the given variograms `reach` far enough to stand for the trend, and the trend hardly moves
    the mean of the `samples`' values over the domain's blocks.
    """
    is_outside = (inputs.grid.block_of(samples.points) < 0).all()  # That has its own warning.
    if is_outside or _count_holes(samples.take(samples.weights > 0)) < _LEAST_HOLES:
        return
    folds = samples.folds(_origin(inputs))
    scored = trends.TrendSamples(inputs.grid, samples.points, scores, samples.weights, folds)
    radii, share = trends.choose_trend(scored)
    if share < trends.LEAST_SHARE:
        return
    (surface, what), title = _surface(scored, radii), inputs.domains.title(name, code)
    text = (
        f"{title}: {what} explains {share:.0%} of the scores' variance on left-out holes, but a given "
        "variogram turns the automatic trend off"
    )
    remedy = (
        'Set trend = "auto" for this grade, and give the variogram of its residuals. '
        'To keep the model as it is, set trend = "none".'
    )
    effect = _change_in_mean(trends.bare_trend(*surface), samples, inputs.categories.likely(code))
    if reach < _LONG_RANGE * np.ptp(samples.points, axis=0).max():
        effect = max(effect, ZONED_BIAS)
    if effect < _NOTABLE_CHANGE:
        inputs.journal.note(f"{text}. {remedy}")
        return
    inputs.journal.warn(
        f"{text}. So rich and poor zones are blurred, and ground between the holes can get too much metal.",
        subject=title,
        affects=("grade", "metal"),
        effect=effect,
        remedy=remedy,
        topic="A given variogram turns off a strong trend",
    )


def _change_in_mean(trend: Trend, samples: SampleSet, blocks: BlockField) -> float:
    """Return the change in the mean if each zone of the `trend` counts by its share of the `blocks`."""
    if not blocks.count:
        return 0.0
    changes, levels, probed = [0.0], trend.at(samples.points), trend.at(probe_points(blocks, _PROBES))
    for values in samples.values.T:
        if (own := np.isfinite(values) & (samples.weights > 0)).any():
            edges = np.quantile(levels[own], np.arange(1, _ZONES) / _ZONES)
            zones, weights = edges.searchsorted(levels[own]), samples.weights[own]
            ground = np.bincount(edges.searchsorted(probed), minlength=_ZONES)
            zoned = weights * ground[zones] / np.bincount(zones, weights)[zones]
            if zoned.any():
                means = (np.average(values[own], weights=each) for each in (weights, zoned))
                changes.append(relative_change(*means))
    return max(changes)


def _origin(inputs: Inputs) -> np.ndarray:
    """Return the point from which the samples' places are measured, to deal their holes into folds."""
    return np.array([*inputs.grid.origin[:2], 0.0])


def _surface(scored: trends.TrendSamples, radii: np.ndarray | None) -> tuple[tuple[Lattice, np.ndarray], str]:
    """Return the moving mean with these `radii`, or with None a quadratic, and its name in a message."""
    if radii is None:
        return scored.quadratic, "a quadratic trend"
    return scored.smoothed(radii), f"a trend with radii = {radii[: scored.grid.dimension].tolist()}"


def _trend(
    inputs: Inputs,
    code: int,
    name: str,
    key: TrendKey | None,
    samples: SampleSet,
    scored: trends.TrendSamples,
) -> Trend | None:
    """Return the trend of one column of scores, or None if the samples support none. Log which it is."""
    journal, title, is_weighed = inputs.journal, inputs.domains.title(name, code), samples.weights > 0
    if (count := _count_holes(samples.take(is_weighed))) < _LEAST_HOLES:
        if key:
            journal.warn(
                f"{title}: a trend needs {_LEAST_HOLES} holes, and there are {count}, so none is removed.",
                subject=title,
                affects=(),
                remedy='Set trend = "none" for this domain.',
                topic="There are too few holes for the trend that the job asks for",
            )
        return None
    section = key if isinstance(key, TrendSection) else None
    if section and section.file:
        assert section.column is not None
        mask, (given,) = domain_values(inputs, section, [section.column], code, "trend")
        if not np.ptp(given):
            journal.warn(
                f"{title}: {section.file.name} has the one value {rounded(given[0])}, "
                "so no trend is removed.",
                subject=title,
                affects=(),
                remedy="Check trend.file and trend.column.",
                topic="The file of the trend has one value only",
            )
            return None
        lattice, scores = spread_out(mask, tied_scores(given).astype(np.float32))
        values, what = scores[None], f"the trend of {section.file.name}"
    else:
        radii = (
            np.array((*section.radii, 1.0)[:3])
            if section and section.radii
            else trends.choose_trend(scored).radii
        )
        (lattice, values), what = _surface(scored, radii)
    trend = trends.bare_trend(lattice, values)
    levels, own = trend.at(samples.points, scored.folds), trend.at(samples.points)
    # The law of the scores would be fitted to a narrow range of the trend, and then used far beyond it.
    if section and levels[is_weighed].std() < _LEAST_REACH * own[is_weighed].std():
        journal.warn(
            f"{title}: {what} hardly reaches from one hole to the next, so none is removed.",
            subject=title,
            affects=(),
            remedy='Give trend.radii of several drill spacings, or trend = "auto".',
            topic="The trend's radii are too short to reach from hole to hole",
        )
        return None
    share = max(scored.explained(levels), scored.explained(-levels) if section and section.file else 0)
    where = " on left-out holes" if len(values) > 1 else ""
    finding = f"{title}: {what} explains {share:.0%} of the scores' variance{where}"
    if not section and share < trends.LEAST_SHARE:
        journal.note(f"{finding}. That is under {trends.LEAST_SHARE:.0%}, so none is removed")
        return None
    if len(values) == 1 and share > _MOST_GIVEN:
        journal.warn(
            f"{finding}. If it was estimated from these samples, the realizations will vary too little.",
            subject=title,
            affects=("range",),
            effect=1 - np.sqrt(max(1 - share, 0)),  # The spread that the trend takes from the residuals.
            remedy='Give a trend.file that was not estimated from these samples, or trend = "auto".',
            topic="The given trend follows the samples very closely",
        )
    else:
        journal.note(f"{finding}, and is removed")
    return trends.fit_trend(scored, lattice, values, effective_samples(samples.hole_numbers[is_weighed]))


def _count_holes(samples: SampleSet) -> int:
    """Return the number of holes. Samples that name none are one hole where they share an x and a y."""
    is_named = samples.holes != ""
    return len({*samples.holes[is_named]}) + len(np.unique(samples.points[~is_named, :2], axis=0))
