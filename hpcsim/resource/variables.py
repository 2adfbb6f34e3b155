"""The variables that a report covers: those that were simulated, and formulas of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcsim.errors import InputError
from hpcsim.formulas import Formula
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.model.model import Output
from hpcsim.resource.boxes import block_indices
from hpcsim.results.realizations import Realizations

_PILOT_VALUES = 100_000
_parsed = cache(partial(Formula, is_condition=False))


@dataclass(frozen=True)
class ReportVariable:
    """A variable of a report: a simulated grade, or a formula of other variables."""

    name: str
    units: str = ""
    mass: str | None = None  # For a grade of a product, the variable that is the product's share of the rock.
    formula: str | None = None
    origin: tuple[Path | None, str | None] = (None, None)  # The file and the place of the formula.
    may_fail: bool = False  # Whether a formula that gives no number is let pass, as NaN.
    is_mass: bool = False  # Whether the variable is itself a product's share of the rock.

    @property
    def is_recovered(self) -> bool:
        """Whether the variable is a grade of a product, and not of the rock."""
        return self.mass is not None


Variables = Mapping[str, ReportVariable]


def allowed_to_fail(variables: Variables) -> Variables:
    """Return the variables with formulas that give NaN, and are not refused, where they have no value."""
    return {name: replace(each, may_fail=True) for name, each in variables.items()}


def sources_of(variables: Variables, name: str) -> set[str]:
    """Return the names of the simulated variables that the variable `name` is, or is computed from."""
    names = [name]
    for each in names:
        if formula := variables[each].formula:
            names += [used for used in _parsed(formula).names if used not in names]
    return {each for each in names if not variables[each].formula}


class Values(dict[str, NDArray[np.float32]]):
    """The values of variables by name, each made when it is first asked for.

    `simulated` gives those that have no formula. A formula has no value where one of its variables has none.
    """

    def __init__(self, variables: Variables, simulated: Callable[[str], np.ndarray]):
        self.variables, self.simulated = variables, simulated
        self.failures: dict[str, np.ndarray] = {}  # Where a formula gave no finite number.

    def __missing__(self, name: str) -> NDArray[np.float32]:
        if not (text := self.variables[name].formula):
            return self.setdefault(name, self.simulated(name))
        formula = _parsed(text)
        is_known = np.logical_and.reduce([~np.isnan(self[each]) for each in formula.names])
        with np.errstate(over="ignore"):
            values = formula.evaluate(self).astype(np.float32)  # type: ignore[arg-type]
        if (is_bad := is_known & ~np.isfinite(values)).any() and not self.variables[name].may_fail:
            self.failures[name] = is_bad
        values[is_bad | ~is_known] = np.nan
        return self.setdefault(name, values)

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return a variable's values in double precision, as a formula takes them."""
        return self[name].astype(float)

    def checked(
        self, name: str, grid: Grid, window: Window, places: np.ndarray | None = None
    ) -> NDArray[np.float32]:
        """Return a variable [realization, column], and refuse any formula that has failed.

        The columns are the blocks of the `window`, or lie in those at these `places` in it.
        """
        values = self[name]
        for failed, is_bad in self.failures.items():
            row, column = np.unravel_index(is_bad.argmax(), is_bad.shape)
            text, origin = self.variables[failed].formula or "", self.variables[failed].origin
            given = ", ".join(f"{each} = {self[each][row, column]:.4g}" for each in _parsed(text).names)
            place = np.array([column if places is None else places[column]])
            centre = grid.to_world(block_indices(window, place))[0, : grid.dimension]
            listed = ", ".join(f"{each:.9g}" for each in centre)
            remedy = (
                "It divides by zero, overflows, or takes a root or logarithm of a value that has none. "
                "Guard it, as in where(Cu > 0, Au / Cu, 0)."
            )
            raise InputError(
                f"{text} gives no number for {given}, in the block at ({listed})", remedy, *origin
            )
        return values


def block_values(
    realizations: Realizations,
    variables: Variables,
    window: Window,
    rows: slice = slice(None),
    places: np.ndarray | None = None,
) -> Values:
    """Return the variables [realization, block] of a window's whole blocks, or of those at some `places`."""

    def read(name: str) -> np.ndarray:
        values = realizations.read(Output("grade", name), window, rows)
        values = np.ascontiguousarray(values).reshape(len(values), -1)
        return values if places is None or len(places) == values.shape[1] else values.take(places, axis=1)

    return Values(variables, read)


def pilot_values(realizations: Realizations, variables: Variables) -> dict[str, np.ndarray]:
    """Return some values of each variable from all over the first realizations, to choose cutoffs by."""
    model = realizations.model
    blocks = max(model.domains.active.count, 1)
    rows = slice(min(model.ensemble.realizations, 20, -(-_PILOT_VALUES // blocks)))
    step, found = blocks // _PILOT_VALUES | 1, {name: [np.zeros(0)] for name in variables}
    for _, tile, is_active in model.domains.active.tiles():
        values = block_values(realizations, variables, tile, rows, places := np.flatnonzero(is_active))
        for name, kept in found.items():
            own = values.checked(name, model.grid, tile, places)
            kept.append(own[np.isfinite(own)][::step].astype(float))
    return {name: np.concatenate(kept) for name, kept in found.items()}
