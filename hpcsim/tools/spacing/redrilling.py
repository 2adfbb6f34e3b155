"""The grades of production volumes, simulated again from a trial mesh's samples of each truth.

A conditional realization is the kriging of the samples, plus an error that does not depend on their values.
So a mesh is kriged once and its errors are drawn once, and each truth adds only its own kriged values. All
that is left to do per truth and realization is the back-transform.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from math import ceil, log2

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.engine.budget import BATCH_BYTES
from hpcsim.engine.simulator import Simulator, Workspace
from hpcsim.geometry.fields import BlockField
from hpcsim.methods.conditioning import Conditioned
from hpcsim.methods.method import UNRETURNED, Load
from hpcsim.methods.problem import Problem
from hpcsim.model.back_transform import BackTransform
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.halo import Partition, Share
from hpcsim.parallel.team import Team
from hpcsim.random.deviates import padded
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.tools.spacing.volumes import Volumes
from hpcsim.transforms.blocks import average_blocks

_BATCH = 128  # Realizations that are drawn at a time.
_BITS = 26  # Sums are of whole numbers, so that their order is of no account. A usual grade has so many bits.
_USUAL = np.linspace(-3, 3, 16, dtype=np.float32)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Errors(Model):
    """A model whose fields are conditioned on zeros at the mesh alone, with random numbers of their own."""

    mesh: DrillMesh

    def problems(self, grades: GradeModel, in_place: bool = False) -> list[tuple[list[int], Problem]]:
        points = self.mesh.points[grades.code]
        mean = grades.mean.of_points(self.coordinates.grid, points)

        def on_mesh(real: Problem) -> Problem:
            names = tuple((*each, "redrilled") for each in real.names)
            samples = replace(real, points=points, holes=None, values=np.zeros((len(names), len(points))))
            return replace(samples, names=names, mean=mean, variation=None, link=None)

        return [(chosen, on_mesh(real)) for chosen, real in super().problems(grades)]


@dataclass(frozen=True, eq=False)
class Redrilling:
    """The first `truths` realizations of the `model` are drilled, and each is simulated again as many times
    as the model has realizations. Its method must make `Conditioned` plans, and `draw_at` points.
    """

    model: Model
    truths: int
    volumes: Sequence[Volumes]
    densities: Mapping[int, float]  # By the domain's code.

    def grades(
        self, some: Sequence[GradeModel], mesh: DrillMesh, world: Team, room: float
    ) -> list[np.ndarray]:
        """One set's grades [variable, volume, truth, realization] per size, in `room` bytes. Collective."""
        model, variables = self.model, len(some[0].variables)
        errors = _Errors(**{each.name: getattr(model, each.name) for each in fields(Model)}, mesh=mesh)
        shape = variables, self.truths, model.ensemble.realizations
        sums = [np.zeros((*shape, len(each)), np.int64) for each in self.volumes]
        masses = [np.zeros((1, len(each)), np.int64) for each in self.volumes]
        scales = _scales(some)
        for grades in some:
            for share in self._shares(errors, grades, world, room):
                self._add(errors, grades, share, scales, sums, masses)
        means = []
        for mass in masses:
            own = world.totals(sums.pop(0)) / world.totals(mass)
            own *= (2.0**_BITS / scales)[:, None, None, None]
            BackTransform(some[0], model.coordinates.grid, model.ensemble).finish(own)
            means.append(own.transpose(0, 3, 1, 2))
        return means

    def sums_bytes(self) -> float:
        """Of the sums, their totals over the ranks, and what the figures are made from."""
        variables = max(len(each.variables) for each in self.model.grades)
        values = self.truths * self.model.ensemble.realizations * sum(map(len, self.volumes))
        return 8.0 * (3 * variables + 2) * values

    def _real_mask(self, code: int) -> BlockField:
        """The domain's real blocks that are in a volume."""
        model = self.model
        mask = model.categories.possible(code) if model.domains.nodes else model.domains.mask(code)
        return mask.map(_in_any, *(each.numbers for each in self.volumes))

    def _shares(self, errors: _Errors, grades: GradeModel, world: Team, room: float) -> Iterator[Share]:
        """This rank's boxes of a domain. They need no halo, so it takes them in turn, each within `room`."""
        coordinates = errors.coordinates
        if not (mask := coordinates.needed(self._real_mask(grades.code))).count:
            return
        turns, room = 1, min(room, BATCH_BYTES)
        while (boxes := world.size * turns) < mask.count and self._bytes(errors, grades, mask, boxes) > room:
            turns += 1 + turns // 4
        partition = Partition.of(mask, boxes, coordinates.split_axes)
        for number in range(world.rank * turns, (world.rank + 1) * turns):
            share = Share(world, mask, Partition(mask, partition.part(mask, number).box, range(1)))
            if len(share.part):
                yield share

    def _bytes(self, errors: _Errors, grades: GradeModel, mask: BlockField, boxes: int) -> float:
        """Of one box, besides the mesh."""
        lanes = len(padded(np.arange(min(errors.ensemble.realizations, _BATCH))))
        truths = len(padded(np.arange(self.truths)))
        pairs = zip(errors.problems(grades), self.model.problems(grades), strict=True)
        held, passing, blocks = 0.0, 0.0, mask.count / boxes
        for (chosen, problem), (_, real) in pairs:
            used = ceil(len(problem.points) * min(4 / boxes, 1))  # With the holes around the box.
            near = replace(problem, points=problem.points[: used + problem.most_samples])
            cost = errors.method.cost(Load(near, mask, boxes))
            held += cost.held + 4 * len(chosen) * cost.rows * (2 * lanes + truths + 2) + 40 * cost.rows
            drilling = used * (12 * real.most_samples + 4 * truths * (len(chosen) + 3) + 150)
            passing = max(passing, cost.planning, drilling, 16 * used * lanes)
        own, planning, each = errors.coordinates.bytes_per_block
        held += blocks * (60 + own + planning + (4 + each) * len(grades.variables) * lanes)
        return held + passing + UNRETURNED

    def _add(
        self,
        errors: _Errors,
        grades: GradeModel,
        share: Share,
        scales: np.ndarray,
        sums: list[np.ndarray],
        masses: list[np.ndarray],
    ) -> None:
        """Add one box of a domain to the `sums` [variable, truth, realization, volume] and the `masses`."""
        model, part, workspace = self.model, share.part, Workspace()
        simulator = Simulator(errors, grades, share, 0)
        kriged, per_block = self._kriged(simulator), part.grid.nodes_per_block
        to_real = model.coordinates.averaging(self._real_mask(grades.code), part)
        numbers = [to_real.part.values_of(each.numbers) for each in self.volumes]
        density = self.densities[grades.code] / max(self.densities.values())
        is_own = np.ones((len(part.blocks), per_block), bool)
        if nodes := model.domains.nodes:
            is_own = nodes.table[part.values_of(nodes.patterns)] == grades.code
        ground = to_real.apply(is_own.mean(axis=1, dtype=np.float32)[None, None])[0]
        for mass, own in zip(masses, numbers, strict=True):
            _add_to_volumes(ground, own, density * 2.0**_BITS, mass)
        for first in range(0, model.ensemble.realizations, _BATCH):
            batch = range(first, min(first + _BATCH, model.ensemble.realizations))
            drawn = simulator.draw(batch, workspace)
            given = [workspace.array(("given", field), *each.shape) for field, each in enumerate(drawn)]
            blocks = workspace.array("blocks", len(grades.variables), len(batch), len(part.blocks))
            width = drawn[0].shape[1]
            run = simulator.run_length(width)
            for truth in range(self.truths):
                lanes = np.full(width, truth, np.int32)  # All take the truth's own histogram.
                for start in range(0, len(part.blocks), run):
                    some = slice(start, min(start + run, len(part.blocks)))
                    rows = slice(some.start * per_block, some.stop * per_block)
                    for field, error in enumerate(drawn):
                        np.add(error[rows], kriged[field][rows, truth, None], out=given[field][rows])
                    found = simulator.back_transform(given, lanes, some)
                    for values, means in zip(found, blocks, strict=True):
                        values[~is_own[some].ravel()] = 0
                        average_blocks(values, per_block, means, start)
                for variable, real in enumerate(to_real.apply(blocks)):
                    for total, own in zip(sums, numbers, strict=True):
                        target = total[variable, truth, batch.start : batch.stop]
                        _add_to_volumes(np.ascontiguousarray(real), own, density * scales[variable], target)

    def _kriged(self, simulator: Simulator) -> dict[int, np.ndarray]:
        """Per field [node, truth]: the kriging of what the mesh finds in each truth."""
        model, lanes, kriged = self.model, padded(np.arange(self.truths)), dict[int, np.ndarray]()
        for (chosen, plan), (_, real) in zip(simulator.plans, model.problems(simulator.grades), strict=True):
            assert isinstance(plan, Conditioned)
            found = model.method.draw_at(real, simulator.share.grid, plan.problem.points[plan.used], lanes)
            kriged.update(zip(chosen, map(plan.kriged, found), strict=True))
        return kriged


