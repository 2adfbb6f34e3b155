"""Trial meshes: parallel holes on a square pattern, with a sample per composite."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from hpcsim.geometry.coordinates import Seam
from hpcsim.geometry.desurvey import directions
from hpcsim.geometry.grid import turn
from hpcsim.model.model import Model
from hpcsim.resource.classes import HOLES, drill_spacing, hole_search
from hpcsim.tools.drilling import VERTICAL, Direction

# The first hole's distance from the grid's corner, in spacings. A hole at a volume's centre would flatter
# the mesh and one at its corner wrong it, and an irrational share never puts a hole on a node.
OFFSET = 5**0.5 - 2
_CHUNK = 2**18  # Sample positions that are tested at a time.


@dataclass(frozen=True, eq=False)
class DrillMesh:
    """The samples that a square pattern of trial holes takes in the simulated blocks."""

    distance: float  # Between neighbouring holes, at right angles to them.
    points: np.ndarray  # [sample, 3], in the simulated coordinates
    holes: np.ndarray  # [sample]: the number of its hole

    def in_domain(self, model: Model, code: int) -> np.ndarray:
        """Return whether each sample lies in the domain with this `code`."""
        return _in_domain(model, code, self.points)


@dataclass(frozen=True, eq=False)
class DrillPattern:
    """What all the meshes of a study share: the model, the holes' direction and the composites' length."""

    model: Model
    direction: Direction
    length: float

    def mesh(self, distance: float) -> DrillMesh:
        """Return the samples of a square pattern of holes that are this `distance` apart."""
        model, found = self.model, []
        for places, holes in self._places(distance):
            points = self._corner + turn(places, self._frame.T)
            is_kept = np.ones(len(points), bool)
            if isinstance(model.coordinates, Seam):
                points, is_kept = model.coordinates.flatten(points)
            if model.categories.is_drawn:
                is_kept &= model.categories.active.at_blocks(model.coordinates.grid.block_of(points))
            else:
                codes = {each.code for each in model.grades}
                is_kept &= np.any([_in_domain(model, code, points) for code in codes], axis=0)
            found.append((points[is_kept], holes[is_kept]))
        none = np.zeros((0, 3)), np.zeros(0, np.int64)
        return DrillMesh(distance, *map(np.concatenate, zip(none, *found, strict=True)))

    def mesh_bytes(self, distance: float) -> float:
        """Return about the bytes needed to lay out and search a mesh of holes this `distance` apart."""
        (_, across), (_, down), (_, levels) = self._ranges(distance)
        ground = self.model.domains.active.count * prod(self.model.grid.spacing)
        samples = ground / (distance**2 * self.length)
        return 250.0 * (across * down + samples) + 8 * levels

    def obliquity(self, mesh: DrillMesh, has_grades: np.ndarray, targets: np.ndarray) -> float:
        """Return the ratio of the drill spacing that a report measures to the spacing across the holes.

        Both are means over the `targets`, which are in world coordinates.

        A report measures to the samples that have grades. That is farther than to the holes themselves
        where those cut a thin body at a slant.
        """
        holes = mesh.holes[has_grades]
        if len(first := np.unique(holes, return_index=True)[1]) < HOLES:
            return 1.0
        points = self.model.coordinates.real_points(mesh.points[has_grades])
        section = self._frame * np.array([[1], [1], [0]])
        to_holes = drill_spacing(
            hole_search(turn(points[first], section), holes[first]), turn(targets, section)
        )
        return float(drill_spacing(hole_search(points, holes), targets).mean() / to_holes.mean())

    @property
    def _corner(self) -> np.ndarray:
        return self.model.grid.to_world(np.full((1, 3), -0.5))[0]

    @property
    def _frame(self) -> np.ndarray:
        """Unit vectors along the pattern's two sides, and up the holes. Vertical holes follow the grid."""
        if self.direction == VERTICAL:
            return self.model.grid.axes
        azimuth, dip = self.direction
        level, down = directions(np.array([azimuth + 90, azimuth]), np.array([0, dip]))
        return np.array([level, np.cross(level, down), -down])

    def _ranges(self, distance: float) -> list[tuple[int, int]]:
        """Return the first step and the count of steps along each axis that cover the simulated ground."""
        grid, box = self.model.grid, self.model.domains.active.box.astype(float)
        if isinstance(self.model.coordinates, Seam):  # It may be thicker than its blocks.
            box[:, 2] += -1, 1
        corners = turn(grid.to_world(np.array([*product(*box.T)]) - 0.5) - self._corner, self._frame)
        ends = np.array([corners.min(axis=0), corners.max(axis=0)]) / (distance, distance, self.length)
        return [(int(first), int(stop - first)) for first, stop in np.ceil(ends - (OFFSET, OFFSET, 0.5)).T]

    def _places(self, distance: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the samples' coordinates [n, 3] in `_frame`, and their holes, some levels at a time."""
        x, y, z = (first + np.arange(count) for first, count in self._ranges(distance))
        plan = distance * (np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) + OFFSET)
        step = max(_CHUNK // max(len(plan), 1), 1)
        for start in range(0, len(z) if len(plan) else 0, step):
            levels = self.length * (z[start : start + step] + 0.5)
            places = np.column_stack([np.tile(plan, (len(levels), 1)), levels.repeat(len(plan))])
            yield places, np.tile(np.arange(len(plan)), len(levels))


def _in_domain(model: Model, code: int, points: np.ndarray) -> np.ndarray:
    if nodes := model.domains.nodes:
        return nodes.at(points) == code
    return model.categories.possible(code).at_blocks(model.coordinates.grid.block_of(points))
