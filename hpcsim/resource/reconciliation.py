"""What the mill was fed in each period, beside the ore that the realizations predict for it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from hpcsim.errors import InputError, counted, rounded
from hpcsim.journal import Note
from hpcsim.parallel.team import Team
from hpcsim.resource.figures import Amounts
from hpcsim.resource.groupings import ALL
from hpcsim.resource.inventory import Count, Inventory, inventories
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations

# A total that misses every realization by the first factor is refused, as being in other units, and a period
# that misses by the second gets a warning. The smallest usual mistake, g/t for oz/ton, is a factor of 34.
_OTHER_UNITS, _DOUBTFUL = 20.0, 2.0


@dataclass(frozen=True, eq=False)
class Production:
    """A table of the mill's feed. Its arrays are [row], in the order of the schedule."""

    file: Path
    periods: np.ndarray  # Positions among the schedule's labels.
    tonnes: np.ndarray
    grades: Mapping[str, np.ndarray]  # By variable, with NaN where the table has none.
    notes: Sequence[Note]


@dataclass(frozen=True, eq=False)
class Reconciled:
    """The actual and the predicted values of one quantity, such as the tonnes, in each period.

    The last period is the total of those that have an actual value.
    """

    kind: Literal["tonnes", "grade", "metal"]
    variable: str
    actual: np.ndarray  # [period]
    simulated: np.ndarray  # [period, realization]
    figures: np.ndarray  # [FIGURES, period]: the mean and percentiles of the simulated values

    @property
    def name(self) -> str:
        """The quantity's name in reconciliation.csv."""
        return {"tonnes": "tonnes", "grade": self.variable, "metal": f"{self.variable}_metal"}[self.kind]

    @cached_property
    def ratios(self) -> np.ndarray:
        """The actual value over the predicted mean in each period, or NaN where nothing is predicted."""
        mean = self.figures[0]
        return np.divide(self.actual, mean, out=np.full(len(mean), np.nan), where=np.abs(mean) > 0)

    @cached_property
    def percentiles(self) -> np.ndarray:
        """The percentage of the realizations that lie below the actual. One that equals it counts half."""
        actual, counts = self.actual[:, None], np.isfinite(self.simulated).sum(axis=1)
        is_equal = np.isclose(self.simulated, actual, 1e-6, 0)  # Blocks are in single precision.
        below = ((self.simulated < actual) & ~is_equal).sum(axis=1) + is_equal.sum(axis=1) / 2
        is_known = (counts > 0) & np.isfinite(self.actual)
        return np.divide(100 * below, counts, out=np.full(len(counts), np.nan), where=is_known)

    @property
    def is_within(self) -> np.ndarray:
        """Whether each period's actual value lies between P10 and P90."""
        _, low, _, high = self.figures
        ends = np.isclose(self.actual, low, 1e-6, 0) | np.isclose(self.actual, high, 1e-6, 0)
        return ends | ((low <= self.actual) & (self.actual <= high))

    @property
    def misses(self) -> np.ndarray:
        """The factor by which each period's actual value lies beyond all the realizations, or else 1."""
        low, high = np.fmin.reduce(self.simulated, axis=1), np.fmax.reduce(self.simulated, axis=1)
        with np.errstate(invalid="ignore", divide="ignore"):
            times = np.fmax(np.fmax(self.actual / high, low / self.actual), 1)
        return np.where((self.actual > 0) & (high > 0), times, 1.0)


class Reconciliation(NamedTuple):
    """Production beside the prediction. The tonnes come first, and then each grade and its metal."""

    terms: Terms  # On whose basis the ore is counted, with no ground depleted.
    file: Path
    periods: Sequence[str]  # Those of the table, and last their total.
    quantities: Sequence[Reconciled]
    notes: Sequence[Note]

    @property
    def has_cutoff(self) -> bool:
        """Whether the prediction is of ore above a cutoff, and not of all the rock."""
        return _level(self.terms) > 0


