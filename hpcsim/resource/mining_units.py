"""The grades of units that are mined as a whole, and of the parts within them."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from hpcsim.resource.boxes import ONE_BLOCK, Size, box_numbers
from hpcsim.resource.rock import Rock
from hpcsim.resource.sums import MASS, Pieces, add_up
from hpcsim.resource.variables import Values, sources_of

_ROUNDING = 1e-6  # What single precision may leave of a sum that should be 0, as a share of its terms.


def units_of(rock: Rock, size: Size = ONE_BLOCK, takes_wall: bool = False) -> "Units":
    """Return the `rock` as mining units of a `size`, which hold their wall rock if it `takes_wall`.

    The units are cached, so that all counts of one rock share their grades.
    """
    key = "units", size, takes_wall and rock.parts.graded < len(rock.parts)
    if key not in rock.cache:
        rock.cache[key] = DilutedUnits(units_of(rock, size)) if key[2] else Units(rock, size)
    return rock.cache[key]


class Units:
    """The mining units of some rock: boxes of blocks that are ore or waste as a whole, without wall rock.

    A unit's grade is the mean of its parts by their mass, and a formula is computed from those means.
    Arrays are [realization, unit], and only boxes that have a part with grades are units.
    """

    def __init__(self, rock: Rock, size: Size):
        self.rock, parts = rock, rock.parts
        boxes = parts.places if size == ONE_BLOCK else box_numbers(parts.window, size)[parts.places]
        # The choice follows the model and not these realizations, so that the memory cannot change the bits.
        self.are_parts = size == ONE_BLOCK and parts.are_whole
        first = (
            np.arange(parts.graded)
            if self.are_parts
            else np.unique(boxes[: parts.graded], return_index=True)[1]
        )
        numbers = np.full(parts.blocks, -1)
        numbers[boxes[first]] = np.arange(len(first))
        self.of_part = numbers[boxes]  # Wall rock that lies in no unit has -1.
        self.places = parts.places[first]  # A block of each unit.
        self._grades: dict[str, np.ndarray] = {}
        self.means = rock.values
        if not self.are_parts:
            self.means = Values(rock.values.variables, partial(_mean, rock, self.of_part, len(first)))

    def mean(self, name: str) -> NDArray[np.float32]:
        """Return the units' values of a variable. A unit that has none of it in a realization has NaN."""
        return self.means.checked(name, self.rock.grid, self.rock.parts.window, self.places)

    def to_parts(self, name: str, values: np.ndarray) -> np.ndarray:
        """Spread the units' `values` over their parts. A part in no unit, or with no `name`, gets 0."""
        parts = self.rock.parts
        if self.are_parts and parts.graded == len(parts):
            return values
        own = np.pad(values, ((0, 0), (0, 1))).take(self.of_part, axis=1)
        if (is_lacking := np.isnan(self.grade(name))).any():
            own *= ~is_lacking
        return own

    def grade(self, name: str) -> NDArray[np.float32]:
        """Return a variable's values [realization, part] such that their mean in each unit is the unit's."""
        if name not in self._grades:
            graded = self.graded(name)
            self._grades[name] = self.rock.with_wall(graded, self.wall(name, graded))
        return self._grades[name]

    def graded(self, name: str) -> NDArray[np.float32]:
        """Return a variable's values [realization, part] in the parts that are not wall rock.

        Each keeps its own, unless the variable is a formula that is not linear, such as a price that steps
        with the grade. The formula of a unit's means then differs from the mean of its parts' values, and
        that difference is added to each part.
        """
        rock, units = self.rock, self.of_part[: self.rock.parts.graded]
        if not rock.values.variables[name].formula:
            return rock.values[name]
        means, own = self.mean(name), rock.values[name]
        if self.are_parts:
            return own
        if rock.values.failures:  # A part in which the formula fails has the value of its unit.
            sources = sources_of(rock.values.variables, name)
            is_known = np.all([~np.isnan(rock.values[each]) for each in sources], axis=0)
            own = np.where(is_known & np.isnan(own), means[:, units], own)
        mass, metal = _sums(rock, name, own, units, len(self.places))
        with np.errstate(invalid="ignore", divide="ignore"):
            shifts = np.nan_to_num(means - metal / mass, nan=0, posinf=0, neginf=0)
        return own + shifts.astype(np.float32).take(units, axis=1)

    def wall(self, name: str, graded: np.ndarray) -> NDArray[np.float32]:
        """Return a variable's values in the parts that are wall rock.

        They are NaN in a unit whose `graded` parts all lack the variable.
        """
        rock, count, own = self.rock, self.rock.parts.graded, self.rock.wall_grade(name)
        if count == len(rock.parts) or not (np.isnan(graded) & (rock.volumes[:, :count] > 0)).any():
            return own
        units, size = self.of_part[:count], len(self.places)
        known, every = (_sums(rock, None, each, units, size)[0] for each in (graded, np.zeros_like(graded)))
        is_lacking = np.pad((known == 0) & (every > 0), ((0, 0), (0, 1)))
        return np.where(is_lacking.take(self.of_part[count:], axis=1), np.float32("nan"), own)


