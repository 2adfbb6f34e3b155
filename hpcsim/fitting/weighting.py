"""The weights of one domain's samples in its histogram."""

from dataclasses import replace

import numpy as np

from hpcsim.analysis import declustering
from hpcsim.covariance.model import Covariance
from hpcsim.inputs.reading import Inputs
from hpcsim.job.schema import Treatment
from hpcsim.model.grades import SampleSet

FEW_SAMPLES = 30
_NOTABLE_SHIFT = 0.05


def weighted(
    inputs: Inputs,
    title: str,
    code: int,
    rules: Treatment,
    samples: SampleSet,
    covariance: Covariance | None,
) -> SampleSet:
    """With weights that sum to 1. Only kriging weights need the `covariance`."""
    grid, points, journal = inputs.grid, samples.points, inputs.journal
    if rules.weights is not None:
        weights = samples.weights / samples.weights.sum()
    elif rules.declustering == "nearest":
        weights = declustering.nearest_weights(points, grid, inputs.categories.possible(code).whole())
    elif rules.declustering == "kriging":
        assert covariance is not None
        weights = declustering.kriging_weights(
            points, grid, inputs.categories.possible(code).whole(), covariance
        )
    else:
        size = (
            rules.cell_size or declustering.automatic_size(points, grid.dimension)[: grid.dimension].tolist()
        )
        weights = declustering.cell_weights(points, grid.dimension, size)
        if rules.declustering == "cell":
            journal.note(f"{title}: declustered in cells of {' x '.join(f'{side:.4g}' for side in size)}")
        else:
            _warn_of_clusters(inputs, title, samples.values, weights)
            weights = np.full(
                len(samples), 1 / len(samples)
            )  # A place counts once, however many rows it has.
    if (effective := 1 / np.square(weights).sum()) < FEW_SAMPLES - 0.5:
        journal.warn(f"{title}: the histogram rests on the weight of {effective:.0f} samples.")
    return replace(samples, weights=weights)


def _warn_of_clusters(inputs: Inputs, title: str, values: np.ndarray, weights: np.ndarray) -> None:
    for column in values.T:
        known = np.isfinite(column)
        plain, declustered = column[known].mean(), np.average(column[known], weights=weights[known])
        if abs(declustered - plain) > _NOTABLE_SHIFT * np.abs(column[known]).mean():
            inputs.journal.warn(
                f"{title}: the samples are clustered, and declustering would move their mean "
                f'from {plain:.4g} to {declustered:.4g}. Set declustering = "cell".'
            )
            return
