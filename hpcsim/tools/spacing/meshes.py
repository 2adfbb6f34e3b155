"""Trial meshes: vertical holes on a square pattern along the grid's axes, with a sample per composite."""

from dataclasses import dataclass
from math import prod

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.model.model import Model

# The first hole's distance from the grid's corner, in spacings. A hole at a volume's centre would flatter
# the mesh and one at its corner wrong it, and an irrational share never puts a hole on a node.
OFFSET = 5**0.5 - 2


@dataclass(frozen=True, eq=False)
class DrillMesh:
    spacing: float
    points: dict[int, np.ndarray]  # By the domain's code: [sample, 3], in the simulated coordinates
    holes: int  # Those that meet the simulated ground.

    @classmethod
    def of(cls, model: Model, spacing: float, length: float) -> "DrillMesh":
        grid, nodes = model.coordinates.grid, model.domains.nodes
        x, y, z = (first + step * np.arange(count) for first, step, count in _axes(model, spacing, length))
        plan = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        found = {each.code: [np.zeros((0, 3))] for each in model.grades}
        is_drilled = np.zeros(len(plan), bool)
        for level in z:
            indices = np.column_stack([plan, np.full(len(plan), level)])
            points, blocks = grid.to_world(indices), _blocks(grid, indices)
            codes = nodes and nodes.at(points)
            for code, own in found.items():
                is_own = codes == code if nodes else model.categories.possible(code).at(blocks)
                own.append(points[is_own])
                is_drilled |= is_own
        return cls(spacing, {code: np.concatenate(own) for code, own in found.items()}, int(is_drilled.sum()))

    @property
    def samples(self) -> int:
        return sum(map(len, self.points.values()))


def mesh_bytes(model: Model, spacing: float, length: float) -> float:
    """About what it takes to lay a mesh out and to search it, known before it is made."""
    (*_, nx), (*_, ny), (*_, nz) = _axes(model, spacing, length)
    active = model.categories.active
    filled = active.count / prod((active.box[1] - active.box[0]).tolist())
    return 250.0 * nx * ny * (1 + nz * filled) + 200 * len(model.domains.names) * nz


def _axes(model: Model, spacing: float, length: float) -> list[tuple[float, float, int]]:
    """Along x, y and z within the simulated blocks' box: the first block index, the step and the count."""
    grid, axes = model.coordinates.grid, []
    steps, offsets = np.divide([spacing, spacing, length], grid.spacing), (OFFSET, OFFSET, 0.5)
    for low, high, step, offset in zip(*model.categories.active.box, steps, offsets, strict=True):
        first, stop = np.ceil(np.array([low, high]) / step - offset)
        axes.append(((first + offset) * step - 0.5, step, int(stop - first)))
    return axes


def _blocks(grid: Grid, indices: np.ndarray) -> np.ndarray:
    return np.floor(indices + 0.5).astype(np.int64).clip(0, np.subtract(grid.shape, 1))
