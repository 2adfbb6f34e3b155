"""One grade model on one rank: plan once, then draw and back-transform batch after batch."""

from collections.abc import Sequence
from math import prod

import numpy as np

from hpcsim.analysis.probes import Probes
from hpcsim.compiled.lanes import aligned
from hpcsim.geometry.nodes import Part, node_points
from hpcsim.methods.problem import Problem
from hpcsim.model.back_transform import BackTransform
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.model.record import Planned, Probed
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import normal_table, padded
from hpcsim.transforms.chain import NO_LEVELS

_RUN = 2**16  # The values that are back-transformed at a time, so that they stay in cache.
Problems = Sequence[tuple[list[int], Problem]]  # As `Model.problems` gives them.


class Workspace:
    """Memory that batches take turns to use, since fresh pages cost about as much as drawing into them."""

    def __init__(self) -> None:
        self._buffers: dict[object, np.ndarray] = {}

    def array(self, purpose: object, *shape: int) -> np.ndarray:
        """Return an uninitialized float32 array of this `shape`, in the memory kept for this `purpose`."""
        size = prod(shape)
        if len(self._buffers.get(purpose, ())) < size or purpose not in self._buffers:
            self._buffers.pop(purpose, None)
            self._buffers[purpose] = aligned((size,), np.float32)
        return self._buffers[purpose][:size].reshape(shape)


def node_levels(grades: GradeModel, part: Part) -> np.ndarray:
    """Return the levels [column, node] of the grades' trend at a rank's nodes, if they have one."""
    if not grades.transform.trend:
        return NO_LEVELS
    runs = np.array_split(part.nodes, len(part) // 2**16 + 1)
    return np.hstack([grades.transform.levels(node_points(part.grid, nodes)) for nodes in runs])


class Simulator:
    """The plans that draw one grade model on one rank's share of its domain. Making one is collective."""

    def __init__(self, model: Model, grades: GradeModel, share: Share, path: int, problems: Problems = ()):
        """Plan along the random `path`. Simulators of the same `problems` share their searches."""
        self.grades, self.number, self.share, self.part = (
            grades,
            model.grades.index(grades),
            share,
            share.part,
        )
        self.back = BackTransform.of(grades, share.grid, model.ensemble)
        self.levels = node_levels(grades, share.part)
        self.problems = problems or model.problems(grades)
        self.plans = [(chosen, model.method.plan(problem, share, path)) for chosen, problem in self.problems]
        left_out = np.any([plan.left_out for _, plan in self.plans], axis=0)
        self.is_blank = left_out.reshape(-1, share.grid.nodes_per_block).any(axis=1)

    def findings(self) -> Planned:
        """Return the plans' records and notes, and the count of blank blocks on all ranks. Collective."""
        notes = [note for _, plan in self.plans for note in plan.notes()]
        blanks = self.share.team.total(int(self.is_blank.sum())), self.share.mask.count
        return Planned(self.number, [plan.record() for _, plan in self.plans], notes, blanks)

    def draw(
        self, realizations: range, workspace: Workspace, space: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Return each field's Gaussian values [row, lane], valid until the workspace's next use. Collective.

        The first field is put in `space`, if that is given.
        """
        lanes, fields = padded(np.array(realizations)), {}
        for chosen, plan in self.plans:
            for place, field in enumerate(chosen):
                if field == 0 and space is not None:
                    fields[field] = space[: plan.rows * len(lanes)].reshape(-1, len(lanes))
                else:
                    fields[field] = workspace.array(field, plan.rows, len(lanes))
                plan.draw(place, lanes, fields[field])
        return [fields[field] for field in sorted(fields)]

    def probe(self, fields: list[np.ndarray], realizations: range, probes: Probes) -> Probed:
        """Return the values of the Gaussian `fields` at those `probes` that lie in this rank's part."""
        kept, rows = np.array(realizations), self.part.rows_of(probes.nodes)
        kept, places, rows = kept[kept < probes.values.shape[1]], np.flatnonzero(rows >= 0), rows[rows >= 0]
        values = np.array([each[rows, : len(kept)].T for each in fields])
        values[:, :, self.is_blank[rows // self.part.grid.nodes_per_block]] = np.nan
        return Probed(self.number, kept, places, values)

    def points(
        self, fields: list[np.ndarray], lanes: np.ndarray, rows: np.ndarray, keys: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Return each variable's grades [row, lane] at one random point in the cell of each of the `rows`.

        Points that share a cell need `keys` to tell them apart.
        """
        values, keys = [each[rows] for each in fields], self.part.nodes[rows] if keys is None else keys
        for chosen, problem in self.problems if self.grades.cells else ():
            for place, field in enumerate(chosen):
                deviates = normal_table(problem.stream("point", place), keys, lanes, 0)
                self.back.to_points(field, values[field], deviates, lanes)
        values = self.back.of_points(values, lanes, self.levels[:, rows] if len(self.levels) else self.levels)
        for each in values:
            each[self.is_blank[rows // self.part.grid.nodes_per_block]] = np.nan
        return values

    def run_length(self, lanes: int) -> int:
        """Return how many blocks stay in cache while they are back-transformed and averaged."""
        return max(int(_RUN / (self.part.grid.nodes_per_block * self.back.work * lanes)), 16)

    def back_transform(self, fields: list[np.ndarray], lanes: np.ndarray, blocks: slice) -> list[np.ndarray]:
        """Return each variable's grades [node, lane] in a run of `blocks`, whose `fields` it overwrites."""
        per_block = self.part.grid.nodes_per_block
        nodes = slice(blocks.start * per_block, blocks.stop * per_block)
        values = self.back(
            [each[nodes] for each in fields], lanes, self.levels[:, nodes], self.part.blocks[blocks]
        )
        for points in values if self.is_blank[blocks].any() else ():
            points[np.repeat(self.is_blank[blocks], per_block)] = np.nan
        return values