def reconcile(
    realizations: Realizations, terms: Terms, production: Production, team: Team, memory: float
) -> Reconciliation:
    """Count each period's ore as the statement does, in any class or zone, and set production beside it.

    Production that is far from all the realizations is refused, as being in other units. Collective.
    """
    assert terms.periods is not None
    names, select = [terms.primary, *production.grades], terms.selection(terms.primary, [terms.main_cutoff])
    count = Count([*dict.fromkeys(names)], [terms.periods], select)
    found = inventories(realizations, terms.weights, {0: count}, team, memory)
    quantities = team.on_leader(
        lambda: _checked(terms, production, [*_quantities(found[0], terms, production)])
    )
    periods = [*(terms.periods.labels[each] for each in production.periods), ALL]
    notes = [*production.notes, *_doubts(production.file, periods, quantities)]
    return Reconciliation(terms, production.file, periods, quantities, notes)


def _level(terms: Terms) -> int:
    """Return 1 for the ore at the main cutoff, or 0 for all the rock if the cutoffs are automatic."""
    return int(not terms.cutoffs[terms.primary].are_automatic)


def _quantities(found: Inventory, terms: Terms, production: Production) -> Iterator[Reconciled]:
    """Yield the actual and the predicted values of the tonnes, and then of each grade and metal."""
    tonnes = production.tonnes
    ore = _with_total(found.of(terms.primary)[production.periods, _level(terms)], np.isfinite(tonnes))
    yield Reconciled("tonnes", terms.primary, np.append(tonnes, tonnes.sum()), ore.tonnes, ore.figures[0])
    for name, grades in production.grades.items():
        own = terms.variables[name].mass
        mass = tonnes * production.grades[own] / terms.weights.full_mass if own else tonnes
        metal = np.where(mass == 0, 0.0, mass * grades)
        is_given = np.isfinite(metal)
        total = _with_total(Amounts(tonnes, mass, metal), is_given)
        ore = _with_total(found.of(name)[production.periods, _level(terms)], is_given)
        actual = np.append(np.where(mass == 0, np.nan, grades), total.grade[-1])
        yield Reconciled("grade", name, actual, ore.grade, ore.figures[1])
        yield Reconciled("metal", name, total.metal, ore.metal, ore.figures[2])


def _with_total(amounts: Amounts, is_counted: np.ndarray) -> Amounts:
    """Return `amounts` [period, ...] with one more period: the sum of those that are counted."""
    arrays = amounts.tonnes, amounts.mass, amounts.metal
    tonnes, mass, metal = (np.concatenate([each, each[is_counted].sum(axis=0)[None]]) for each in arrays)
    return Amounts(tonnes, mass, metal)


def _checked(terms: Terms, production: Production, quantities: list[Reconciled]) -> list[Reconciled]:
    """Return the `quantities`, but refuse a total that is so far off that it must be in other units."""
    for each in quantities:
        if each.kind != "metal" and each.misses[-1] > _OTHER_UNITS:
            units = "t" if each.kind == "tonnes" else terms.variables[each.variable].units
            actual, predicted = (
                f"{rounded(own[-1], 3)} {units}".strip() for own in (each.actual, each.figures[0])
            )
            cause = f"the column {each.name} comes to {actual} in all, against {predicted} predicted"
            cause += ", as in other units"
            remedy = f"Give {each.variable} in the units of the samples."
            if each.kind == "tonnes":
                remedy = "Give plain tonnes, not kt or Mt, and check the cutoff and the schedule."
            raise InputError(cause, remedy, production.file)
    return quantities


def _doubts(file: Path, periods: Sequence[str], quantities: Sequence[Reconciled]) -> Iterator[Note]:
    """Yield a warning for each quantity that is far from every realization in some period."""
    for each in quantities:
        is_far = each.misses[:-1] > _DOUBTFUL
        if each.kind == "tonnes":
            is_far |= (each.actual[:-1] > 0) & (each.figures[0, :-1] == 0)
        if each.kind != "metal" and len(far := np.flatnonzero(is_far)):
            text = (
                f"{file.name}: the column {each.name} is under half of every realization, or over twice, in "
                f"{counted(len(far), 'period')}, the first being {periods[far[0]]}."
            )
            yield Note(
                text,
                "warning",
                subject=each.name,
                topic="Production is far from every realization",
                affects=(),
                remedy="Check the units, the cutoff, and that the schedule has the ground that was mined.",
            )
