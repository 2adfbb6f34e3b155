"""The grades of one domain's blocks, simulated again from a trial mesh's samples of each truth.

A conditional realization is the kriging of the samples, plus an error that does not depend on their values.
So a mesh is kriged once and its errors are drawn once, and each truth adds only its own kriged values. All
that is left to do per truth and realization is the back-transform.

A *truth* is a realization that stands in for the real deposit, and that the mesh's holes sample.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from hpcsim.engine.simulator import Simulator, Workspace
from hpcsim.geometry.fields import BlockField
from hpcsim.methods.conditioning import Conditioned
from hpcsim.methods.method import Load
from hpcsim.methods.problem import Problem
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.halo import Partition, Share
from hpcsim.parallel.team import Team
from hpcsim.random.deviates import padded
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.transforms.blocks import average_blocks

_BATCH = 128  # Realizations that are drawn at a time.


class Redrilling:
    """A simulator of one domain's `grades`, conditioned only on what a drill `mesh` samples.

    The mesh samples the model's first realizations, `truths` in number, which stand in for the real deposit.
    The model's method must make `Conditioned` plans, and `draw_at` points.
    """

    def __init__(self, model: Model, grades: GradeModel, mesh: DrillMesh, truths: int):
        self.model, self.grades, self.truths = model, grades, truths
        self._real = model.problems(grades)
        points = mesh.points[mesh.in_domain(model, grades.code)]
        mean = grades.mean.of_points(model.coordinates.grid, points)

        def errors(real: Problem) -> Problem:
            """Condition the fields on zeros at the mesh alone, with random numbers of their own."""
            names = tuple((*each, "redrilled") for each in real.names)
            samples = replace(real, points=points, holes=None, values=np.zeros((len(names), len(points))))
            return replace(samples, names=names, mean=mean, variation=None, link=None, noise=None)

        self._errors = [(chosen, errors(real)) for chosen, real in self._real]

    def boxes(self, wanted: BlockField, box: np.ndarray, room: float) -> Iterator[BlockField]:
        """Yield masks that split the domain's `wanted` blocks into groups that fit in `room` bytes.

        Only blocks within `box` [2, 3], the lowest and past-the-end block indices, are taken.
        """
        model, code = self.model, self.grades.code
        own = model.categories.possible(code) if model.domains.nodes else model.domains.mask(code)
        blocks = Partition(own, box, range(1)).part(own.only(wanted, False), 0).blocks
        if not len(blocks):
            return
        mask, count = BlockField.of_blocks(model.grid, blocks), 1
        needed, whole = model.coordinates.needed(mask), model.categories.possible(code)
        while count < len(blocks) and self._bytes(whole, whole.count * count / needed.count) > room:
            count += 1 + count // 4
        partition = Partition.of(mask, count, model.coordinates.split_axes)
        for number in range(count):
            if len(some := partition.part(mask, number).blocks):
                yield BlockField.of_blocks(model.grid, some)

    def draw(
        self, mask: BlockField, realizations: range, grades: np.ndarray, workspace: Workspace
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill `grades` [variable, realization, truth, block] with the domain's simulated block grades.

        The blocks are those of `mask`, which is not flattened. Return the numbers of those blocks, and the
        share of each that is in the domain.
        """
        model, needed = self.model, self.model.coordinates.needed(mask)
        share = Share(Team.alone(), needed, Partition.of(needed, 1))  # With no halo, no other rank is asked.
        simulator, part = Simulator(model, self.grades, share, 0, self._errors), share.part
        kriged, per_block = self._kriged(simulator), part.grid.nodes_per_block
        to_real = model.coordinates.averaging(mask, part)
        is_other = np.zeros((len(part.blocks), per_block), bool)
        if nodes := model.domains.nodes:
            is_other = nodes.table[part.values_of(nodes.patterns)] != self.grades.code
        shares = to_real.apply((~is_other).mean(axis=1, dtype=np.float32)[None, None])[0, 0]
        for first in range(0, len(realizations), _BATCH):
            batch = realizations[first : first + _BATCH]
            drawn = simulator.draw(batch, workspace)
            given = [workspace.array(("given", field), *each.shape) for field, each in enumerate(drawn)]
            blocks = workspace.array("blocks", len(grades), len(batch), len(part.blocks))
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
                        values[is_other[some].ravel()] = 0
                        average_blocks(values, per_block, means, start)
                own = grades[:, first : first + len(batch), truth]
                simulator.back.finish(np.divide(to_real.apply(blocks), shares, out=own))
        return to_real.part.blocks, shares

    def _kriged(self, simulator: Simulator) -> dict[int, np.ndarray]:
        """Return each field's values [node, truth], kriged from the mesh's samples of each true deposit."""
        method, lanes, kriged = self.model.method, padded(np.arange(self.truths)), dict[int, np.ndarray]()
        for (chosen, plan), (_, real) in zip(simulator.plans, self._real, strict=True):
            assert isinstance(plan, Conditioned)
            found = method.draw_at(real, simulator.share.grid, plan.problem.points[plan.used], lanes)
            kriged.update(zip(chosen, map(plan.kriged, found), strict=True))
        return kriged

    def _bytes(self, mask: BlockField, boxes: float) -> float:
        """Return about the bytes needed to simulate one piece of a `mask` that is cut in `boxes` pieces."""
        model = self.model
        lanes = len(padded(np.arange(min(model.ensemble.realizations, _BATCH))))
        truths = len(padded(np.arange(self.truths)))
        held, passing = 0.0, 0.0
        for (chosen, problem), (_, real) in zip(self._errors, self._real, strict=True):
            used = ceil(len(problem.points) * min(4 / boxes, 1))  # With the holes around the box.
            near = replace(problem, points=problem.points[: used + problem.most_samples])
            cost = model.method.cost(Load(near, mask, boxes))
            held += cost.held + 4 * len(chosen) * cost.rows * (2 * lanes + truths + 2) + 40 * cost.rows
            drilling = used * (12 * real.most_samples + 4 * truths * (len(chosen) + 3) + 150)
            passing = max(passing, cost.planning, drilling, 16 * used * lanes)
        own, planning, each = model.coordinates.bytes_per_block
        per_block = 60 + own + planning + (4 + each) * len(self.grades.variables) * lanes
        return held + passing + per_block * mask.count / boxes
