"""The inventory: tonnes and metal by group and realization. Every table, curve and study is made from it.

The ranks take windows of blocks in turn, and rank 0 adds their sums in the windows' order. The windows follow
from the grid alone, and the memory decides only how many realizations are read at a time. So the sums have
the same bits for any ranks and memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from hpcsim.geometry.windows import Window, boxes, shape_of
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import Size, box_counts, windows_of_boxes
from hpcsim.resource.figures import Amounts
from hpcsim.resource.groupings import DOMAIN, Grouping, with_wall_labelled
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import Everything, Selection, WithinShapes
from hpcsim.resource.sums import MASS, METAL, TONNES, Pieces, add_up, matches
from hpcsim.resource.variables import ReportVariable
from hpcsim.resource.weights import Weights
from hpcsim.results.realizations import Realizations

if TYPE_CHECKING:
    import xarray

Key = TypeVar("Key")
NO_CUTOFF = -np.inf
USUAL_MEMORY = 256e6  # The bytes that a rank spends on blocks. More is no faster.


class Tally(NamedTuple):
    """The sums of one window in some realizations, for only the groups that it has."""

    rows: slice
    groups: np.ndarray
    sums: np.ndarray  # [variable, realization, group, level, 3]

    def add_to(self, totals: np.ndarray) -> None:
        """Add these sums to the `totals` of all the groups and realizations."""
        totals[:, self.rows, self.groups] += self.sums


@dataclass(frozen=True, eq=False)
class Inventory:
    """The tonnes, mass and metal of each group, at each cutoff, for each variable and realization."""

    by: Mapping[str, Sequence[str]]  # The labels of each grouping.
    cutoffs: np.ndarray  # The first is minus infinity, and so has both ore and waste.
    variables: Sequence[ReportVariable]
    amounts: Amounts  # [each grouping, cutoff, variable, realization]

    def of(self, name: str) -> Amounts:
        """Return the amounts [each grouping, cutoff, realization] of one variable."""
        at = [each.name for each in self.variables].index(name)
        return replace(self.amounts[..., at, :], is_recovered=self.variables[at].is_recovered)

    def total(self, grouping: str, labels: slice = slice(None)) -> "Inventory":
        """Return the inventory summed over some `labels` of a grouping, without that grouping's axis.

        If it has no such grouping, it is returned as it is.
        """
        if grouping not in self.by:
            return self
        axis, by = (
            [*self.by].index(grouping),
            {name: own for name, own in self.by.items() if name != grouping},
        )
        return replace(self, by=by, amounts=self.amounts[*[slice(None)] * axis, labels].sum(axis))

    def dataset(self) -> "xarray.Dataset":
        """Return the tonnes, mass and metal as an xarray Dataset with labelled axes."""
        import xarray

        axes = (*self.by, "cutoff", "variable", "realization")
        labels = {**self.by, "variable": [each.name for each in self.variables]}
        return xarray.Dataset(
            {name: (axes, getattr(self.amounts, name)) for name in ("tonnes", "mass", "metal")},
            {name: np.array(each, object) for name, each in labels.items()}
            | {"cutoff": self.cutoffs, "realization": np.arange(self.amounts.tonnes.shape[-1])},
        )


@dataclass(frozen=True, eq=False)
class Count:
    """A request for one inventory: the `variables` to count, the groupings to count `by`, and the ore."""

    variables: Sequence[str]
    by: Sequence[Grouping] = ()
    select: Selection = field(default_factory=Everything)

    @property
    def groups(self) -> int:
        """The number of groups, which is that of all combinations of the groupings' labels."""
        return prod(len(each.labels) for each in self.by)

    def bytes_for(self, realizations: int) -> int:
        """Return the size in bytes of this count's sums for a given number of realizations."""
        return 8 * prod(self._shape(realizations, self.groups))

    def zeros(self, realizations: int, groups: int | None = None) -> np.ndarray:
        """Return empty sums [variable, realization, group, level, 3]."""
        return np.zeros(self._shape(realizations, self.groups if groups is None else groups))

    def tally(self, rock: Rock) -> Tally:
        """Return the tonnes, mass and metal of a `rock`, by group and by how many cutoffs it reaches."""
        if isinstance(self.select, WithinShapes):
            return self._tally_with_shapes(rock, self.select)
        pieces, groups = self.pieces(rock), np.zeros(1, np.int64)
        if self.by:
            groups, labels = np.unique(pieces.labels, return_inverse=True)
            pieces = pieces._replace(labels=labels)
        return self._tally(rock, pieces, groups)

    def _tally(self, rock: Rock, pieces: Pieces, groups: np.ndarray) -> Tally:
        """Sum the `pieces`, whose labels are positions among these `groups`, at the levels of their parts."""
        rows = rock.realizations
        sums = self.zeros(len(rows), len(groups))
        levels = self._levels(rock) if len(self.select.cutoffs) else None
        for name, own in zip(self.variables, sums, strict=True):
            grades = self.select.grade(rock, name)
            add_up(own, pieces, rock.tonnes, rock.mass(name), grades, levels)
        return Tally(slice(rows.start, rows.stop), groups, sums)

    def _tally_with_shapes(self, rock: Rock, select: WithinShapes) -> Tally:
        """Sum a rock that stopes cut. A stope's ground and waste take the level of the whole stope."""
        parts, shapes, steps = rock.parts, select.shapes, len(select.cutoffs) + 1
        pieces, owners = self._divided(rock, shapes.ground)
        owners = owners - shapes.first
        outside = pieces.take((owners < 0) & ((pieces.parts < parts.graded) | select.rest.takes_wall))
        is_mined = (owners >= 0) & ~parts.is_unsimulated[pieces.parts]
        mined, owners = pieces.take(is_mined), owners[is_mined]
        tonnes = shapes.rock.density * shapes.waste[owners]  # Of waste, for a unit of a piece's volume.
        waste = Pieces(mined.parts, self._as_dilution(mined.labels), mined.shares * tonnes)
        groups = np.unique(np.concatenate([each.labels for each in (outside, mined, waste)]))
        tally = self._tally(rock, outside._replace(labels=groups.searchsorted(outside.labels)), groups)
        mined, waste = (
            each._replace(labels=steps * groups.searchsorted(each.labels) + select.shape_levels[owners])
            for each in (mined, waste)
        )
        for name, own in zip(self.variables, tally.sums, strict=True) if len(owners) else ():
            by_level, grades = own.reshape(len(own), -1, 1, 3), Everything().grade(rock, name)
            add_up(by_level, mined, rock.tonnes, rock.mass(name), grades)
            barren = np.where(np.isnan(grades), grades, np.float32(shapes.rock.grades[name]))
            add_up(by_level, waste, rock.volumes, rock.volumes * shapes.rock.masses[name], barren)
        return tally

    def _as_dilution(self, labels: np.ndarray) -> np.ndarray:
        """Return the same groups as `labels`, but with their domain replaced by the dilution."""
        names, sides = [each.name for each in self.by], [len(each.labels) for each in self.by]
        if DOMAIN not in names:
            return labels
        axis = names.index(DOMAIN)
        step = prod(sides[axis + 1 :])
        return labels + step * (sides[axis] - 1 - labels // step % sides[axis])

    def labelled(self, sums: np.ndarray, weights: Weights) -> Inventory:
        """Turn the `sums` of all the groups into an inventory. This overwrites them."""
        for level in reversed(range(len(self.select.cutoffs))):  # Ore at one cutoff is ore at all below it.
            sums[:, :, :, level] += sums[:, :, :, level + 1]
        sides = [len(each.labels) for each in self.by]
        sums = np.moveaxis(sums.reshape(*sums.shape[:2], *sides, *sums.shape[3:]), (0, 1), (-3, -2))
        return Inventory(
            {each.name: each.labels for each in self.by},
            np.array([NO_CUTOFF, *self.select.cutoffs], float),
            [weights.variables[name] for name in self.variables],
            Amounts(sums[..., TONNES], sums[..., MASS], sums[..., METAL]),
        )

    def _levels(self, rock: Rock) -> np.ndarray:
        """Return the number of cutoffs that each part reaches [realization, part], and check its range."""
        levels = np.asarray(self.select.levels(rock), np.int16)
        if levels.size and not 0 <= levels.min() <= levels.max() <= len(self.select.cutoffs):
            raise ValueError("a selection's levels must lie between 0 and the number of its cutoffs")
        return np.broadcast_to(levels, (len(rock.realizations), len(rock.parts)))

    def _shape(self, realizations: int, groups: int) -> tuple[int, ...]:
        return len(self.variables), realizations, groups, len(self.select.cutoffs) + 1, 3

    def pieces(self, rock: Rock) -> Pieces:
        """Return the pieces into which all the groupings cut a rock's parts, each labelled with its group.

        Two groupings that cut one part are taken to cut it independently.
        """
        return self._divided(rock)[0]

    def _divided(self, rock: Rock, finer: Grouping | None = None) -> tuple[Pieces, np.ndarray]:
        """Return the pieces of `pieces`, also cut by any `finer` grouping, with each one's label in that.

        A grouping that only merges its labels cuts no piece again.
        """
        count = len(rock.parts) if self.select.takes_wall else rock.parts.graded
        pieces = finer.pieces(rock) if finer else Pieces.whole(np.zeros(count, np.int64))
        pieces, owners = pieces._replace(labels=np.zeros_like(pieces.labels)), pieces.labels
        for grouping in self.by:
            if finer and (merged := grouping.merging(finer)) is not None:
                pieces = pieces._replace(labels=pieces.labels * len(grouping.labels) + merged[owners])
                continue
            own = grouping.pieces(rock)
            if self.select.takes_wall:
                own = with_wall_labelled(own, rock.parts, self.select.unit)
            rows, others = matches(own.parts, pieces.parts)
            labels = pieces.labels[rows] * len(grouping.labels) + own.labels[others]
            pieces = Pieces(pieces.parts[rows], labels, pieces.shares[rows] * own.shares[others])
            owners = owners[rows]
        return pieces, owners


class Mapper(ABC):
    """A maker of maps from the rock that `inventories` reads, so that they need no reading of their own."""

    @abstractmethod
    def of_window(self, window: Window, rocks: Iterator[Rock]) -> Any:
        """Return the maps of a window from its `rocks`, which come in the order of their realizations.

        Any rank may call this.
        """

    @abstractmethod
    def keep(self, window: Window, found: Any) -> None:
        """Store what `of_window` has `found` in a window. Rank 0 calls this, in the windows' order."""


def inventory(
    realizations: Realizations,
    weights: Weights,
    by: Sequence[Grouping] = (),
    select: Selection | None = None,
    *,
    team: Team | None = None,
    memory: float = USUAL_MEMORY,
) -> "xarray.Dataset":
    """Sum the tonnes and metal of the ore that `select` chooses, `by` these groupings.

    Returns
    -------
    xarray.Dataset
        `tonnes`, `mass` and `metal` over (each grouping, cutoff, variable, realization). `mass` is what the
        variable is a grade of, the rock or its product, so the grade is metal over mass. Ground that lacks a
        variable is in none of its sums. The first cutoff is minus infinity, and has both ore and waste.
        Within a `team`, every rank must call this, and all but rank 0 get an empty Dataset.
    """
    import xarray

    count = Count([*weights.variables], by, select or Everything())
    found = inventories(realizations, weights, {0: count}, team, memory)
    return found[0].dataset() if found else xarray.Dataset()


def inventories(
    realizations: Realizations,
    weights: Weights,
    counts: Mapping[Key, Count],
    team: Team | None = None,
    memory: float = USUAL_MEMORY,
    mapper: Mapper | None = None,
) -> dict[Key, Inventory]:
    """Return the inventory of each of the `counts`, from one reading of the realizations.

    All but rank 0 of a `team` get an empty dictionary. Any `mapper` is shown the same rock.
    """
    if any(each.select.takes_wall and each.select.unit != weights.unit for each in counts.values()):
        raise ValueError("the weights have the wall rock of other units than the selection's")
    unit = tuple(np.lcm.reduce([weights.unit, *(each.select.unit for each in counts.values())]).tolist())

    def survey(window: Window) -> tuple[list[list[Tally]], Any]:
        def tallied() -> Iterator[Rock]:
            for rock in weighed(realizations, weights, window, unit, memory):
                tallies.append([each.tally(rock) for each in counts.values()])
                yield rock

        tallies: list[list[Tally]] = []
        rocks = tallied()
        found = mapper.of_window(window, rocks) if mapper else None
        for _ in rocks:
            pass
        return tallies, found

    leads, model = team is None or team.leads, realizations.model
    totals = {key: each.zeros(model.ensemble.realizations) for key, each in counts.items() if leads}
    for window, (tallies, found) in in_turn(team, windows_of_boxes(model.domains.active, unit), survey):
        for some in tallies:
            for tally, total in zip(some, totals.values(), strict=True):
                tally.add_to(total)
        if mapper:
            mapper.keep(window, found)
    return {key: counts[key].labelled(total, weights) for key, total in totals.items()}


def weighed(
    realizations: Realizations,
    weights: Weights,
    window: Window,
    unit: Size,
    memory: float,
    rows: range | None = None,
) -> Iterator[Rock]:
    """Yield all the rock of a window, in smaller windows of whole mining units and in runs of realizations.

    Each run fits in `memory` bytes. `rows` are the indices of the realizations, if not all are wanted.
    """
    model = realizations.model
    rows, sides = (
        rows or range(model.ensemble.realizations),
        np.multiply(box_counts(model.grid.tile_shape[::-1], unit), unit),
    )
    for box in boxes(window, sides.tolist()):
        if not model.domains.active.read(box).any():
            continue
        step = max(int(memory // bytes_per_realization(realizations, weights, box)), 1)
        step = -(-len(rows) // -(-len(rows) // step))
        for start in rows[::step]:
            rock = weights.weigh(realizations, box, slice(start, min(start + step, rows.stop)))
            yield rock
            rock.release()
            del rock


def bytes_per_realization(realizations: Realizations, weights: Weights, window: Window) -> int:
    """Return about how many bytes it takes to weigh and count one realization of a window."""
    model, blocks = realizations.model, prod(shape_of(window))
    parts = len(weights.ground.division.read(window).places)
    if model.categories.is_drawn:
        parts += (len(model.domains.names) - 1) * blocks
    return 16 * blocks + parts * (88 + 16 * len(weights.variables))
