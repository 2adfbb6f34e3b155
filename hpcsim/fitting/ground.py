"""What every rank knows when a model of rock types is fitted."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.job.schema import Geology, Job
from hpcsim.journal import Journal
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
