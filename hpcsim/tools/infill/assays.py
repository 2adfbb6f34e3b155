"""What new holes would assay in each realization, reduced to a few sums of grades for each hole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.engine.averaging import Averager
from hpcsim.engine.simulator import Simulator
from hpcsim.geometry.coordinates import Seam
from hpcsim.model.model import Model
from hpcsim.resource.terms import Terms
from hpcsim.resource.variables import Values, allowed_to_fail, sources_of
from hpcsim.tools.infill.holes import PlannedSamples

_STRETCHES = 4  # Of a hole, each of which may bear on the ore to its own degree.
SUMS = _STRETCHES + 3


class Bends(NamedTuple):
    """Two grades of the primary variable, at which the link between an assay and the ore's metal may bend."""

    low: float  # The cutoff, below which a grade adds little.
    high: float  # A rich grade, beyond which a sample says little more of the ground around it.


@dataclass(frozen=True, eq=False)
class SampledHoles:
    """The planned samples of some holes that lie in simulated blocks, each with the node of its cell."""

    count: int  # Of the holes, some of which may have no such sample.
    samples: PlannedSamples
    nodes: NDArray[np.int64]

    @classmethod
    def of(cls, count: int, samples: PlannedSamples, model: Model) -> "SampledHoles":
        """Keep those `samples` of `count` holes that lie in the model's simulated blocks."""
        coordinates, points = model.coordinates, samples.points
        is_kept = model.domains.active.at_blocks(model.grid.block_of(points)).astype(bool)
        if isinstance(coordinates, Seam):
            points, is_inside = coordinates.flatten(points)
            is_kept &= is_inside
        nodes = coordinates.grid.node_of(points)
        is_kept &= nodes >= 0
        return cls(count, samples.take(is_kept), nodes[is_kept])

    def take(self, holes: np.ndarray) -> "SampledHoles":
        """Return the holes with these indices, renumbered from 0 in that order."""
        own = [np.flatnonzero(self.samples.holes == hole) for hole in holes]
        positions, rows = np.arange(len(own)).repeat([*map(len, own)]), np.concatenate(own)
        return SampledHoles(len(holes), self.samples.take(rows)._replace(holes=positions), self.nodes[rows])

    def distances(self, points: np.ndarray) -> NDArray[np.float32]:
        """Return how far [hole, point] each of the `points` is from the sampled stretch of each hole.

        The points are in world coordinates. A hole with no samples is infinitely far.
        """
        found = np.full((self.count, len(points)), np.inf, np.float32)
        holes, firsts, counts = np.unique(self.samples.holes, return_index=True, return_counts=True)
        for hole, ends in zip(
            holes, self.samples.points[np.array([firsts, firsts + counts - 1]).T], strict=True
        ):
            offsets, course = points - ends[0], ends[1] - ends[0]
            shares = (offsets @ course / max(course @ course, 1e-300)).clip(0, 1)
            found[hole] = np.linalg.norm(offsets - shares[:, None] * course, axis=1)
        return found


class TrialAssays:
    """The grades of the holes' samples in one batch of realizations. Barren rock has the grade 0."""

    def __init__(self, holes: SampledHoles, terms: Terms, realizations: int):
        self.holes, self.terms, primary = holes, terms, terms.variables[terms.primary]
        self.names = sources_of(terms.variables, primary.name) | {*filter(None, [primary.mass])}
        shape = len(holes.nodes), realizations
        self.grades = {name: np.zeros(shape, np.float32) for name in self.names}
        self.is_graded = np.zeros(shape, bool)

    def take(
        self, averager: Averager, simulator: Simulator, fields: list[np.ndarray], lanes: np.ndarray
    ) -> None:
        """Record the grades that one domain's Gaussian `fields` give to the samples in that domain."""
        rows, count = simulator.part.rows_of(self.holes.nodes), self.is_graded.shape[1]
        samples = np.flatnonzero(rows >= 0)
        if not (len(samples) and self.names & {*simulator.grades.variables}):
            return
        values = np.array(simulator.points(fields, lanes, rows[samples], samples))[..., :count]
        simulator.back.finish(values)
        is_own = averager.holds(simulator, rows[samples])
        is_own = np.ones((len(samples), count), bool) if is_own is None else is_own[:, :count]
        self.is_graded[samples] |= is_own
        for name, own in zip(simulator.grades.variables, values, strict=True):
            if name in self.names:
                self.grades[name][samples] = np.where(is_own, own, self.grades[name][samples])

    def sums(self, bends: Bends) -> NDArray[np.float32]:
        """Return a few sums of the primary variable over each hole's samples, as [hole, sum, realization].

        The first sums are of the grade in each stretch of the hole, capped at `bends.high`. The next two are
        of the whole hole's excess over `bends.low` and over `bends.high`. The last counts the samples that
        are not barren. A product's grades are multiplied by its mass.
        """
        terms, holes = self.terms, self.holes.samples.holes
        variables = allowed_to_fail(terms.variables)
        values, mass = Values(variables, self.grades.__getitem__), variables[terms.primary].mass
        grades, masses = np.nan_to_num(values[terms.primary]), np.nan_to_num(values[mass]) if mass else 1
        found = np.zeros((self.holes.count, SUMS, grades.shape[1]), np.float32)
        if not len(holes):
            return found
        own, firsts, which, counts = np.unique(
            holes, return_index=True, return_inverse=True, return_counts=True
        )
        stretches = _STRETCHES * (np.arange(len(holes)) - firsts[which]) // counts[which]
        starts = np.flatnonzero(np.diff(holes * _STRETCHES + stretches, prepend=-1))
        found[holes[starts], stretches[starts]] = _added(np.minimum(grades, bends.high) * masses, starts)
        wholes = [*((grades - bend).clip(0) * masses for bend in bends), self.is_graded]
        for place, each in enumerate(wholes, _STRETCHES):
            found[own, place] = _added(each, firsts)
        return found


def _added(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the sum of each run of rows of `values`. The runs begin at the indices `starts`.

    Rows are added one after another, so that no sum depends on the number of columns.
    """
    from scipy.sparse import csr_array

    rows = np.ones(len(values)), np.arange(len(values)), np.append(starts, len(values))
    return csr_array(rows) @ values.astype(float)