class DilutedUnits(Units):
    """Mining units that take the wall rock within their outlines, and so have diluted grades."""

    def __init__(self, undiluted: Units):
        self.undiluted, self.rock, self.are_parts, self._grades = undiluted, undiluted.rock, False, {}
        self.of_part, self.places = undiluted.of_part, undiluted.places
        # A density is given to wall rock, so it is averaged even where a formula gives it to the rest.
        variables = self.rock.values.variables
        plain = {name: replace(variables[name], formula=None) for name in self.rock.wall_values}
        self.means = Values({**variables, **plain}, partial(_diluted_mean, undiluted))

    def graded(self, name: str) -> NDArray[np.float32]:
        return self.undiluted.grade(name)[:, : self.rock.parts.graded]

    def wall(self, name: str, graded: np.ndarray) -> NDArray[np.float32]:
        """Return a variable's values in the wall rock, which bear all that dilution does to a formula.

        So what a poorer feed costs in recovery shows in the dilution, and a vein keeps its own value.
        """
        rock, count = self.rock, self.rock.parts.graded
        own = self.undiluted.grade(name)[:, count:]
        if not self.means.variables[name].formula:
            return own
        means, units, size = self.mean(name), self.of_part[count:], len(self.places)
        mass, metal = _sums(rock, name, graded, self.of_part[:count], size)
        wall = _sums(
            rock, name, np.zeros((len(means), len(rock.parts)), np.float32), _wall_units(self), size
        )[0]
        with np.errstate(invalid="ignore", divide="ignore"):
            left = (means * (mass + wall) - metal) / wall
            rounding = _ROUNDING * (abs(metal) + abs(means) * (mass + wall)) / wall
        left, rounding = (
            np.pad(each, ((0, 0), (0, 1)), constant_values=np.nan)[:, units] for each in (left, rounding)
        )
        return np.where(np.isfinite(left) & ~(abs(left - own) <= rounding), left, own).astype(np.float32)


def _sums(rock: Rock, name: str | None, values: np.ndarray, units: np.ndarray, count: int) -> np.ndarray:
    """Return the mass and the metal [2, realization, unit] of parts with these `values` and `units`.

    The mass is what the variable `name` is a grade of, or without one the volume.
    """
    sums = np.zeros((len(values), count, 1, 3))
    add_up(sums, Pieces.whole(units), rock.tonnes, rock.mass(name) if name else rock.volumes, values)
    return np.moveaxis(sums[:, :, 0, MASS:], -1, 0)


def _wall_units(units: Units) -> np.ndarray:
    """Return the mining unit of each part of a block that is wall rock, and -1 for other parts."""
    return np.where(np.arange(len(units.of_part)) < units.rock.parts.graded, -1, units.of_part)


def _mean(rock: Rock, units: np.ndarray, count: int, name: str) -> NDArray[np.float32]:
    """Return a variable's mean by mass [realization, unit] over each unit's parts that have grades."""
    values, units = rock.values[name], units[: rock.parts.graded]
    mass, metal = _sums(rock, name, values, units, count)
    means = np.full(mass.shape, np.nan, np.float32)
    if rock.values.variables[name].is_recovered and not mass.all():  # An empty fraction counts as in a part.
        means[_sums(rock, None, values, units, count)[0] > 0] = 0
    return np.divide(metal, mass, out=means, where=mass > 0, casting="same_kind")


def _diluted_mean(undiluted: Units, name: str) -> NDArray[np.float32]:
    """Return a variable's mean by mass [realization, unit] over all of each unit's rock."""
    rock, values, count = undiluted.rock, undiluted.grade(name), len(undiluted.places)
    means, wall = undiluted.mean(name), _wall_units(undiluted)
    # Only the units that have wall rock change, and in most deposits they are few.
    diluted = np.unique(wall[wall >= 0])
    numbers = np.full(count + 1, -1)
    numbers[diluted] = np.arange(len(diluted))
    mass, metal = _sums(rock, name, values, numbers[undiluted.of_part], len(diluted))
    has_wall = _sums(rock, name, values, numbers[wall], len(diluted))[0] > 0
    means, own = means.copy(), means[:, diluted]
    means[:, diluted] = np.divide(metal, mass, out=own, where=has_wall & ~np.isnan(own), casting="same_kind")
    return means
