"""What the fits of rock types start from."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.job.schema import Geology, Job
from hpcsim.journal import Journal
from hpcsim.kriging.search import shape_keys
from hpcsim.parallel.halo import Share


@dataclass(frozen=True, eq=False)
class Ground:
    job: Job
    section: Geology
    journal: Journal
    share: Share  # Of the simulated blocks.
    volumes: BlockField  # How much real ground each stands for, in proportion.
    barren: tuple[int, ...]
    targets: np.ndarray  # [type]: shares of the volume, or NaN


def some_holes(points: np.ndarray, holes: np.ndarray, most: int = 8000) -> np.ndarray:
    """The rows of whole holes, taken at random, that have about the `most` samples that a shape needs."""
    _, first, which, sizes = np.unique(holes, return_index=True, return_inverse=True, return_counts=True)
    order = np.argsort(shape_keys(points[first]))
    return np.flatnonzero(np.isin(which, order[np.cumsum(sizes[order]) - sizes[order] < most]))
