"""Weighed rock, and its grades in units that are mined as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.grid import Grid
from hpcsim.resource.boxes import ONE_BLOCK, Size, block_indices, box_numbers
from hpcsim.resource.parts import Parts
from hpcsim.resource.sums import MASS, METAL, Pieces, add_up
from hpcsim.resource.variables import Values, sources_of


class Recovery(NamedTuple):
    """The variable that says how much of the rock becomes product."""

    name: str
    full: float  # Its value where all does: 1 or 100.


@dataclass(frozen=True, eq=False)
class Rock:
    """The parts of the blocks of a window in some realizations, with their tonnes and grades.

    Arrays are [realization, part]. Volumes, tonnes and masses have one row where all realizations agree.
    """

    grid: Grid
    parts: Parts
    realizations: range
    volumes: NDArray[np.float64]
    tonnes: NDArray[np.float64]
    values: Values  # Of the parts that have grades.
    recovery: Recovery | None = None
    wall_values: Mapping[str, np.ndarray] = field(default_factory=dict)  # Those that are not 0: a density.
    _grades: dict[str, np.ndarray] = field(default_factory=dict)
    _units: dict[tuple[Size, bool], "Units"] = field(default_factory=dict)

    @property
    def centres(self) -> np.ndarray:
        """The coordinates [part, 3] of the centre of each part's block."""
        return self.grid.to_world(block_indices(self.parts.window, self.parts.places))

    def grade(self, name: str) -> NDArray[np.float32]:
        """Return each part's own value of a variable, or NaN. Every simulated grade of wall rock is 0."""
        if self.parts.graded == len(self.parts):
            return self.values[name]
        if name not in self._grades:
            self._grades[name] = self.with_wall(name, self.values[name])
        return self._grades[name]

    def mass(self, name: str) -> NDArray[np.float64]:
        """Return the tonnes that a variable is a grade of: those of the rock, or of its product."""
        return self._product if self.values.variables[name].is_recovered else self.tonnes

    def units(self, size: Size = ONE_BLOCK, takes_wall: bool = False) -> "Units":
        """Return this rock in units of so many blocks, each of which is mined as a whole."""
        key = size, takes_wall and self.parts.graded < len(self.parts)
        if key not in self._units:
            self._units[key] = Units(self, *key)
        return self._units[key]

    def with_wall(self, name: str, graded: np.ndarray) -> NDArray[np.float32]:
        """Extend a variable's values [realization, graded part] by those of the wall rock."""
        values = np.empty((len(graded), len(self.parts)), np.float32)
        values[:, : self.parts.graded] = graded
        values[:, self.parts.graded :] = self.wall_values.get(name, np.nan_to_num(self._barren[name]))
        return values

    def release(self) -> None:
        """Free the units, which refer back to this rock and would else wait for the garbage collector."""
        self._units.clear()

    @cached_property
    def _barren(self) -> Values:
        return Values(self.values.variables, lambda _: np.zeros(1, np.float32))

    @cached_property
    def _product(self) -> NDArray[np.float64]:
        assert self.recovery is not None
        return self.tonnes * self.grade(self.recovery.name) / self.recovery.full


class Units:
    """Boxes of blocks that are ore or waste as a whole, with or without their wall rock.

    A unit's grade is the mean of its parts by their mass, and a formula is computed from those means.
    A unit has no grade in a realization in which all of it is wall rock.
    """

    def __init__(self, rock: Rock, size: Size, takes_wall: bool):
        self.rock, self.takes_wall, parts = rock, takes_wall, rock.parts
        # The choice follows the model and not these realizations, so that the memory cannot change the bits.
        self._are_parts = size == ONE_BLOCK and not takes_wall and parts.are_whole
        if self._are_parts:
            self.of_part, self._places, self._means = np.arange(len(parts)), parts.places, rock.values
            return
        numbers = box_numbers(parts.window, size)[parts.places]
        _, first, self.of_part = np.unique(numbers, return_index=True, return_inverse=True)
        self._places, self._grades = parts.places[first], dict[str, np.ndarray]()
        self._means = Values(rock.values.variables, _Averager(rock, self.of_part, takes_wall).mean)

    def mean(self, name: str) -> NDArray[np.float32]:
        """Return the units' values [realization, unit] of a variable."""
        return self._means.checked(name, self.rock.grid, self.rock.parts.window, self._places)

    def to_parts(self, name: str, values: np.ndarray) -> np.ndarray:
        """Give each part its unit's one of `values` [realization, unit], or 0 if it lacks this variable."""
        if self._are_parts:
            missing = len(self.rock.parts) - values.shape[1]
            return np.pad(values, ((0, 0), (0, missing))) if missing else values
        own = values.take(self.of_part, axis=1)
        if (is_lacking := np.isnan(self.grade(name))).any():
            own *= ~is_lacking
        return own

    def grade(self, name: str) -> NDArray[np.float32]:
        """Return the parts' values [realization, part] of a variable, whose means are those of the units.

        Each part keeps its own. A formula that is not linear, such as a price that steps with the grade,
        has another value for a unit than the mean for its parts. The parts with grades share that difference.
        """
        rock = self.rock
        if not rock.values.variables[name].formula:
            return rock.grade(name)
        if self._are_parts:
            self.mean(name)  # It refuses a formula that fails.
            return rock.grade(name)
        if name not in self._grades:
            means, own, units = self.mean(name), rock.values[name], self.of_part[: rock.parts.graded]
            if rock.values.failures:
                sources = sources_of(rock.values.variables, name)
                is_known = np.all([~np.isnan(rock.values[each]) for each in sources], axis=0)
                own = np.where(is_known & np.isnan(own), means[:, units], own)
            values = rock.with_wall(name, own)
            graded, every = _Averager(rock, self.of_part, self.takes_wall).sums(name, values)
            with np.errstate(invalid="ignore", divide="ignore"):
                shifts = (means * every[..., MASS] - every[..., METAL]) / graded
            shifts = np.where(np.isfinite(shifts), shifts, 0).astype(np.float32)
            values[:, : len(units)] += shifts.take(units, axis=1)
            self._grades[name] = values
        return self._grades[name]


class _Averager(NamedTuple):
    rock: Rock
    units: np.ndarray  # [part]
    takes_wall: bool

    def sums(self, name: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mass [realization, unit] that has grades, and the sums of all that the units take."""
        rock, pieces = self.rock, Pieces.whole(self.units)
        sums = np.zeros((len(values), self.units.max(initial=-1) + 1, 1, 3))
        is_graded = pieces.parts < rock.parts.graded
        add_up(sums, pieces.take(is_graded), rock.tonnes, rock.mass(name), values)
        graded = sums[:, :, 0, MASS].copy()
        if self.takes_wall:
            add_up(sums, pieces.take(~is_graded), rock.tonnes, rock.mass(name), values)
        return graded, sums[:, :, 0]

    def mean(self, name: str) -> NDArray[np.float32]:
        graded, sums = self.sums(name, self.rock.grade(name))
        means = np.full(graded.shape, np.nan, np.float32)
        return np.divide(sums[..., METAL], sums[..., MASS], out=means, where=graded > 0, casting="same_kind")
