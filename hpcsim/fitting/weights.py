"""The weight of each sample in its domain's histogram: given by the job, or found by declustering."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.analysis.declustering import FEW_SAMPLES
from hpcsim.analysis.ground_weights import Volume, ground_weights
from hpcsim.covariance.model import Covariance
from hpcsim.errors import counted, rounded
from hpcsim.fitting.effects import error_of_mean, relative_change
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.samples import LENGTH
from hpcsim.job.schema import Treatment
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.methods.categories import Categories
from hpcsim.methods.categories.by_node import NodeDomains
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
    """Return the samples with weights that sum to 1.

    `guide` fits the variogram of the unweighted scores, which only `declustering = "kriging"` needs.
    """
    points, journal = samples.points, inputs.journal
    if rules.weights is not None:
        weights = samples.weights / samples.weights.sum()
    elif rules.declustering == "nearest":
        weights = declustering.nearest_weights(points, inputs.categories.possible(code))
    elif rules.declustering == "kriging":
        weights = declustering.kriging_weights(points, inputs.categories.possible(code), guide())
    else:
        weights = _weights_near_ground(inputs, title, code, rules, samples)
    if (effective := 1 / np.square(weights).sum()) < FEW_SAMPLES - 0.5:
        journal.warn(
            f"{title}: the histogram rests on the weight of {counted(round(effective), 'sample')}, "
            "so the mean grade is poorly known.",
            subject=title,
            affects=("grade", "metal"),
            effect=error_of_mean(samples.values, effective),
            remedy="Merge the domain with a similar one, give a reference distribution, or drill more holes.",
            topic="The histogram rests on few samples",
        )
    return replace(samples, weights=weights)


def in_histogram(rules: Treatment, samples: SampleSet) -> np.ndarray:
    """Return a mask of the samples that count in the histogram.

    Only those that declustering left out, for being far from the simulated ground, do not.
    """
    return (samples.weights > 0) | (rules.weights is not None)


def default_weights(
    categories: Categories,
    code: int,
    samples: SampleSet,
    chosen: np.ndarray,
    lengths: np.ndarray | None = None,
) -> np.ndarray:
    """Return the weights of `declustering = "auto"` for the `chosen` samples, and 0 for the others."""
    weights, own = np.zeros(len(samples)), samples.take(chosen)
    lengths = None if lengths is None else lengths[chosen]
    weights[chosen] = ground_weights(own.points, own.values, _volume(categories, code), lengths)
    return weights


def _lengths(inputs: Inputs, samples: SampleSet) -> np.ndarray | None:
    """Return the samples' lengths, or None if they have none.

    A column called length that the job simulates is a thickness, unless `samples.length` names it.
    """
    job, table = inputs.job, inputs.table
    assert table is not None
    names = [*job.variables, *(job.multivariate.members if job.multivariate else ())]
    columns = [*names, *(each.column for each in job.variables.values())]
    if table.section.length is None and LENGTH in (str(each).casefold() for each in columns):
        return None
    return table.lengths_of(samples)


def _volume(categories: Categories, code: int) -> Volume:
    """Return a category's own volume, which may be much less than the blocks in which it is possible."""
    if isinstance(categories, NodeDomains):
        nodes = categories.nodes
        return Volume(nodes.patterns.map((nodes.table == code).mean(axis=1).take))
    if not categories.is_drawn:
        return Volume(categories.possible(code))
    points, codes = categories.logged()
    search = SampleSearch(points, Neighbourhood(np.eye(3)))
    return Volume(categories.possible(code), lambda places: codes[search.find(places, 1)[:, 0]] == code)


def _weights_near_ground(
    inputs: Inputs, title: str, code: int, rules: Treatment, samples: SampleSet
) -> np.ndarray:
    """Return the weights for a declustering of "auto", "cell" or "none".

    It warns if clustered samples, or those far from the simulated ground, shift the mean.
    """
    dimension, points, values, journal = inputs.grid.dimension, samples.points, samples.values, inputs.journal
    is_near = declustering.near_ground(points, inputs.categories.possible(code))
    chosen = declustering.samples_to_decluster(is_near, values)
    far = f"{counted(int((~is_near).sum()), 'sample')} away from the simulated ground"
    left_out = "" if chosen.all() or rules.cell_size else f", with no weight for {far}"
    if rules.declustering == "auto":
        weights = default_weights(inputs.categories, code, samples, chosen, _lengths(inputs, samples))
        worth = f"{1 / np.square(weights).sum():,.0f} of equal weight"
        journal.note(f"{title}: declustered over the drilled ground, and worth {worth}{left_out}")
    elif rules.declustering == "none":
        weights = np.full(len(samples), 1 / len(samples))  # A place counts once, however many rows it has.
        if means := _shifted_means(
            values, weights, default_weights(inputs.categories, code, samples, chosen)
        ):
            cause = "the samples are clustered" + ("" if chosen.all() else f", with {far}")
            journal.warn(
                f"{title}: {cause}, and declustering would move their mean "
                f"from {rounded(means[0], 4)} to {rounded(means[1], 4)}.",
                subject=title,
                effect=relative_change(*means),
                remedy='Set declustering = "auto", which is the default.',
                topic="Clustered samples are not declustered",
            )
    else:
        if sides := rules.cell_size:
            weights = declustering.cell_weights(points, dimension, sides)
        else:
            weights, size = declustering.automatic_weights(points, dimension, chosen)
            sides = size[:dimension].tolist()
        journal.note(
            f"{title}: declustered in cells of {' x '.join(f'{rounded(s, 4)}' for s in sides)}{left_out}"
        )
    is_unsaid = rules.cell_size or chosen.all()
    if is_unsaid and is_near.any() and (means := _shifted_by_far(values, weights, is_near)):
        remedy = "Remove cell_size, and automatic cells leave such samples out."
        if chosen.all():
            remedy = "The others are too few for a histogram: check the grid, or give weights or a reference."
        journal.warn(
            f"{title}: the histogram has {far}, and a mean of {rounded(means[0], 4)}, "
            f"where the others have {rounded(means[1], 4)}.",
            subject=title,
            effect=relative_change(*means),
            remedy=remedy,
            topic="Samples away from the simulated ground shift its mean grade",
        )
    return weights


def _shifted_means(values: np.ndarray, weights: np.ndarray, others: np.ndarray) -> tuple[float, float] | None:
    """Return the means under both sets of weights, for the first variable that they shift notably.

    Return None if there is no such variable.
    """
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
    """Return the means with and without the samples that are far from the simulated ground.

    Return None unless they differ notably, and by more than chance among the near samples explains.
    """
    for column in values.T:
        near = column[is_near & np.isfinite(column)]
        means = _shifted_means(column[:, None], weights, weights * is_near) if len(near) >= 5 else None
        if means and abs(means[1] - means[0]) > 2 * near.std() / np.sqrt(len(near)):
            return means
    return None
