"""The way back from the Gaussian values of nodes to the grades that they stand for."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hpcsim.compiled.lanes import LANES
from hpcsim.covariance.cells import block_share
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.local import averaged_over_frames
from hpcsim.methods.problem import Ensemble
from hpcsim.model.grades import GradeModel
from hpcsim.random.deviates import Stream, normal_table, padded
from hpcsim.transforms.cells import EDGE, cell_grade_tables, lattice, read_tables, scatter
from hpcsim.transforms.fractions import FractionRatios
from hpcsim.transforms.rescoring import to_shared

_LEAST_RECOVERY = np.float32(1e-12)  # So that a block with none still has a grade.
_POINTS_PER_BLOCK = 32
_STEPS, _STEPS_WITH_TREND = 64, 16  # A table's steps in each unit of a Gaussian value.


class _Support(NamedTuple):
    """The relation of one field's points to their cell's Gaussian value Y, in each realization.

    A point has the value `scale * Y + deviation * U`, where U is standard normal.
    """

    scales: np.ndarray  # float32 [realization]
    deviations: np.ndarray

    @classmethod
    def of(cls, grades: GradeModel, field: int, grid: Grid, ensemble: Ensemble) -> "_Support":
        """Return a field's support, with each realization's own draw of the variance that blocks keep.

        The variance of the points stays the same.
        """
        cell, covariance = (
            grades.cells[field],
            averaged_over_frames(grades.covariances[field], grades.orientation),
        )
        between, factors = cell.scale**2 * cell.variance(covariance), np.ones(ensemble.realizations)
        if cell.doubt:
            link, domain = grades.link, grades.domain.casefold()
            shares = zip(link.names, link.loadings, strict=True) if link else [(grades.fields[field], 1.0)]
            stream = Stream.of({ensemble.key("block share", name, domain): each for name, each in shares})
            lanes = padded(np.arange(len(factors)))
            drawn = normal_table(stream, np.zeros(1, np.int64), lanes, ensemble.hypercube)[0, : len(factors)]
            share = block_share(covariance, grid)
            factors = 1 / (share + (1 - share) * np.exp(-cell.doubt * drawn.astype(float)))
            factors = np.minimum(factors, covariance.sill / between)
        deviations = np.sqrt(np.maximum(covariance.sill - factors * between, 0))
        return cls((cell.scale * np.sqrt(factors)).astype(np.float32), deviations.astype(np.float32))


class BackTransform:
    """The back-transform from Gaussian values to grades, for nodes that are points.

    Its subclasses give each node the mean grades of its cell. A block's value is the mean of its nodes, which
    `finish` then completes.
    """

    work = 1.0  # The values that go through the chain for each node.
    bytes_per_realization = 0

    def __init__(self, grades: GradeModel, grid: Grid, ensemble: Ensemble):
        self.grades, self.grid, self.ensemble = grades, grid, ensemble

    @staticmethod
    def of(grades: GradeModel, grid: Grid, ensemble: Ensemble) -> "BackTransform":
        """Return the kind of back-transform that suits the grades' support and transform."""
        kind = BackTransform
        if grades.cells and not grades.transform.steps:
            kind = _GaussianCells
        elif grades.cells and (grades.transform.mixes or grades.masses or grades.cells[0].deviates):
            kind = _SampledCells
        elif grades.cells:
            kind = _TabledCells
        return kind(grades, grid, ensemble)

    def __call__(
        self, fields: list[np.ndarray], lanes: np.ndarray, levels: np.ndarray, blocks: np.ndarray
    ) -> list[np.ndarray]:
        """Return each variable's grades [node, lane], from Gaussian `fields` that may be overwritten.

        `lanes` are the realizations' numbers, `levels` are those of any trend at the nodes, and `blocks` are
        the numbers of the blocks that the nodes fill.
        """
        return self.of_points(fields, lanes, levels)

    def to_points(self, field: int, values: np.ndarray, deviates: np.ndarray, lanes: np.ndarray) -> None:
        """Turn cells' Gaussian `values` [node, lane] into those of points in them, by their `deviates`."""
        scales, deviations = self._supports[field]
        values *= scales[lanes]
        values += deviations[lanes] * deviates

    def of_points(self, fields: list[np.ndarray], lanes: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
        """Return each variable's grades at points that have these Gaussian `fields`.

        A grade of a product comes multiplied by its mass, so that it can be averaged.
        """
        grades = self.grades
        for tables, each in zip(grades.tables if grades.tables.size else (), fields, strict=False):
            to_shared(tables[lanes], each)
        values = grades.transform.back_transform_fields(fields, levels[..., None])
        if not isinstance(next(iter(grades.transform.steps), None), FractionRatios):
            for mass in {mass for _, mass in grades.weighted}:
                np.maximum(values[mass], _LEAST_RECOVERY, out=values[mass])
        for grade, mass in grades.weighted:  # A product's grades average by its mass.
            values[grade] *= values[mass]
        return values

    def finish(self, blocks: np.ndarray) -> None:
        """Divide each product's grades by its mass again, in the `blocks` [variable, realization, block].

        This is done in place, and an empty fraction gets NaN.
        """
        with np.errstate(invalid="ignore"):
            for grade, mass in self.grades.weighted:
                blocks[grade] /= blocks[mass]

    @cached_property
    def _supports(self) -> list[_Support]:
        return [_Support.of(self.grades, n, self.grid, self.ensemble) for n in range(len(self.grades.cells))]


class _GaussianCells(BackTransform):
    """The back-transform for cells whose values are Gaussian already, and need only be scaled."""

    def __call__(
        self, fields: list[np.ndarray], lanes: np.ndarray, levels: np.ndarray, blocks: np.ndarray
    ) -> list[np.ndarray]:
        return [each * np.float32(cell.scale) for each, cell in zip(fields, self.grades.cells, strict=True)]


class _TabledCells(BackTransform):
    """The back-transform for cells where each grade has a field of its own.

    A cell's mean grade is read from a table for its realization and its level of any trend.
    """

    def __init__(self, grades: GradeModel, grid: Grid, ensemble: Ensemble):
        super().__init__(grades, grid, ensemble)
        self._realizations, self._tables = np.full(1, -1), list[np.ndarray]()
        if grades.tables.size:
            knots = (
                levels * 2 * EDGE * steps for levels, steps in map(self._shape, range(len(grades.cells)))
            )
            self.bytes_per_realization = 4 * sum(knots)

    def __call__(
        self, fields: list[np.ndarray], lanes: np.ndarray, levels: np.ndarray, blocks: np.ndarray
    ) -> list[np.ndarray]:
        realizations, choices = np.unique(lanes * bool(self.grades.tables.size), return_inverse=True)
        if not np.array_equal(realizations, self._realizations):
            self._realizations, self._tables = realizations, []
            self._tables = [self._tabulate(field) for field in range(len(fields))]
        for field, (values, tables) in enumerate(zip(fields, self._tables, strict=True)):
            own = levels[field] if tables.shape[1] > 1 else np.zeros(0, np.float32)
            read_tables(tables, choices.astype(np.int32), own, self._supports[field].scales[lanes], values)
        return fields

    def _shape(self, field: int) -> tuple[int, int]:
        """Return the levels of a field's tables, and their steps in each unit of a Gaussian value."""
        step = self.grades.transform.trend
        trend = step.trends[field] if step else None
        return (len(trend.table), _STEPS_WITH_TREND) if trend else (1, _STEPS)

    def _tabulate(self, field: int) -> np.ndarray:
        """Return a field's tables [realization, level, knot] of a cell's mean grade by its Gaussian value."""
        (levels, steps), lanes = self._shape(field), padded(self._realizations)
        deviations = self._supports[field].deviations[lanes].astype(float)
        tables = np.empty((len(lanes), levels, 2 * EDGE * steps + 1), np.float32)
        for first in range(0, len(lanes), LANES):
            for level in range(levels):
                phi = partial(
                    self.grades.of_field, field, level / max(levels - 1, 1), lanes[first : first + LANES]
                )
                tables[first : first + LANES, level] = cell_grade_tables(
                    phi, deviations[first : first + LANES], steps
                ).T
        return tables


class _SampledCells(BackTransform):
    """The back-transform for cells whose grades come from several fields.

    A cell's grade is the mean over a few points within it.
    """

    def __init__(self, grades: GradeModel, grid: Grid, ensemble: Ensemble):
        super().__init__(grades, grid, ensemble)
        self._points = len(grades.cells[0].deviates) or -(-_POINTS_PER_BLOCK // grid.nodes_per_block)
        self._lattice = lattice(self._points * grid.nodes_per_block, len(grades.cells))
        self.work = self._points

    def __call__(
        self, fields: list[np.ndarray], lanes: np.ndarray, levels: np.ndarray, blocks: np.ndarray
    ) -> list[np.ndarray]:
        points = [self._within(field, values, lanes, blocks) for field, values in enumerate(fields)]
        found = self.of_points(points, lanes, levels.repeat(self._points, axis=1))
        return [each.reshape(-1, self._points, len(lanes)).mean(axis=1) for each in found]

    def _within(self, field: int, values: np.ndarray, lanes: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        """Return the Gaussian values [point, lane] of the points within cells that have these `values`."""
        grades = self.grades
        if deviates := grades.cells[field].deviates:
            shifts = (grades.deviations[field] * np.array(deviates)).astype(np.float32)
            return (values[:, None] + shifts[:, None]).reshape(-1, len(lanes))
        key = self.ensemble.key("within cells", grades.fields[field], grades.domain.casefold())
        scales, deviations = (each[lanes] for each in self._supports[field])
        return scatter(values, scales, deviations, self._lattice[field], key, blocks, lanes)
