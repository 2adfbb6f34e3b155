"""A chain of transforms, from grades to independent Gaussian fields and back."""

from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from hpcsim.compiled.lanes import LANES, WIDE
from hpcsim.transforms.curve import follow
from hpcsim.transforms.logratio import LogRatio
from hpcsim.transforms.mixing import Mixing
from hpcsim.transforms.normal_score import NormalScore
from hpcsim.transforms.pursuit import Pursuit

_RUN = 16384  # Values that go through the whole chain together, while they are in cache.


class Step(Protocol):
    def apply(self, values: np.ndarray) -> np.ndarray:
        """Forward, on float64 [sample, coordinate]."""

    def revert_lanes(self, rows: np.ndarray) -> np.ndarray:
        """Back, on float32 [coordinate, value] in whole wide lanes, which it may overwrite."""


@dataclass(frozen=True, eq=False)
class Scores:
    """Normal scores of each coordinate."""

    tables: tuple[NormalScore, ...]

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.column_stack(
            [table.apply(column) for table, column in zip(self.tables, values.T, strict=True)]
        )

    def revert_lanes(self, rows: np.ndarray) -> np.ndarray:
        for table, row in zip(self.tables, rows, strict=True):
            follow(table.curve, row)
        return rows


_KINDS: dict[str, Any] = {kind.__name__: kind for kind in (LogRatio, Mixing, Pursuit)}


@dataclass(frozen=True, eq=False)
class Chain:
    """With no steps, the values are Gaussian already."""

    steps: tuple[Step, ...] = ()

    @property
    def tables(self) -> tuple[NormalScore, ...]:
        """Each variable's normal scores, where that is all the chain does."""
        return self.steps[0].tables if len(self.steps) == 1 and isinstance(self.steps[0], Scores) else ()

    def apply(self, values: np.ndarray) -> np.ndarray:
        for step in self.steps:
            values = step.apply(values)
        return values

    def revert(self, scores: np.ndarray) -> np.ndarray:
        """[sample, field] to [sample, variable]."""
        return np.column_stack(self.revert_fields([np.array(column, np.float32) for column in scores.T]))

    def revert_fields(self, fields: list[np.ndarray]) -> list[np.ndarray]:
        """From float32 arrays of one shape per field, which it may overwrite, to one per variable."""
        if not self.steps:
            return fields
        size, flat = fields[0].size, [field.reshape(-1) for field in fields]
        if self.tables and size % LANES == 0:
            for table, values in zip(self.tables, flat, strict=True):
                follow(table.curve, values)
            return fields
        results: list[np.ndarray] = []
        for start in range(0, max(size, 1), _RUN):
            count = min(_RUN, size - start)
            rows = np.zeros((len(flat), count + -count % WIDE), np.float32)
            for row, values in zip(rows, flat, strict=True):
                row[:count] = values[start : start + count]
            for step in reversed(self.steps):
                rows = step.revert_lanes(rows)
            results = results or [*flat, np.empty(size, np.float32)][: len(rows)]
            for row, values in zip(rows, results, strict=True):
                values[start : start + count] = row[:count]
        return [values.reshape(fields[0].shape) for values in results]

    def reaching(self, values: np.ndarray) -> tuple["Chain", np.ndarray]:
        """With its tables lengthened to reach `values` [sample, variable], and which samples needed that."""
        steps, is_beyond = [], np.zeros(len(values), bool)
        for step in self.steps:
            if isinstance(step, Scores):
                low, high = np.transpose([table.values[[0, -1]] for table in step.tables])
                is_beyond |= ((values < low) | (values > high)).any(axis=1)
                step = Scores(
                    tuple(t.reaching(column) for t, column in zip(step.tables, values.T, strict=True))
                )
            steps.append(step)
            values = step.apply(values)
        return Chain(tuple(steps)), is_beyond

    def stored(self) -> dict[str, Any]:
        return {
            f"step_{number}": {"kind": type(step).__name__, **_stored(step)}
            for number, step in enumerate(self.steps)
        }

    @classmethod
    def restored(cls, content: dict[str, Any]) -> "Chain":
        steps: list[Step] = []
        for number in range(len(content)):
            own = dict(content[f"step_{number}"])
            if (kind := own.pop("kind")) == "Scores":
                steps.append(Scores(tuple(NormalScore(**own[f"table_{n}"]) for n in range(len(own)))))
            else:
                steps.append(_KINDS[kind](**own))
        return cls(tuple(steps))


def _stored(step: Any) -> dict[str, Any]:
    if isinstance(step, Scores):
        return {f"table_{number}": _stored(table) for number, table in enumerate(step.tables)}
    return {field.name: getattr(step, field.name) for field in fields(step)}
