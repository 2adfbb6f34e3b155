"""One set of grades in one domain: its samples, its Gaussian fields, and the way back to grades."""

import zlib
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.orientation import Orientation
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.kriging.means import Mean
from hpcsim.kriging.search import place_keys, shape_keys
from hpcsim.methods.problem import Link, PlanRecord, Search, Variation
from hpcsim.model.sources import Source
from hpcsim.transforms.chain import Chain, Scores
from hpcsim.transforms.curve import follow
from hpcsim.transforms.rescoring import to_shared
from hpcsim.transforms.trend import FOLDS, Detrending, retrend

# Kriging gives a sample that lies on its target all the weight. So an inexact one is moved aside, by this
# share of the nodes' spacing, and shares its nugget with nothing.
_ASIDE = 1e-4


@dataclass(frozen=True, eq=False)
class SampleSet:
    """Samples as parallel arrays: their positions, holes, values, weights and lines in their file."""

    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: names, empty where unknown
    values: np.ndarray  # [sample, variable]
    weights: np.ndarray  # [sample]
    lines: np.ndarray  # [sample]: in the file, for messages

    def __len__(self) -> int:
        return len(self.points)

    @classmethod
    def joined(cls, *sets: "SampleSet") -> "SampleSet":
        """Return the samples of all the `sets`, one set after another."""
        return cls(*(np.concatenate([getattr(each, field.name) for each in sets]) for field in fields(cls)))

    def take(self, chosen: np.ndarray) -> "SampleSet":
        """Return the samples that `chosen` selects, as a mask or as indices."""
        return SampleSet(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def hole_numbers(self) -> np.ndarray:
        """A number for each sample's hole. A sample that names no hole is a hole by itself."""
        numbers = np.unique(self.holes.astype(str), return_inverse=True)[1]
        return np.where(self.holes == "", len(self) + np.arange(len(self)), numbers)

    @property
    def named_holes(self) -> np.ndarray | None:
        """The `hole_numbers`, or None if no sample names its hole."""
        return self.hole_numbers if (self.holes != "").any() else None

    def folds(self, origin: np.ndarray | None) -> np.ndarray:
        """Return each sample's fold, by which a trend leaves whole holes out.

        It comes from a hash of the hole's name, or else of the place in plan, relative to any `origin`.
        """
        names, which = np.unique(self.holes.astype(str), return_inverse=True)
        keys = np.array([zlib.crc32(name.encode(errors="replace")) for name in names], np.int64)[which]
        plan = np.ascontiguousarray(self.points * [1.0, 1.0, 0.0])
        places = place_keys(plan) if origin is None else shape_keys(plan, origin)
        return np.where(self.holes == "", places, keys) % FOLDS

    def merged(self) -> "SampleSet":
        """Return one sample for each position, in an order that does not depend on the file's.

        Samples at one place get the mean of their values and the sum of their weights.
        """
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


class Borrowed(NamedTuple):
    """Other domains' samples near a soft boundary. They condition the fields, and shape no fit."""

    samples: SampleSet
    scores: np.ndarray  # [sample, field], through the borrower's transform


class Inexact(NamedTuple):
    """The samples of one source that is not trusted. They condition the fields, and shape no fit."""

    source: Source
    samples: SampleSet  # With the bias taken out of their values.
    scores: np.ndarray  # [sample, field]: the true Gaussian value plus an error
    noise: np.ndarray  # [sample, field]: the variance of that error
    sways: np.ndarray  # [sample, field]: how far one standard error of a fitted bias moves the scores
    mean: Mean = Mean()  # With any secondary variable at these samples.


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
    masses: tuple[tuple[str, str], ...] = ()  # Each grade of a product, with the variable that is its mass.
    history: tuple[PlanRecord, ...] = ()  # Per problem, what its plan has recorded.
    variation: Variation | None = None  # How the samples' scores differ between realizations, if they do.
    orientation: Orientation | None = None  # The frames that its covariances and search are given in.
    borrowed: Borrowed | None = None
    cells: tuple[Cell, ...] = ()  # Per field, what a node stands for. Without them, nodes are points.
    link: Link | None = None  # Ties its random numbers to those of the grades that it is correlated with.
    inexact: tuple[Inexact, ...] | None = None  # None unless the job tells sources of samples apart.
    secondary_scale: float = 1.0  # What the values of an external drift were divided by.

    def mass_of(self, name: str) -> str | None:
        """Return the variable whose mass `name` is a grade of, or None for a grade of the whole rock."""
        return dict(self.masses).get(name)

    @cached_property
    def weighted(self) -> list[tuple[int, int]]:
        """The index among the `variables` of each grade of a product, paired with that of its mass."""
        return [(self.variables.index(grade), self.variables.index(mass)) for grade, mass in self.masses]

    @property
    def conditioning(self) -> "GradeModel":
        """This model with all the samples that condition it: its own, then borrowed, then inexact ones."""
        others: list[Borrowed | Inexact] = [*filter(None, [self.borrowed]), *(self.inexact or ())]
        if not others:
            return self
        variation, slots = self.variation, np.full(sum(len(each.samples) for each in others), -1)
        return replace(
            self,
            samples=SampleSet.joined(self.samples, *(each.samples for each in others)),
            scores=np.vstack([self.scores, *(each.scores for each in others)]),
            mean=reduce(lambda mean, each: mean.joined(each.mean), self.inexact or (), self.mean),
            variation=variation and replace(variation, slots=np.append(variation.slots, slots)),
            borrowed=None,
            inexact=None,
        )

    def inexact_points(self, grid: Grid) -> np.ndarray:
        """Return where the inexact samples condition, which is on no node and on no other sample."""
        step = _ASIDE * grid.node_steps[0]
        moved = [each.samples.points + n * step for n, each in enumerate(self.inexact or (), 1)]
        return np.vstack([np.zeros((0, 3)), *moved])

    @property
    def tables(self) -> np.ndarray:
        """The tables [field, realization, knot] of an uncertain histogram. They are empty for a fixed one."""
        return self.variation.tables if self.variation else np.zeros((0, 0, 0), np.float32)

    @cached_property
    def unseen_scores(self) -> np.ndarray:
        """The samples' scores, each detrended without its own hole. The covariances describe these."""
        chain, points = self.transform, self.samples.points
        if not chain.trend:
            return self.scores
        rest, values = chain.with_trend(self.scores, chain.levels(points))
        return rest.apply(values, chain.levels(points, self.samples.folds(chain.origin)))

    @property
    def local_bytes(self) -> int:
        """The memory that any trend and local orientation take."""
        trends = self.transform.trend.trends if self.transform.trend else ()
        oriented = self.orientation.codes.nbytes + self.orientation.frames.nbytes if self.orientation else 0
        return oriented + sum(each.values.nbytes + each.table.nbytes for each in trends if each)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the Gaussian fields. They key the random numbers, so they never change."""
        if not self.transform.mixes:
            return self.variables
        return tuple(f"factor {number + 1}" for number in range(self.scores.shape[1]))

    @cached_property
    def deviations(self) -> list[float]:
        """The standard deviation of the points' Gaussian values within a cell, for each field."""
        pairs = zip(self.cells, self.covariances, strict=False)
        return [
            cell.deviation(averaged_over_frames(covariance, self.orientation)) for cell, covariance in pairs
        ]

    def of_field(self, field: int, level: float, lanes: np.ndarray | None, values: np.ndarray) -> np.ndarray:
        """Back-transform one field's float32 `values` [value, lane] to grades in place, and return them.

        The transform must not mix fields. The `level` of any trend runs from 0 to 1. `lanes` name the
        realizations whose histograms to take.
        """
        if lanes is not None and self.tables.size:
            to_shared(self.tables[field, lanes], values)
        for step in reversed(self.transform.steps):
            if isinstance(step, Scores):
                follow(step.tables[field].curve, values.reshape(-1))
            elif isinstance(step, Detrending) and (trend := step.trends[field]):
                row = trend.levels(np.interp([level], [0, 1], trend.ends))
                retrend(trend.table, row.repeat(values.size), values.reshape(-1))
        return values
