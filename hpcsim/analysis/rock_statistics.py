"""The proportions, contacts and indicator variograms of rock types, in the samples and in realizations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hpcsim.analysis.category_pairs import contact_shares, indicator_variograms, lag_classes, neighbours
from hpcsim.geometry.grid import Grid


@dataclass(frozen=True, eq=False)
class Proportions:
    """The share of each rock type in the samples, the deterministic model and each realization.

    The check `proportions` judges these.
    """

    names: tuple[str, ...]
    samples: np.ndarray  # [type], declustered
    model: np.ndarray  # [type], in the deterministic model
    simulated: np.ndarray  # [realization, type]


@dataclass(frozen=True, eq=False)
class Contacts:
    """The share of the pairs of neighbouring samples that join each two rock types, logged and simulated.

    The check `contacts` judges these.
    """

    pairs: int  # The number of pairs of neighbours.
    samples: np.ndarray  # [type, type]
    simulated: np.ndarray  # [realization, type, type]


@dataclass(frozen=True, eq=False)
class Indicators:
    """The rock types' indicator variograms along one direction, in the samples and in each realization.

    The check `indicator_variogram` judges these.
    """

    direction: str
    lags: np.ndarray
    samples: np.ndarray  # [type, lag]
    simulated: np.ndarray  # [realization, type, lag]


def sample_statistics(
    names: Sequence[str], grid: Grid, points: np.ndarray, codes: np.ndarray
) -> tuple[Contacts, list[Indicators]]:
    """Return the samples' contacts and indicator variograms, with no realizations beside them."""
    pairs, types, curves = neighbours(points), len(names), []
    for direction, group in groupby(lag_classes(points, grid), lambda each: each.direction):
        lags, values = zip(
            *((each.lag, indicator_variograms(codes[each.pairs], types)) for each in group), strict=True
        )
        curves.append(
            Indicators(direction, np.array(lags), np.transpose(values), np.zeros((0, types, len(lags))))
        )
    shares = contact_shares(codes[pairs], types)
    return Contacts(pairs.shape[1], shares, np.zeros((0, types, types))), curves
