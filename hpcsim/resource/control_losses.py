"""What it costs to choose ore on samples: the ore that is lost, the waste that is milled, and the profit."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.io.spreadsheet import Row
from hpcsim.resource.figures import FIGURES, Amounts, figures
from hpcsim.resource.grade_control import OnEstimates, RightlyChosen
from hpcsim.resource.inventory import Count, Inventory
from hpcsim.resource.stopes import STOPES
from hpcsim.resource.terms import Terms

_PERFECT = "perfect selection"


class Choice(NamedTuple):
    """The ore that is chosen perfectly, or from one mesh of samples. Arrays are [cutoff, realization]."""

    spacing: tuple[float, ...]  # The samples' spacing. Perfect selection has none.
    ore: Amounts  # All that goes to the plant.
    lost: np.ndarray  # The tonnes of true ore that go to the dump.
    milled: np.ndarray  # The tonnes of true waste that go to the plant.
    profit: np.ndarray


@dataclass(frozen=True, eq=False)
class ControlLosses:
    """The ore that each mesh of grade control chooses, beside that of perfect selection.

    The profit is the revenue less the cost of processing. With no prices, it is the metal over the cutoff.
    """

    cutoffs: np.ndarray
    perfect: Choice
    meshes: Sequence[Choice]  # From the closest to the widest.
    own: tuple[float, ...]  # The spacing of the job's mesh.

    @classmethod
    def of(cls, found: Mapping[Hashable, Inventory], terms: Terms) -> "ControlLosses":
        """Return the losses from the inventories that were `found` for `control_counts`."""
        cutoffs = found[_PERFECT].cutoffs[1:]

        def ore(key: Hashable, name: str = terms.primary) -> Amounts:
            amounts = found[key].of(name)
            return (amounts[_counted_zones(terms)].sum(0) if terms.zones else amounts)[1:]

        def choice(spacing: tuple[float, ...], chosen: Hashable, right: Hashable) -> Choice:
            own, rightly = ore(chosen), ore(right).tonnes
            profit = own.metal - cutoffs[:, None] * own.mass
            if prices := terms.prices:
                profit = ore(chosen, prices.variable).metal - prices.cost * own.tonnes
            lost, milled = ((each.tonnes - rightly).clip(0) for each in (ore(_PERFECT), own))
            return Choice(spacing, own, lost, milled, profit)

        meshes = [each.mesh for each in terms.control]
        choices = [choice(each.spacing, ("chosen", each.role), ("right", each.role)) for each in meshes]
        ordered = sorted(choices, key=lambda each: each.spacing)
        return cls(cutoffs, choice((), _PERFECT, _PERFECT), ordered, meshes[0].spacing)

    def profit_shares(self, choice: Choice) -> np.ndarray:
        """Return the mean profit [cutoff] over that of perfect selection, or NaN where that makes none."""
        own, perfect = choice.profit.mean(axis=1), self.perfect.profit.mean(axis=1)
        return np.divide(own, perfect, out=np.full(len(own), np.nan), where=perfect > 0)

    def rows(self) -> Iterator[Row]:
        """Yield the header and the rows of grade_control.csv."""
        names = ("tonnes", "grade", "metal", "lost_ore_tonnes", "milled_waste_tonnes", "profit")
        columns = [f"{name}_{kind}" for name in names for kind in FIGURES]
        yield ["selection", "spacing_x", "spacing_y", "spacing_z", "cutoff", *columns, "profit_share"]
        for each in (self.perfect, *self.meshes):
            kind = "perfect" if not each.spacing else "job" if each.spacing == self.own else "other"
            found = [*each.ore.figures, *map(figures, (each.lost, each.milled, each.profit))]
            for row in np.vstack([self.cutoffs, *found, self.profit_shares(each)]).T.tolist():
                yield [kind, *(*each.spacing, None, None, None)[:3], *row]


def control_counts(terms: Terms) -> dict[Hashable, Count]:
    """Return the counts of the true ore, and for each mesh of the chosen ore and of the ore that is both."""
    perfect = terms.perfect(terms.primary, terms.ore.cutoffs)
    names = [*dict.fromkeys([terms.primary, terms.prices.variable if terms.prices else terms.primary])]
    by = [terms.zones] if terms.zones else []
    counts: dict[Hashable, Count] = {_PERFECT: Count(names, by, perfect)}
    for each in terms.control:
        counts["chosen", each.mesh.role] = Count(names, by, OnEstimates(perfect, each))
        counts["right", each.mesh.role] = Count([terms.primary], by, RightlyChosen(perfect, each))
    return counts


def _counted_zones(terms: Terms) -> list[int]:
    """Return the positions of the resource's zones, or else of all zones, but never of the stopes."""
    assert terms.zones is not None
    labels = [each for each in terms.zones.labels if not (terms.stopes and each == STOPES)]
    return [*map([*terms.zones.labels].index, [each for each in labels if each in terms.resource] or labels)]
