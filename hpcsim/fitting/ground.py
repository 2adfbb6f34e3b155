"""What the fits of rock types start from."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.job.schema import Geology, Job
from hpcsim.journal import Journal
from hpcsim.kriging.search import shape_keys
from hpcsim.parallel.halo import Share


@dataclass(frozen=True, eq=False)
class GeologySetting:
    """The blocks in which rock types are fitted on one rank, with the job's keys for them."""

    job: Job
    section: Geology
    journal: Journal
    share: Share  # This rank's share of the simulated blocks.
    volumes: BlockField  # The relative volume of real ground that each block stands for.
    barren: tuple[int, ...]
    targets: np.ndarray  # [type]: shares of the volume, or NaN


def some_holes(points: np.ndarray, holes: np.ndarray, most: int = 8000) -> np.ndarray:
    """Return the rows of a random choice of whole holes, which have about `most` samples together."""
    _, first, which, sizes = np.unique(holes, return_index=True, return_inverse=True, return_counts=True)
    order = np.argsort(shape_keys(points[first]))
    return np.flatnonzero(np.isin(which, order[np.cumsum(sizes[order]) - sizes[order] < most]))
