"""The change from one resource statement to the next, split into steps by cause."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.io.spreadsheet import Row
from hpcsim.journal import Note
from hpcsim.parallel.team import Team
from hpcsim.resource.classes import CLASSES, COUNTED
from hpcsim.resource.figures import FIGURES
from hpcsim.resource.groupings import ALL
from hpcsim.resource.inventory import Inventory, inventories
from hpcsim.resource.projection import MetalProjection
from hpcsim.resource.statement import MEASURED_AND_INDICATED, Statement, statement_count
from hpcsim.resource.tables import metal_unit_of
from hpcsim.resource.terms import MetalUnit, Terms
from hpcsim.resource.variables import Variables
from hpcsim.results.realizations import Realizations

CAUSES = ("depletion", "economics", "model", "classes")
STEPS = ("old", *CAUSES, "new")
AMOUNTS = ("tonnes", "metal")
_SPARE_BITS = 3  # The low bits that are dropped, so that no sum of the steps is rounded.
_ROUNDING = 1e-9


def counted_classes(terms: Terms) -> range:
    """Return the codes of the classes that the headline takes: Measured and Indicated, or else Inferred."""
    has_better = not terms.classes or terms.classes.widest.keys() & CLASSES[:COUNTED]
    return range(COUNTED) if has_better else range(COUNTED, COUNTED + 1)


def headline_class(terms: Terms) -> str:
    """Return the label of the statement's line that has the `counted_classes`."""
    if not terms.classes:
        return ALL
    return CLASSES[first] if (first := counted_classes(terms)[0]) else MEASURED_AND_INDICATED


@dataclass(frozen=True, eq=False)
class Stated:
    """One resource statement with its terms, and a plan and a section of where one variable's metal lies."""

    terms: Terms
    statement: Statement
    views: Sequence[np.ndarray]  # The plan and any section of the metal, from `MetalProjection`.

    @classmethod
    def of(
        cls, realizations: Realizations, terms: Terms, cells: Grid, mapped: str, team: Team, memory: float
    ) -> "Stated | None":
        """Count the statement of some `terms`, and project the metal of `mapped` onto the `cells`.

        All ranks call this, and all but rank 0 get None.
        """
        count = realizations.model.ensemble.realizations
        projection = MetalProjection(cells, terms, mapped, counted_classes(terms), count)
        counts = {0: statement_count(terms)}
        found = inventories(realizations, terms.weights, counts, team, memory / 2, projection)
        return cls(terms, Statement.of(found[0], terms.resource), projection.views) if found else None

    def figures(self, name: str, category: str | None = None) -> np.ndarray:
        """Return a variable's mean and percentiles [tonnes or metal, 4] at the main cutoff, in the resource.

        The four are the mean, P10, P50 and P90. They are for the class `category`, or else for the classes
        that `counted_classes` gives. Without classes, all the ore is unclassified.
        """
        terms, statement = self.terms, self.statement
        if category is None or (category == CLASSES[-1] and not terms.classes):
            category = headline_class(terms)
        labels = terms.constraint or ALL, ALL, category
        line = next((own for own in statement.lines if (own.zone, own.domain, own.category) == labels), None)
        if line is None or name not in statement.variables:
            return np.zeros((len(AMOUNTS), len(FIGURES)))
        return line.figures[::2, :, terms.cutoffs[terms.primary].main, statement.variables.index(name)]


class RangeTest(NamedTuple):
    """The test of whether a new resource statement's tonnes and metal lie within the old P10 to P90."""

    old: np.ndarray  # [tonnes or metal, FIGURES]: the old mean, P10, P50 and P90
    new: np.ndarray  # [tonnes or metal]: the new means

    @property
    def sides(self) -> np.ndarray:
        """Whether each new mean lies below the old P10 (-1), above the old P90 (1), or between them (0)."""
        slack = _ROUNDING * abs(self.old[:, 0])
        return (self.new > self.old[:, 3] + slack).astype(int) - (self.new < self.old[:, 1] - slack)


class LikeForLike(NamedTuple):
    """The ore that the two models find in the same ground, at the same cutoff and by the same economics."""

    old: Inventory
    new: Inventory
    share: float  # That ground's share of the metal which the old model states on those terms.

    def test(self, name: str) -> RangeTest:
        """Return the new model's mean tonnes and metal of a variable, beside the old model's range."""
        old, new = (each.of(name)[1].figures[::2] for each in (self.old, self.new))
        return RangeTest(old, new[:, 0])


