"""The value of the ground to a stope, which sends all its rock to the plant."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window, block_numbers
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import windows_of_boxes
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.figures import Amounts
from hpcsim.resource.ground import MinableGround
from hpcsim.resource.inventory import weighed
from hpcsim.resource.means import DILUTED_TONNAGE, BlockMeans, diluted_name
from hpcsim.resource.selections import Everything, WasteRock
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations


class Payment(NamedTuple):
    """The rule for a stope's profit: it earns its metal of one variable, and has a `cost` for each tonne."""

    variable: str
    cost: float
    is_cutoff: bool  # Whether the cost is a cutoff grade, and so is paid on what that is a grade of.

    @classmethod
    def of(cls, terms: Terms, mining_cost: float | None = None) -> "Payment":
        """Return the rule of the prices, with any other `mining_cost`, or else of the lowest cutoff."""
        if not (prices := terms.prices):
            return cls(terms.primary, float(terms.cutoffs[terms.primary].values[0]), True)
        mining = prices.mining_cost if mining_cost is None else mining_cost
        return cls(prices.variable, prices.cost + mining, False)

    def value(self, amounts: Amounts) -> np.ndarray:
        """Return the metal of some `amounts`, less their cost."""
        return amounts.metal - self.cost * (amounts.mass if self.is_cutoff else amounts.tonnes)


class PayingGround(NamedTuple):
    """The portions of blocks whose value is above 0. Places are along the grid's axes, from its corner."""

    amounts: np.ndarray
    centres: np.ndarray  # [portion, 3], as lengths
    first: np.ndarray  # [portion, 3]: the indices of each one's lowest cell
    last: np.ndarray  # [portion, 3]: the indices of each one's highest cell


@dataclass(frozen=True, eq=False)
class PortionValues:
    """The value to a stope of each block's simulated ground of each kind, as if it filled the block."""

    keys: np.ndarray  # Increasing: the block's number times `kinds`, plus the kind.
    values: np.ndarray
    kinds: int
    waste: float  # The value of a whole block of any other rock.

    def at(self, blocks: np.ndarray, kinds: np.ndarray) -> np.ndarray:
        """Return the values of the portions that have these `blocks` and `kinds`."""
        return self.values[self.keys.searchsorted(blocks * self.kinds + kinds)]

    def gains(self, ground: MinableGround, cells: Grid) -> PayingGround:
        """Return the portions whose values are above 0. The nodes of `cells` divide those of the `ground`."""
        blocks, kinds = np.divmod(self.keys[self.values > 0], self.kinds)
        grid, indices = ground.nodes.grid, ground.nodes.grid.block_indices(blocks)
        pairs = ground.nodes.patterns.at(indices).astype(np.int64) * self.kinds + kinds
        distinct, which = np.unique(pairs, return_inverse=True)
        is_own = ground.nodes.table[distinct // self.kinds] == (distinct % self.kinds)[:, None]
        is_own = is_own.reshape(-1, *grid.discretization[::-1])
        centres, first, last = np.empty((3, len(distinct), 3))
        for axis, nodes in enumerate(grid.discretization):
            counts = is_own.sum(axis=tuple({1, 2, 3} - {3 - axis}))
            centres[:, axis] = (counts * (np.arange(nodes) + 0.5)).sum(axis=1) / counts.sum(axis=1) / nodes
            first[:, axis] = (counts > 0).argmax(axis=1) / nodes
            last[:, axis] = 1 - (counts[:, ::-1] > 0).argmax(axis=1) / nodes
        low, high = (np.rint((indices + each[which]) * cells.discretization) for each in (first, last))
        return PayingGround(
            self.values[self.values > 0] * is_own.mean(axis=(1, 2, 3))[which],
            (indices + centres[which]) * grid.spacing,
            low.astype(np.int32),
            high.astype(np.int32) - 1,
        )


def expected_values(
    realizations: Realizations, terms: Terms, payment: Payment, waste: WasteRock, team: Team, memory: float
) -> PortionValues | None:
    """Return the values that stopes are chosen on. Only rank 0 gets them. Collective.

    They are the means over the realizations, so that no shape has hindsight. Nothing else in the choice reads
    a grade, so an estimate from other knowledge, such as grade control's, would replace only this.
    Unclassified ground earns nothing.
    """
    model, weights, name = realizations.model, terms.weights, payment.variable
    grid, kinds = model.grid, weights.ground.wall

    def of_window(window: Window) -> Mapping[str, np.ndarray]:
        rocks = weighed(realizations, weights, window, weights.unit, memory)
        means = BlockMeans(model, weights, window, rocks, [name], Everything())
        maps, portions = means.portion_maps(), means.portions
        (grades, masses), tonnes = maps[diluted_name(name)], maps[DILUTED_TONNAGE].values
        assert masses is not None
        metal = np.nan_to_num(grades) * masses
        if terms.classes:
            metal[terms.classes.codes.read(window).ravel()[portions.places] >= len(CLASSES) - 1] = 0
        # Rock that lacks the variable has no mass of it, but still costs.
        values = payment.value(
            Amounts(tonnes, masses if terms.variables[name].is_recovered else tonnes, metal)
        )
        blocks = block_numbers(grid, window)[portions.places]
        is_simulated = portions.kinds != kinds
        return {"keys": (blocks * kinds + portions.kinds)[is_simulated], "values": values[is_simulated]}

    found = [
        each for _, each in in_turn(team, windows_of_boxes(model.domains.active, weights.unit), of_window)
    ]
    if not team.leads:
        return None
    keys, values = (np.concatenate([each[column] for each in found]) for column in ("keys", "values"))
    order, tonnes = np.argsort(keys), np.float64(waste.density * prod(grid.spacing))
    mass = tonnes * waste.masses[name]
    lost = payment.value(Amounts(np.array(tonnes), np.array(mass), np.array(mass * waste.grades[name])))
    return PortionValues(keys[order], values[order], kinds, float(lost))
