"""What each sample counts for in its domain's histogram."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.declustering import FEW_SAMPLES
from hpcsim.covariance.model import Covariance
from hpcsim.errors import counted
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Treatment
from hpcsim.model.grades import SampleSet

_NOTABLE_SHIFT = 0.05


def weighted(
    inputs: Inputs,
    title: str,
    code: int,
    rules: Treatment,
    samples: SampleSet,
    guide: Callable[[], Covariance],
) -> SampleSet:
    """With weights that sum to 1. `guide` fits the variogram of the unweighted scores, if that is needed."""
    points, journal = samples.points, inputs.journal
    if rules.weights is not None:
        weights = samples.weights / samples.weights.sum()
    elif rules.declustering == "nearest":
        weights = declustering.nearest_weights(points, inputs.categories.possible(code))
    elif rules.declustering == "kriging":
        weights = declustering.kriging_weights(points, inputs.categories.possible(code), guide())
    else:
        weights = _cell_or_equal_weights(inputs, title, code, rules, samples)
    if (effective := 1 / np.square(weights).sum()) < FEW_SAMPLES - 0.5:
        journal.warn(f"{title}: the histogram rests on the weight of {counted(round(effective), 'sample')}.")
    return replace(samples, weights=weights)


def in_histogram(rules: Treatment, samples: SampleSet) -> np.ndarray:
    """All but the samples that automatic cells leave out. The transform of the others scores those."""
    return (samples.weights > 0) | (rules.weights is not None)


def _cell_or_equal_weights(
    inputs: Inputs, title: str, code: int, rules: Treatment, samples: SampleSet
) -> np.ndarray:
    grid, points, values, journal = inputs.grid, samples.points, samples.values, inputs.journal
    is_near = declustering.near_ground(points, inputs.categories.possible(code))
    chosen = declustering.bearing(is_near, values)
    automatic, size = declustering.automatic_weights(points, grid.dimension, chosen)
    far = f"{counted(int((~is_near).sum()), 'sample')} away from the simulated ground"
    if rules.declustering == "none":
        weights = np.full(len(samples), 1 / len(samples))  # A place counts once, however many rows it has.
        if means := _shifted_means(values, weights, automatic):
            cause = "the samples are clustered" + ("" if chosen.all() else f", with {far}")
            journal.warn(
                f"{title}: {cause}, and declustering would move their mean "
                f'from {means[0]:.4g} to {means[1]:.4g}. Set declustering = "cell".'
            )
    else:
        sides = rules.cell_size or size[: grid.dimension].tolist()
        weights = declustering.cell_weights(points, grid.dimension, sides) if rules.cell_size else automatic
        left_out = "" if weights.all() else f", with no weight for {far}"
        journal.note(f"{title}: declustered in cells of {' x '.join(f'{s:.4g}' for s in sides)}{left_out}")
    is_unsaid = rules.cell_size or chosen.all()
    if is_unsaid and is_near.any() and (means := _shifted_by_far(values, weights, is_near)):
        remedy = "Remove cell_size, and automatic cells leave such samples out."
        if chosen.all():
            remedy = "Those are too few for a histogram: check the grid, or give weights or a reference."
        journal.warn(
            f"{title}: the histogram has {far}, and a mean of {means[0]:.4g}, "
            f"where the others have {means[1]:.4g}. {remedy}"
        )
    return weights


def _shifted_means(values: np.ndarray, weights: np.ndarray, others: np.ndarray) -> tuple[float, float] | None:
    """The means under both weights, of the first variable in which they differ notably."""
    for column in values.T:
        known = np.isfinite(column)
        if others[known].any():
            before, after = (np.average(column[known], weights=each[known]) for each in (weights, others))
            if abs(after - before) > _NOTABLE_SHIFT * np.abs(column[known]).mean():
                return before, after
    return None


def _shifted_by_far(
    values: np.ndarray, weights: np.ndarray, is_near: np.ndarray
) -> tuple[float, float] | None:
    """The means with and without the far samples, where chance among the near ones is no excuse."""
    for column in values.T:
        near = column[is_near & np.isfinite(column)]
        means = _shifted_means(column[:, None], weights, weights * is_near) if len(near) >= 5 else None
        if means and abs(means[1] - means[0]) > 2 * near.std() / np.sqrt(len(near)):
            return means
    return None
