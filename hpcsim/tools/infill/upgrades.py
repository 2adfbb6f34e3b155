"""The ore that new holes would bring into a better class."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.job.schema import Job
from hpcsim.model.model import Model
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.ore_map import OreMap
from hpcsim.resource.parts import graded_codes
from hpcsim.terms.classes import classes_with_holes
from hpcsim.tools.infill.assays import SampledHoles


class Upgrades(NamedTuple):
    """The ore that new holes move to a better resource class, in tonnes averaged over the realizations."""

    risen: NDArray[np.float64]  # [hole]: the tonnes that it moves up in class, less any that move down
    classes: NDArray[np.float64]  # [today or after all the holes, class]: the tonnes in each class


def upgrades_of(job: Job, model: Model, ore: OreMap, holes: SampledHoles, team: Team) -> Upgrades | None:
    """Return the ore that each new hole moves to a better class, by classifying again after each hole.

    All ranks call this. Only rank 0 gets the upgrades, and only if the job has classes.
    """
    from scipy.spatial import KDTree

    if not (section := job.report.classification):
        return None
    # As with the real holes, only samples that have grades count.
    names = [model.domains.names[code] for code in graded_codes(model)]
    samples = holes.samples.take(np.isin(model.domains.names_at(holes.samples.points), names))
    # Wall rock that a mining unit takes may lie in a block with no class. It takes the nearest block's.
    hosts, is_wall = ore.blocks.copy(), ~model.domains.active.at_blocks(ore.blocks).astype(bool)
    hosts[is_wall] = ore.blocks[~is_wall][KDTree(ore.centres[~is_wall]).query(ore.centres[is_wall])[1]]

    def classes_after(count: int) -> np.ndarray:
        own = samples.take(samples.holes < count)
        return classes_with_holes(job, section, model, own.points, own.holes).at_blocks(hosts)

    codes = [each for _, each in in_turn(team, range(holes.count + 1), classes_after)]
    if not codes:
        return None
    totals = [np.bincount(each, ore.tonnes, len(CLASSES)) for each in (codes[0], codes[-1])]
    return Upgrades(np.sign(-np.diff(codes, axis=0)) @ ore.tonnes, np.array(totals))
