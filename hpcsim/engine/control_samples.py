"""The grade-control samples of each realization, as the mean of those in each block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, load, store
from hpcsim.engine.averaging import Averager
from hpcsim.engine.simulator import Simulator
from hpcsim.geometry.nodes import Piece
from hpcsim.methods.method import Cost
from hpcsim.model.grade_control import SampleMesh
from hpcsim.model.model import Model, Output, Pass, Role
from hpcsim.random.deviates import normal_table
from hpcsim.transforms.blocks import average_blocks

_RUN = 2**17  # The values of samples that are made at a time, and the nodes that are looked at.


class _Hits(NamedTuple):
    """The nodes of one simulator that any mesh samples."""

    rows: np.ndarray
    blocks: dict[SampleMesh, np.ndarray]  # [row]: its block among the averager's, or -1 off that mesh


class ControlSamples:
    """The grade-control samples of one pass on one rank. Those in barren rock have the grade 0."""

    def __init__(self, model: Model, one: Pass, averager: Averager, simulators: Sequence[Simulator]):
        assert model.control is not None
        self.model, self.outputs, self.averager, self.error = (
            model,
            one.sampled,
            averager,
            model.control.error,
        )
        meshes = [
            mesh for mesh in model.control.meshes if any(mesh.role == each.role for each in self.outputs)
        ]
        blocks = np.concatenate([np.zeros(0, np.int64), *(part.blocks for part in averager.parts)])
        self._counts: dict[Role, np.ndarray] = {
            mesh.role: np.concatenate(
                [mesh.counts(model.grid, model.domains.nodes, b) for b in self._runs(blocks)]
            )
            for mesh in meshes
        }
        order, self._hits = np.argsort(blocks), {}
        for each in simulators:
            held = {
                mesh: np.concatenate(
                    [mesh.holds(model.grid, b).ravel() for b in self._runs(each.part.blocks)]
                )
                for mesh in meshes
                if each.grades.variables[0] in mesh.names
            }
            rows = np.flatnonzero(np.any([*held.values()], axis=0))
            places = order[blocks.searchsorted(each.part.blocks, sorter=order)].astype(np.int32)
            places = places[rows // model.grid.nodes_per_block]
            self._hits[each] = _Hits(
                rows, {mesh: np.where(own[rows], places, -1) for mesh, own in held.items()}
            )

    @staticmethod
    def cost(model: Model, one: Pass, parts: float) -> Cost:
        """Return what the samples add to a pass. Its blocks are copied, to be joined with theirs."""
        if not one.sampled:
            return Cost()
        blocks = model.domains.active.count / parts
        held = blocks * (32 + 20 * model.grid.nodes_per_block * len(one.sets))
        return Cost(held, each=4 * blocks * (len(one.sampled) + len(one.outputs)))

    def begin(self, lanes: np.ndarray) -> None:
        """Start a batch of the realizations in these `lanes`, with no samples yet."""
        self._sums = {
            each: np.zeros((len(self._counts[each.role]), len(lanes)), np.float32) for each in self.outputs
        }

    def add(self, simulator: Simulator, fields: list[np.ndarray], lanes: np.ndarray) -> None:
        """Sample a simulator's Gaussian `fields`, before its blocks overwrite them."""
        hits, step = self._hits[simulator], max(_RUN // len(lanes), 1)
        for start in range(0, len(hits.rows), step):
            rows = hits.rows[some := slice(start, start + step)]
            values = self._assayed(simulator, simulator.points(fields, lanes, rows), rows, lanes)
            is_own = self.averager.holds(simulator, rows)
            for name, own in zip(simulator.grades.variables, values, strict=True):
                own = np.ascontiguousarray(own if is_own is None else np.where(is_own, own, np.float32(0)))
                for mesh, blocks in hits.blocks.items():
                    _add_rows(own, blocks[some], self._sums[Output(mesh.role, name)])

    def joined(self, pieces: list[Piece]) -> list[Piece]:
        """Return the averager's `pieces` with each block's mean sample, which is NaN where it has none."""
        joined, first = [], 0
        for piece in pieces:
            averaged, some = len(piece.values), slice(first, first := first + len(piece.places))
            values = np.empty((averaged + len(self.outputs), *piece.values.shape[1:]), np.float32)
            values[:averaged] = piece.values
            for output, means in zip(self.outputs, values[averaged:], strict=True):
                average_blocks(self._sums[output][some], 1, means, 0)
                counts = self._counts[output.role][some]
                means /= np.where(counts, counts, np.nan).astype(np.float32)
            joined.append(piece._replace(values=values))
        del self._sums
        return joined

    def _assayed(
        self, simulator: Simulator, values: list[np.ndarray], rows: np.ndarray, lanes: np.ndarray
    ) -> list[np.ndarray]:
        """Give each of the true `values` [sample, lane] a lognormal error, whose mean is 1."""
        grades, deviation = simulator.grades, np.float32(np.log1p(self.error**2) ** 0.5)
        for number, name in enumerate(grades.variables if self.error else ()):
            key = self.model.ensemble.key("error of grade control", name)
            noise = normal_table(key, simulator.part.nodes[rows], lanes, 0)
            factors = np.exp(deviation * (noise - deviation / 2))
            # A product's grades are held times its mass, and so take the error of that too.
            for each in (number, *(grade for grade, mass in grades.weighted if mass == number)):
                values[each] *= factors
        return values

    def _runs(self, blocks: np.ndarray) -> list[np.ndarray]:
        """Split the `blocks` into runs that are small enough for all their nodes to be held at once."""
        return np.array_split(blocks, len(blocks) * self.model.grid.nodes_per_block // _RUN + 1)


@kernel
def _add_rows(values: np.ndarray, targets: np.ndarray, sums: np.ndarray) -> None:
    """Add each row of `values` [row, lane] to its target's row of `sums`, unless that is -1."""
    width = values.shape[1]
    for row in range(len(targets)):
        first = np.int64(at(targets, row)) * width
        for column in range(0, width if first >= 0 else 0, LANES):
            store(sums, first + column, load(sums, first + column) + load(values, row * width + column))