def _scales(some: Sequence[GradeModel]) -> np.ndarray:
    """Per variable, the power of 2 that takes its highest usual value in any domain to `_BITS` bits."""
    peaks = []
    for grades in some:
        values = grades.samples.values
        if not (len(values) and grades.transform.steps):  # The samples, if any, do not bound the histogram.
            usual = [np.sqrt(each.sill, dtype=np.float32) * _USUAL for each in grades.covariances]
            values = np.vstack([values, np.transpose(grades.transform.back_transform_fields(usual))])
        peaks.append(np.nanmax(np.abs(values), axis=0))
        peaks[-1][:-1] *= peaks[-1][-1] if grades.has_recovery else 1
    return np.array([2.0 ** (_BITS - ceil(log2(peak or 1))) for peak in np.max(peaks, axis=0)])


def _in_any(mask: np.ndarray, *numbers: np.ndarray) -> np.ndarray:
    return mask & (np.max(numbers, axis=0) >= 0)


@kernel
def _add_to_volumes(blocks: np.ndarray, numbers: np.ndarray, scale: float, sums: np.ndarray) -> None:
    """Add `blocks` [realization, block], scaled and rounded, to `sums` [realization, volume]."""
    for row in range(len(blocks)):
        for block in range(len(numbers)):
            if numbers[block] >= 0:
                sums[row, numbers[block]] += np.int64(np.rint(blocks[row, block] * scale))
