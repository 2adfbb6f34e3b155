"""One set of grades in one domain: its samples, its Gaussian fields, and the way back to grades."""

import zlib
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from hpcsim.covariance.blocks import block_variance
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.orientation import Orientation
from hpcsim.kriging.means import Mean
from hpcsim.kriging.search import place_keys
from hpcsim.methods.problem import PlanRecord, Search, Variation
from hpcsim.transforms.blocks import block_chain, fixed_points
from hpcsim.transforms.chain import NO_LEVELS, Chain
from hpcsim.transforms.rescoring import to_shared
from hpcsim.transforms.trend import FOLDS

_LEAST_RECOVERY = np.float32(1e-12)  # So that a block with none still has a grade.


@dataclass(frozen=True, eq=False)
class SampleSet:
    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: names, empty where unknown
    values: np.ndarray  # [sample, variable]
    weights: np.ndarray  # [sample]
    lines: np.ndarray  # [sample]: in the file, for messages

    def __len__(self) -> int:
        return len(self.points)

    def take(self, chosen: np.ndarray) -> "SampleSet":
        return SampleSet(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def hole_numbers(self) -> np.ndarray:
        """A number per hole. A sample of no known hole is a hole by itself."""
        numbers = np.unique(self.holes.astype(str), return_inverse=True)[1]
        return np.where(self.holes == "", len(self) + np.arange(len(self)), numbers)

    @property
    def named_holes(self) -> np.ndarray | None:
        return self.hole_numbers if (self.holes != "").any() else None

    @property
    def folds(self) -> np.ndarray:
        """By which a trend leaves holes out: from the hole's name, or else from the place in plan."""
        names, which = np.unique(self.holes.astype(str), return_inverse=True)
        keys = np.array([zlib.crc32(name.encode(errors="replace")) for name in names], np.int64)[which]
        return (
            np.where(self.holes == "", place_keys(np.ascontiguousarray(self.points * [1.0, 1.0, 0.0])), keys)
            % FOLDS
        )

    def merged(self) -> "SampleSet":
        """In an order that does not depend on the file's. Samples at one place pool values and weights."""
        keys = (self.weights, *self.values.T, self.holes.astype(str), *self.points.T)
        ordered = self.take(np.lexsort(keys))
        starts = np.flatnonzero(np.diff(ordered.points, axis=0, prepend=np.nan).any(axis=1))
        if len(starts) == len(self):
            return ordered
        present = np.add.reduceat(np.isfinite(ordered.values), starts, dtype=np.int64)
        sums = np.add.reduceat(np.nan_to_num(ordered.values), starts)
        values = np.divide(sums, present, out=np.full(sums.shape, np.nan), where=present > 0)
        first = ordered.take(starts)
        return SampleSet(
            first.points, first.holes, values, np.add.reduceat(ordered.weights, starts), first.lines
        )


@dataclass(frozen=True, eq=False)
class GradeModel:
    """A variable, or variables that are simulated together, within one domain or rock type.

    The `transform` takes the samples' values to their `scores`, which condition independent Gaussian
    fields. Each field has its own covariance, and all share the `search` and the `mean`.
    """

    variables: tuple[str, ...]
    domain: str
    code: int
    samples: SampleSet
    scores: np.ndarray  # [sample, field]
    covariances: tuple[Covariance, ...]  # [field]
    transform: Chain
    search: Search
    mean: Mean
    fitted: bool = False  # Whether the job left a variogram out.
    has_recovery: bool = False  # Whether the last variable is a recovery, which weights the others.
    history: tuple[PlanRecord, ...] = ()  # Per problem, what its plan has recorded.
    variation: Variation | None = None  # Under an uncertain histogram, or multiple imputation.
    orientation: Orientation | None = None  # The frames that its covariances and search are given in.

    @property
    def tables(self) -> np.ndarray:
        """[field, realization, knot], of an uncertain histogram. A fixed one has none."""
        return self.variation.tables if self.variation else np.zeros((0, 0, 0), np.float32)

    @cached_property
    def unseen_scores(self) -> np.ndarray:
        """The `scores` against a trend that no sample's own hole has shaped. The covariances are of these."""
        chain, points = self.transform, self.samples.points
        if not chain.trend:
            return self.scores
        rest, values = chain.with_trend(self.scores, chain.levels(points))
        return rest.apply(values, chain.levels(points, self.samples.folds))

    @property
    def local_bytes(self) -> int:
        """What any trend and orientation take."""
        trends = self.transform.trend.trends if self.transform.trend else ()
        oriented = self.orientation.codes.nbytes + self.orientation.frames.nbytes if self.orientation else 0
        return oriented + sum(each.values.nbytes + each.table.nbytes for each in trends if each)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the Gaussian fields. They key the random numbers, so they never change."""
        if not self.transform.mixes:
            return self.variables
        return tuple(f"factor {number + 1}" for number in range(self.scores.shape[1]))

    def support_coefficients(self, block: Grid) -> np.ndarray:
        """Per field, r: the deviation of a block's mean Gaussian value over a point's."""
        return np.sqrt([block_variance(covariance.unit, block) for covariance in self.covariances])


class BackTransform:
    """From Gaussian values to grades at the `points` of a block, whose mean `finish` makes its value.

    The points are the block's nodes. With `direct` blocks, they stand for the spread within the block.
    """

    def __init__(self, grades: GradeModel, grid: Grid, direct: Grid | None):
        self.chain, self.has_recovery = grades.transform, grades.has_recovery
        self.tables = grades.tables
        self.points, self.shifts = grid.nodes_per_block, np.zeros((0, 0), np.float32)
        if direct:
            sills = np.array([covariance.sill for covariance in grades.covariances])
            deviations = np.sqrt(sills * np.maximum(1 - grades.support_coefficients(direct) ** 2, 0))
            if not self.chain.steps or (self.chain.tables and not (self.has_recovery or self.tables.size)):
                self.chain = block_chain(self.chain, deviations)
            else:
                self.shifts = (fixed_points(len(sills)) * deviations).T.astype(np.float32)
                self.points = self.shifts.shape[1]

    def __call__(
        self, fields: list[np.ndarray], lanes: np.ndarray, levels: np.ndarray = NO_LEVELS
    ) -> list[np.ndarray]:
        """From [node, lane] per field, which it may overwrite, to [point, lane] per variable.

        `lanes` are the realizations' numbers, and `levels` are those of the chain at the nodes.
        """
        if self.shifts.size:
            pairs = zip(fields, self.shifts, strict=True)
            fields = [(each[:, None] + shifts[:, None]).reshape(-1, each.shape[1]) for each, shifts in pairs]
            levels = levels.repeat(self.points, axis=1)
        for tables, each in zip(self.tables if self.tables.size else (), fields, strict=False):
            to_shared(tables[lanes], each)
        values = self.chain.back_transform_fields(fields, levels[..., None])
        if self.has_recovery:  # Grades average by the mass that is recovered.
            np.maximum(values[-1], _LEAST_RECOVERY, out=values[-1])
            for grades in values[:-1]:
                grades *= values[-1]
        return values

    def finish(self, blocks: np.ndarray) -> None:
        """Complete the means [variable, realization, block], in place."""
        if self.has_recovery:
            blocks[:-1] /= blocks[-1]
