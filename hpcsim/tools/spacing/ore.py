"""The report's test of a resource class, applied to the blocks that a trial drill mesh would classify."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.job.reported import sources
from hpcsim.job.schema import Classification, ClassSpacing, Job
from hpcsim.journal import SilentJournal
from hpcsim.model.model import Model
from hpcsim.resource.classes import HOLES, ProductionVolumes
from hpcsim.resource.inventory import NO_CUTOFF, Count, Inventory
from hpcsim.resource.statement import ClassEvidence, evidence_count
from hpcsim.resource.terms import Terms
from hpcsim.terms.classes import classes_of, stated_classes
from hpcsim.tools.spacing.volumes import volume_name

# A class's limit over the spacing of its holes. It takes 1.1 for all of a mesh to count. A wider limit brings
# more of a body's rim and barren walls into each volume, and so errs on the safe side.
_SLACK = 1.2


class ClassedGround(NamedTuple):
    """The blocks that a drill mesh brings into a resource class, cut into production volumes."""

    volumes: list[ProductionVolumes]  # One for each size, or none if no ground is classed.
    drill_spacing: float  # The median over its blocks.


@dataclass(frozen=True, eq=False)
class OreTest:
    """The test of whether a production volume's ore is known within 15%, by the `terms` of a report."""

    job: Job
    terms: Terms  # Its primary has only the lowest cutoff, at which a report warns.
    stated: BlockField  # Each block's share that is simulated, unmined and within any constraint.
    sizes: Sequence[Sequence[float]]

    @property
    def cutoff(self) -> float:
        """The least value of the primary variable in ore, or NaN if all ground with grades is ore."""
        lowest = self.terms.ore.cutoffs[0]
        return np.nan if lowest == NO_CUTOFF else lowest

    def ground_of(self, drilled: Model, spacing: float) -> ClassedGround:
        """Classify the blocks by a `drilled` model's holes, and cut those in the class into volumes."""
        name = sources(self.job, self.terms.primary)[0]
        holes = {hole for each in drilled.grades if name in each.variables for hole in each.samples.holes}
        if len(holes) < HOLES:
            return ClassedGround([], np.nan)
        sizes: dict[str, list[float] | float] = {volume_name(each): [*each] for each in self.sizes}
        section = Classification(spacing=ClassSpacing(measured=_SLACK * spacing), volumes=sizes)
        classes = classes_of(self.job, section, drilled, SilentJournal())
        volumes = stated_classes(self.job, section, classes, self.stated, SilentJournal()).volumes
        if not (volumes[0].classes == 0).any():
            return ClassedGround([], np.nan)
        classed = classes.spacing.at_blocks(classes.codes.map(np.equal, 0).blocks())
        return ClassedGround([*map(_of_first_class, volumes)], float(np.median(classed)))

    def counts(self, ground: ClassedGround) -> dict[Hashable, Count]:
        """Return the sums to take in each size of production volume, for the test of every variable."""
        names = [*self.terms.variables]
        return {
            ("ore", each.name): replace(evidence_count(self.terms, each), variables=names)
            for each in ground.volumes
        }

    def evidence(self, ground: ClassedGround, found: Mapping[Hashable, Inventory]) -> np.ndarray:
        """Return a production volume's tonnes of ore and three chances, as [size, variable, 4].

        The chances are that its tonnes, its grade and its metal are within 15%. NaN stands for no ore.
        """
        figures = np.full((len(self.sizes), len(self.terms.variables), 4), np.nan)
        for own, volumes in zip(figures, ground.volumes, strict=False):
            for row, name in zip(own, self.terms.variables, strict=True):
                evidence = ClassEvidence.of(volumes, found["ore", volumes.name], name)
                row[:] = evidence.tonnes[0, 0], *evidence.chances[0, 0]
        return figures


def _of_first_class(volumes: ProductionVolumes) -> ProductionVolumes:
    """Leave out the volumes of the poorer classes, which come after those of the first."""
    count = int((volumes.classes == 0).sum())
    codes = volumes.codes.only(volumes.codes.map(np.less, count), -1)
    return volumes._replace(codes=codes, classes=volumes.classes[:count])
