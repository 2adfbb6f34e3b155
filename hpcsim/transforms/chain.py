"""A chain of transforms, from grades to independent Gaussian fields and back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcsim.compiled.lanes import LANES, WIDE
from hpcsim.transforms.curve import follow
from hpcsim.transforms.normal_score import NormalScore
from hpcsim.transforms.trend import Detrending

_RUN = 16384  # Values that go through the whole chain together, while they are in cache.
NO_LEVELS = np.zeros((0, 0), np.float32)


class Step(Protocol):
    """One invertible step of a `Chain`. Its *coordinates* are the variables that it takes or gives."""

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return float64 `values` [sample, coordinate] transformed forwards, towards Gaussian values."""

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Return float32 `rows` [coordinate, value] transformed back, towards grades.

        The length of a row is a multiple of `WIDE`. The input may be overwritten.
        """


@dataclass(frozen=True, eq=False)
class Scores:
    """The step that takes each coordinate to normal scores, through a table of its own."""

    tables: tuple[NormalScore, ...]

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Return the normal scores of `values` [sample, coordinate]."""
        return np.column_stack(
            [table.apply(column) for table, column in zip(self.tables, values.T, strict=True)]
        )

    def back_transform_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Replace the float32 scores in `rows` [coordinate, value] by their values, and return them."""
        for table, row in zip(self.tables, rows, strict=True):
            follow(table.curve, row)
        return rows


@dataclass(frozen=True, eq=False)
class Chain:
    """A sequence of invertible steps from grades to independent Gaussian fields.

    With no steps, the values are Gaussian already. If a step removes a trend, both directions need the
    trend's `levels` at the places of the values.
    """

    steps: tuple[Step | Detrending, ...] = ()

    @property
    def tables(self) -> tuple[NormalScore, ...]:
        """Each variable's normal-score table if the chain has no other step, or else an empty tuple."""
        return self.steps[0].tables if len(self.steps) == 1 and isinstance(self.steps[0], Scores) else ()

    @property
    def mixes(self) -> bool:
        """Whether any step combines variables, so that a field stands for several of them."""
        return not all(isinstance(step, Scores | Detrending) for step in self.steps)

    @property
    def trend(self) -> Detrending | None:
        """The step that removes a trend, or None."""
        return next((step for step in self.steps if isinstance(step, Detrending)), None)

    @property
    def origin(self) -> np.ndarray | None:
        """The point from which places are measured to give samples the trend's folds, or None."""
        return self.trend.origin if self.trend else None

    def levels(self, points: np.ndarray, folds: np.ndarray | None = None) -> np.ndarray:
        """Return the trend at `points` [..., 3] as float32 fractional rows [coordinate, ...] of its tables.

        Without a trend the first axis is empty. With `folds`, each point gets the trend that was fitted
        without its own fold.
        """
        if not (trend := self.trend):
            return np.zeros((0, *points.shape[:-1]), np.float32)
        return trend.levels(points.reshape(-1, 3), folds).reshape(len(trend.trends), *points.shape[:-1])

    def with_trend(self, scores: np.ndarray, levels: np.ndarray) -> tuple["Chain", np.ndarray]:
        """Undo the last steps, to put the trend back into `scores` [sample, coordinate].

        Return the chain of the steps from the detrending on, and the values that it takes to those scores.
        """
        rest = Chain(self.steps[[isinstance(step, Detrending) for step in self.steps].index(True) :])
        return rest, np.array(
            rest.back_transform_fields(list(np.array(scores.T, np.float32, order="C")), levels), float
        ).T

    def apply(self, values: np.ndarray, levels: np.ndarray = NO_LEVELS) -> np.ndarray:
        """Return the Gaussian values [sample, field] of the grades `values` [sample, variable]."""
        for step in self.steps:
            values = step.apply(values, levels) if isinstance(step, Detrending) else step.apply(values)
        return values

    def back_transform_fields(
        self, fields: list[np.ndarray], levels: np.ndarray = NO_LEVELS
    ) -> list[np.ndarray]:
        """Back-transform Gaussian `fields`, and return an array of grades for each variable.

        The fields are float32 arrays of one shape, and may be overwritten. Each of the `levels` must
        broadcast to that shape.
        """
        if not self.steps:
            return fields
        size, flat = fields[0].size, [field.reshape(-1) for field in fields]
        if self.tables and size % LANES == 0:
            for table, values in zip(self.tables, flat, strict=True):
                follow(table.curve, values)
            return fields
        results: list[np.ndarray] = []
        inputs = [*flat, *(np.broadcast_to(each, fields[0].shape).reshape(-1) for each in levels)]
        for start in range(0, max(size, 1), _RUN):
            count = min(_RUN, size - start)
            rows = np.zeros((len(inputs), count + -count % WIDE), np.float32)
            for row, values in zip(rows, inputs, strict=True):
                row[:count] = values[start : start + count]
            rows, own = rows[: len(flat)], rows[len(flat) :]
            for step in reversed(self.steps):
                rows = (
                    step.back_transform_lanes(rows, own)
                    if isinstance(step, Detrending)
                    else step.back_transform_lanes(rows)
                )
            results = results or [
                *flat[: len(rows)],
                *(np.empty(size, np.float32) for _ in rows[len(flat) :]),
            ]
            for row, values in zip(rows, results, strict=True):
                values[start : start + count] = row[:count]
        return [values.reshape(fields[0].shape) for values in results]

    def reaching(self, values: np.ndarray, levels: np.ndarray = NO_LEVELS) -> tuple["Chain", np.ndarray]:
        """Return the chain with its normal-score tables extended to cover new `values` [sample, variable].

        Also return a mask of the samples that lay beyond the old tables.
        """
        steps, is_beyond = [], np.zeros(len(values), bool)
        for step in self.steps:
            if isinstance(step, Scores):
                low, high = np.transpose([table.values[[0, -1]] for table in step.tables])
                is_beyond |= ((values < low) | (values > high)).any(axis=1)
                step = Scores(
                    tuple(t.reaching(column) for t, column in zip(step.tables, values.T, strict=True))
                )
            steps.append(step)
            values = Chain((step,)).apply(values, levels)
        return Chain(tuple(steps)), is_beyond