@dataclass(frozen=True, eq=False)
class Changes:
    """The steps from an old statement to a new one, and the tests of the new against the old range.

    Metal is in tonnes times grade. Only the rows of the tables have it in the user's units.
    """

    old: Stated
    new: Stated
    causes: Mapping[str, tuple[Stated, Stated]]  # The statements before and after each cause that has a step.
    differences: Mapping[str, Sequence[str]]  # For each of the CAUSES, the keys and files that differ.
    like_for_like: LikeForLike | None
    cells: Grid  # The cells of the plans and sections.
    mapped: str  # The variable whose metal the plans and sections show.
    notes: Sequence[Note]

    @cached_property
    def variables(self) -> Variables:
        """The variables of both statements together. The new definition wins, unless it has no units."""
        new, old = self.new.terms.variables, self.old.terms.variables
        return {**new, **{name: own for name, own in old.items() if not (name in new and new[name].units)}}

    @property
    def common(self) -> list[str]:
        """The variables of both statements."""
        return [name for name in self.new.terms.variables if name in self.old.terms.variables]

    def metal_unit(self, name: str) -> MetalUnit:
        """Return the unit of a variable's metal in the new statement, or else in the old."""
        return metal_unit_of((self.new if name in self.new.terms.variables else self.old).terms, name)

    def plain_test(self, name: str) -> RangeTest:
        """Return a variable's new means beside its old range, each as its own statement gives it."""
        return RangeTest(self.old.figures(name), self.new.figures(name)[:, 0])

    def waterfall(self, name: str, category: str | None = None, size: float = 1.0) -> np.ndarray:
        """Return the old means, the change by each cause, and the new means [STEPS, tonnes or metal].

        They are for the class `category`, or else for the classes that `counted_classes` gives. Metal is
        divided by `size`. The statements lose their last few bits, so that the steps add up with no rounding
        at all.
        """
        pairs = [self.causes.get(cause, (self.old, self.old)) for cause in CAUSES]
        stated = [self.old, *(each for pair in pairs for each in pair), self.new]
        means = np.array([each.figures(name, category)[:, 0] for each in stated]) / [1, size]
        quantum = np.spacing(abs(means).max(axis=0)) * 2**_SPARE_BITS
        means = np.rint(means / quantum) * quantum
        return np.vstack([means[0], means[2:-1:2] - means[1:-1:2], means[-1]]) + 0.0

    def rows(self) -> Iterator[Row]:
        """Yield the header and the rows of changes.csv."""
        yield ["step", "variable", *AMOUNTS, "metal_unit"]
        yield from self._rows(None)

    def class_rows(self) -> Iterator[Row]:
        """Yield the header and the rows of changes_by_class.csv."""
        yield ["class", "step", "variable", *AMOUNTS, "metal_unit"]
        for category in CLASSES:
            yield from ([category, *row] for row in self._rows(category))

    def range_rows(self) -> Iterator[Row]:
        """Yield the header and the rows of ranges.csv, which sets each new mean beside its old range."""
        header = ["basis", "variable", "quantity", "old_mean", "old_p10", "old_p90", "new_mean"]
        yield [*header, "new_lies", "unit"]
        for basis, tests in self.tests.items():
            for name, test in tests.items():
                units = MetalUnit(self.new.terms.weights.tonnes_unit, 1.0), self.metal_unit(name)
                for amount, old, new, side, unit in zip(AMOUNTS, *test, test.sides, units, strict=True):
                    numbers = (np.append(old[[0, 1, 3]], new) / unit.size).tolist()
                    yield [basis, name, amount, *numbers, ("below", "within", "above")[side + 1], unit.name]

    @cached_property
    def tests(self) -> dict[str, dict[str, RangeTest]]:
        """The new means beside the old ranges: like for like if that can be told, and as stated."""
        found = {}
        if like := self.like_for_like:
            names = [each.name for each in like.old.variables if each.name in self.variables]
            found["like for like"] = {name: like.test(name) for name in names}
        return found | {"as stated": {name: self.plain_test(name) for name in self.common}}

    def _rows(self, category: str | None) -> Iterator[Row]:
        units = {name: self.metal_unit(name) for name in self.variables}
        falls = {name: self.waterfall(name, category, unit.size).tolist() for name, unit in units.items()}
        for at, step in enumerate(STEPS):
            yield from ([step, name, *own[at], units[name].name] for name, own in falls.items())
