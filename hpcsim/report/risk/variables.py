"""The values of a report's variables in a window of blocks: read from the result, or derived by a formula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from hpcsim.errors import InputError
from hpcsim.formulas import Formula
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.job.origin import Origin
from hpcsim.job.reported import reported_names, sources
from hpcsim.job.schema import Job
from hpcsim.model.model import Output
from hpcsim.results.stored import StoredResult

EVERY = slice(None)
_PILOT_VALUES = 100_000
_parsed = cache(partial(Formula, is_condition=False))


def read_window(result: StoredResult, output: Output, window: Window, rows: slice = EVERY) -> np.ndarray:
    """[realization, block]"""
    values = result.read(output, window, rows)
    return np.ascontiguousarray(values).reshape(len(values), -1)


@dataclass(frozen=True, eq=False)
class Variables:
    formulas: dict[str, str]
    sources: dict[str, set[str]]  # Per variable, the simulated ones that it comes from.
    origin: Origin
    bytes_per_value: int  # What a formula holds while it is evaluated.

    @classmethod
    def of(cls, job: Job) -> "Variables":
        derived, found = job.report.derived, {name: {*sources(job, name)} for name in reported_names(job)}
        return cls(derived, found, job.origin, 24 + 4 * len(found) if derived else 0)

    def read(self, result: StoredResult, name: str, window: Window, rows: slice = EVERY) -> np.ndarray:
        """float32 [realization, block]"""
        values = Values(self, lambda own: read_window(result, Output("grade", own), window, rows))
        return values.checked(name, result.grid, window)

    def pilot(self, result: StoredResult, name: str) -> np.ndarray:
        """Values from all over the first realizations, to choose cutoffs by."""
        active = result.model.domains.active
        blocks = max(active.count, 1)
        rows = slice(min(result.model.ensemble.realizations, 20, -(-_PILOT_VALUES // blocks)))
        step, found = blocks // _PILOT_VALUES | 1, [np.zeros(0)]
        for _, tile, _ in active.tiles():
            values = self.read(result, name, tile, rows)
            found.append(values[np.isfinite(values)][::step].astype(float))
        return np.concatenate(found)


class Values(dict[str, np.ndarray]):
    """float32 values by name, made when first asked for. A formula lacks one where its variables do."""

    def __init__(self, variables: Variables, simulated: Callable[[str], np.ndarray]):
        self.variables, self.simulated = variables, simulated
        self.failures: dict[str, np.ndarray] = {}  # Where a formula gave no finite number.

    def __missing__(self, name: str) -> np.ndarray:
        if name not in self.variables.formulas:
            return self.setdefault(name, self.simulated(name))
        formula = _parsed(self.variables.formulas[name])
        is_known = np.logical_and.reduce([~np.isnan(self[each]) for each in formula.names])
        with np.errstate(over="ignore"):
            values = formula.evaluate(self).astype(np.float32)  # type: ignore[arg-type]
        if (is_bad := is_known & ~np.isfinite(values)).any():
            self.failures[name] = is_bad
        values[is_bad | ~is_known] = np.nan
        return self.setdefault(name, values)

    def numbers(self, name: str) -> np.ndarray:
        return self[name].astype(float)

    def checked(self, name: str, grid: Grid, window: Window) -> np.ndarray:
        """[realization, block] over this `window`, in which no formula may have failed."""
        values = self[name]
        for failed, is_bad in self.failures.items():
            row, block = np.unravel_index(is_bad.argmax(), is_bad.shape)
            used = _parsed(text := self.variables.formulas[failed]).names
            given = ", ".join(f"{each} = {self[each][row, block]:.4g}" for each in used)
            centre = _listed(block_centres(grid, window, np.array([block]))[0, : grid.dimension])
            cause = f"{text} gives no number for {given}, in the block at ({centre})"
            remedy = (
                "It divides by zero, overflows, or takes a root or logarithm of a value that has none. "
                "Guard it, as in where(Cu > 0, Au / Cu, 0)."
            )
            origin = self.variables.origin
            raise InputError(cause, remedy, origin.path, origin.place(("report", "derived", failed)))
        return values


def block_indices(window: Window, places: np.ndarray) -> np.ndarray:
    """[n, 3] along x, y and z, of the blocks at these flat `places` in the window."""
    return (np.transpose(np.unravel_index(places, shape_of(window))) + [each.start for each in window])[
        :, ::-1
    ]


def block_centres(grid: Grid, window: Window, places: np.ndarray) -> np.ndarray:
    return grid.to_world(block_indices(window, places))


def _listed(numbers: Sequence[float] | np.ndarray) -> str:
    return ", ".join(f"{each:.9g}" for each in numbers)
