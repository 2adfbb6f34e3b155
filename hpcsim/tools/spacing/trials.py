"""The trials of one mesh: each truth is drilled, simulated again, and counted as a report counts it.

A *truth* is a realization that stands in for the real deposit.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.engine.budget import BATCH_BYTES
from hpcsim.engine.live import LiveRealizations
from hpcsim.fitting.conditioned import DrilledSamples, conditioned_on
from hpcsim.job.schema import Job
from hpcsim.methods.method import UNRETURNED
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.classes import MOST_VOLUMES
from hpcsim.resource.inventory import Count, Inventory, inventories
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.tools.spacing.ore import ClassedGround, OreTest
from hpcsim.tools.spacing.redrilled import Redrilled, simulation_bytes
from hpcsim.tools.spacing.volumes import VolumeBoxes
from hpcsim.tools.validate.points import PointDraws, simulate_points

_COUNTING_BYTES = 32e6  # For the rock that is being counted. More is no faster.
_XARRAY_BYTES = 20e6  # The library of inventories, which a run does not load.
_CLASSING_BYTES = 120  # For each block, while it is given its class.


class MeshFindings(NamedTuple):
    """The uncertainty that is left when one realization, taken as the true deposit, is drilled on a mesh."""

    holes: int  # Those that meet ground with grades.
    samples: int
    drill_spacing: float  # The median of the classed ground, as a report measures it.
    grades: list[np.ndarray]  # For each size of volume: [variable, box, realization]
    ore: np.ndarray  # [size, variable, 4]: a volume's ore, and the chances of its tonnes, grade and metal


@dataclass(frozen=True, eq=False)
class Trials:
    """The settings that all the drill meshes of a study are tried with.

    `truths` is the number of the `model`'s realizations that stand in for the real deposit, and are drilled.
    """

    job: Job
    model: Model
    truths: int
    boxes: Sequence[VolumeBoxes]
    test: OreTest

    def findings(self, spacing: float, mesh: DrillMesh, world: Team, room: float) -> list[MeshFindings]:
        """Return the findings of drilling each true deposit on the `mesh`, using at most `room` bytes.

        Every rank must call this, and all but rank 0 get an empty list.
        """
        spare = min(room - _XARRAY_BYTES, BATCH_BYTES) - UNRETURNED
        counting = min(spare / 4, _COUNTING_BYTES)
        if not self.model.categories.is_drawn:
            return self._in_fixed_domains(spacing, mesh, world, spare - counting, counting)
        truths = world.on_leader(lambda: self._truths_at(mesh))
        trial = partial(self._with_own_contacts, spacing, mesh, truths, counting)
        return [found for _, found in in_turn(world, range(self.truths), trial)]

    def sums_bytes(self) -> float:
        """Return the bytes of the inventories, of a window's share of them, and of their statistics."""
        model, names = self.model, [*self.test.terms.variables]
        ground = model.domains.active.count * prod(model.grid.spacing)
        volumes = sum(min(ground / prod(each.lengths) + 1, MOST_VOLUMES) for each in self.boxes)
        groups = sum(map(len, self.boxes)) + 2 * volumes * (1 + len(self.test.terms.within))
        return 2.0 * groups * Count(names).bytes_for(self.truths * model.ensemble.realizations)

    def held_bytes(self) -> float:
        """Return the bytes kept throughout: the volumes, the classes and a window's fewest simulations."""
        active = self.model.domains.active
        fields = sum(each.numbers.nbytes for each in self.boxes) + _CLASSING_BYTES * active.count
        window = max(simulation_bytes(self.model, self.truths, each) for _, each, _ in active.tiles())
        return fields + 2.0 * (window + self.test.terms.weights.ground.division.nbytes)

    def _in_fixed_domains(
        self, spacing: float, mesh: DrillMesh, world: Team, drawing: float, counting: float
    ) -> list[MeshFindings]:
        """Return the findings of all the true deposits, simulated together as they share kriging weights."""
        model, weights = self.model, self.test.terms.weights
        ground = world.on_leader(lambda: self.test.ground_of(_with_places(model, mesh), spacing))
        source = Redrilled(model, mesh, self.truths, weights.ground.blocks, drawing)
        found = inventories(source, weights, self._counts(ground), world, counting)
        if not world.leads:
            return []
        of_truths = (
            {key: replace(own, amounts=own.amounts[..., truth :: self.truths]) for key, own in found.items()}
            for truth in range(self.truths)
        )
        return [self._read(each, ground, mesh.holes) for each in of_truths]

    def _truths_at(self, mesh: DrillMesh) -> PointDraws:
        model = replace(self.model, ensemble=replace(self.model.ensemble, realizations=self.truths))
        return simulate_points(model, mesh.points, np.zeros(0, np.int16))

    def _with_own_contacts(
        self, spacing: float, mesh: DrillMesh, truths: PointDraws, memory: float, truth: int
    ) -> MeshFindings:
        """Return the findings of one true deposit, whose rock types are simulated again with its grades.

        `truths` has what the mesh logs and assays in every such deposit, and `truth` is the index of this
        one.
        """
        codes, ensemble = truths.codes[:, truth], self.model.ensemble
        grades = {name: values[:, truth] for name, values in truths.grades.items()}
        # No simulation may repeat a truth's random numbers. All meshes share them, so the curves are smooth.
        ensemble = replace(ensemble, seed=ensemble.key("redrilled", truth) % 2**31)
        samples = DrilledSamples(mesh.points, mesh.holes, codes, grades)
        model = conditioned_on(replace(self.model, ensemble=ensemble), self.job, samples, replaces_own=True)
        ground = self.test.ground_of(model, spacing)
        source, weights = LiveRealizations(model, memory), self.test.terms.weights
        found = inventories(source, weights, self._counts(ground), None, memory)
        return self._read(found, ground, mesh.holes[np.isin(codes, [each.code for each in model.grades])])

    def _counts(self, ground: ClassedGround) -> dict[Hashable, Count]:
        names = [*self.test.terms.variables]
        return {each.name: Count(names, [each.grouping]) for each in self.boxes} | self.test.counts(ground)

    def _read(
        self, found: Mapping[Hashable, Inventory], ground: ClassedGround, holes: np.ndarray
    ) -> MeshFindings:
        """Return one true deposit's findings from its sums. `holes` has each graded sample's hole."""
        grades = [found[each.name].amounts[:, 0].grade.swapaxes(0, 1) for each in self.boxes]
        ore = self.test.evidence(ground, found)
        return MeshFindings(len(np.unique(holes)), len(holes), ground.drill_spacing, grades, ore)


def _with_places(model: Model, mesh: DrillMesh) -> Model:
    """Return a model whose samples have the mesh's positions and holes, which is all that classes need."""
    samples = DrilledSamples(mesh.points, mesh.holes, np.zeros(len(mesh.holes), np.int16), {})

    def placed(grades: GradeModel) -> GradeModel:
        every = samples.as_set(np.zeros((len(mesh.holes), len(grades.variables))))
        return replace(grades, samples=every.take(mesh.in_domain(model, grades.code)))

    return replace(model, sets=[[*map(placed, some)] for some in model.sets])
