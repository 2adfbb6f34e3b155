"""Localized grades: one value for each mining unit, such that each panel keeps its grade-tonnage curve.

A panel's *pool* has its units in all the realizations, in the order of their primary grades. The units are
ranked by their mean primary grade, and take the pool in turn, each as many tonnes as it has. A unit's grades
are the means of what it takes, so the panel keeps all its metal.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import prod

import numpy as np
from numpy.typing import NDArray

from hpcsim.compiled import kernel
from hpcsim.geometry.windows import Window, shape_of, within
from hpcsim.journal import Note
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.boxes import Size, box_counts, box_numbers, windows_of_boxes
from hpcsim.resource.inventory import weighed
from hpcsim.resource.maps import Maps, Write
from hpcsim.resource.rock import Rock
from hpcsim.resource.selections import MiningUnits
from hpcsim.resource.sums import MASS, METAL, TONNES, Pieces, add_up
from hpcsim.resource.terms import Terms
from hpcsim.results.realizations import Realizations

_POOL_BYTES = 2**25  # The most for one panel's pool. It is fixed, so that the memory cannot change the bits.
_BIN_BITS = 18  # A larger pool is held in bins of these leading bits of a grade, which span 0.2% of it.


def localized_name(variable: str) -> str:
    """Return the name of the map of a variable's localized grades."""
    return f"{variable}_localized"


def panel_of_units(terms: Terms) -> Size:
    """Return the size of the panels in which grades are localized: the job's, rounded up to whole units."""
    assert terms.panel is not None
    return tuple(np.multiply(box_counts(terms.panel, terms.weights.unit), terms.weights.unit).tolist())


def localizing_notes(terms: Terms) -> Iterator[Note]:
    """Yield a note if the job's panels would cut its mining units."""
    if not (terms.panel and terms.variables):
        return
    grid = terms.weights.grid
    if (blocks := np.minimum(panel_of_units(terms), grid.shape[::-1])).tolist() != [*terms.panel]:
        lengths = " x ".join(f"{each:g}" for each in (blocks[::-1] * grid.spacing)[: grid.dimension])
        text = f"Panels would cut the mining units, so grades are localized in panels of {lengths}."
        yield Note(text, answer="report.panel")


def localizing_bytes(terms: Terms, realizations: int) -> int:
    """Return about the bytes that localizing one panel takes, besides the rock that is being weighed."""
    if not (terms.panel and terms.variables):
        return 0
    entries = 2**_BIN_BITS if _needs_bins(terms, realizations) else realizations * _units_per_panel(terms)
    return _entry_bytes(terms) * (entries + 3 * prod(panel_of_units(terms)))


def map_localized(
    realizations: Realizations, terms: Terms, team: Team | None, memory: float, write: Write
) -> None:
    """Have rank 0 `write` every variable's localized grades, if the terms have panels."""
    if not (terms.panel and terms.variables):
        return
    model, size = realizations.model, panel_of_units(terms)
    is_binned = _needs_bins(terms, count := model.ensemble.realizations)
    per_panel = localizing_bytes(terms, count)
    most = 1 if is_binned else max(int(memory / 4 // per_panel), 1)
    for_rock = (memory - most * per_panel) / 2  # The units' sums take as much again.

    def localize(window: Window) -> Maps:
        pools = _Pools(terms, window, count, is_binned)
        for rock in weighed(realizations, terms.weights, window, terms.weights.unit, for_rock):
            pools.add(rock)
        return pools.maps()

    for window, maps in in_turn(team, windows_of_boxes(model.domains.active, size, most), localize):
        write(window, maps)


def _entry_bytes(terms: Terms) -> int:
    """Return the bytes of one entry of a pool: three sums for each variable, and a key to sort it by."""
    return 24 * len(terms.variables) + 8


def _units_per_panel(terms: Terms) -> int:
    return prod(box_counts(panel_of_units(terms), terms.weights.unit))


def _needs_bins(terms: Terms, realizations: int) -> bool:
    """Return whether a panel is too large to pool value by value."""
    return _units_per_panel(terms) * realizations * _entry_bytes(terms) > _POOL_BYTES


class _Pools:
    """The mining units of all realizations in a window, pooled by panel. A binned one has one panel.

    Only units that have ground are held, and they are numbered panel by panel.
    """

    def __init__(self, terms: Terms, window: Window, realizations: int, is_binned: bool):
        unit, self.names = terms.weights.unit, [*terms.variables]
        self.window, self.is_binned, self.primary = window, is_binned, self.names.index(terms.primary)
        self.select = MiningUnits(terms.primary, [], unit, takes_wall=terms.has_mining_units)
        places, blocks = terms.weights.ground.division.read(window).places, prod(shape_of(window))
        panels, boxes = (box_numbers(window, size)[places] for size in (panel_of_units(terms), unit))
        keys, numbers = np.unique(panels * blocks + boxes, return_inverse=True)
        self.of_block = np.full(blocks, -1)  # Each block's unit.
        self.of_block[places] = numbers
        self.panels = keys // blocks  # Each unit's panel.
        self.totals = np.zeros((len(keys), len(self.names), 3))  # Of each unit, over all the realizations.
        self.entries = np.zeros((2**_BIN_BITS if is_binned else realizations * len(keys), len(self.names), 3))
        # [unit, realization]: an entry's primary grade in the high half, and its number in the low half.
        self.keys = np.zeros((0 if is_binned else len(keys), realizations), np.uint64)

    def add(self, rock: Rock) -> None:
        """Add the units of some rock, with the tonnes and the grades that the statement counts them at."""
        parts, rows = rock.parts, rock.realizations
        of_block = self.of_block.reshape(shape_of(self.window))[within(parts.window, self.window)].ravel()
        counted = parts.places if self.select.takes_wall else parts.places[: parts.graded]
        units, labels = np.unique(of_block[counted], return_inverse=True)
        pieces = Pieces.whole(np.where(units[labels] < 0, -1, labels))
        sums = np.zeros((len(self.names), len(rows), len(units), 1, 3))
        for name, own in zip(self.names, sums, strict=True):
            add_up(own, pieces, rock.tonnes, rock.mass(name), self.select.grade(rock, name))
        if not (is_held := units >= 0).all():
            units, sums = units[is_held], np.ascontiguousarray(sums[:, :, is_held])
        grades = _sortable_grades(sums[self.primary, :, :, 0])
        if self.is_binned:
            numbers = grades >> np.uint64(32 - _BIN_BITS)
        else:
            numbers = (np.array(rows)[:, None] * len(self.totals) + units).astype(np.uint64)
            self.keys[units, rows.start : rows.stop] = (grades << np.uint64(32) | numbers).T
        _add_entries(sums, numbers, units, self.entries, self.totals)

    def maps(self) -> Maps:
        """Return each variable's localized grades [block], by sharing each pool out among its units."""
        ranked = np.lexsort((_sortable_grades(self.totals[:, self.primary]), self.panels))
        starts = np.append(np.unique(self.panels, return_index=True)[1], len(ranked))
        if self.is_binned:
            order, ends = np.arange(len(self.entries)), np.array([0, len(self.entries)])
        else:
            keys, ends = self.keys.ravel(), starts * self.keys.shape[1]
            for first, last in pairwise(ends.tolist()):
                keys[first:last].sort()
            # A key that is still 0 is of a unit with no counted rock in that realization.
            is_empty = keys == 0
            order = np.bitwise_and(keys, np.uint64(2**32 - 1), out=keys).view(np.int64)
            order[is_empty] = -1
        taken = np.zeros((len(ranked) + 1, len(self.names), 3))  # The last is for blocks in no unit.
        _share_out(self.entries, order, ends, self.totals, ranked, starts, taken)
        grades = _grades(taken)
        return {localized_name(name): grades[self.of_block, at] for at, name in enumerate(self.names)}


def _grades(sums: np.ndarray) -> NDArray[np.float32]:
    """Return the metal over the mass of some `sums` [..., 3], or NaN where they have no mass."""
    with np.errstate(invalid="ignore"):
        return (sums[..., METAL] / sums[..., MASS]).astype(np.float32)


def _sortable_grades(sums: np.ndarray) -> NDArray[np.uint64]:
    """Return positive numbers of 32 bits that rise with the grades of `sums`. No grade is the lowest."""
    bits = np.fmax(_grades(sums), np.float32("-inf")).view(np.int32)
    return (bits ^ (bits >> 31 | np.int32(-(2**31)))).view(np.uint32).astype(np.uint64)


@kernel
def _add_entries(
    sums: np.ndarray, numbers: np.ndarray, units: np.ndarray, entries: np.ndarray, totals: np.ndarray
) -> None:
    """Add `sums` to the `entries` with these `numbers` and to the units' `totals`, row after row."""
    for row in range(len(numbers)):
        for column in range(len(units)):
            number, unit = numbers[row, column], units[column]
            for variable in range(len(sums)):
                for amount in range(3):
                    value = sums[variable, row, column, 0, amount]
                    entries[number, variable, amount] += value
                    totals[unit, variable, amount] += value


@kernel
def _share_out(
    entries: np.ndarray,
    order: np.ndarray,
    ends: np.ndarray,
    totals: np.ndarray,
    ranked: np.ndarray,
    starts: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Let each panel's `ranked` units take its `entries` in `order`, and add up what each has `taken`.

    A panel's run of `order` lies between two `ends`, and its run of `ranked` between two `starts`. Each
    variable goes by the tonnes that have it, so that none of its metal goes to ground that lacks it.
    """
    for panel in range(len(starts) - 1):
        pool, units = order[ends[panel] : ends[panel + 1]], ranked[starts[panel] : starts[panel + 1]]
        for variable in range(entries.shape[1]):
            _take_in_turn(entries[:, variable], pool, totals[:, variable, TONNES], units, taken[:, variable])


@kernel
def _take_in_turn(
    entries: np.ndarray, pool: np.ndarray, tonnes: np.ndarray, units: np.ndarray, taken: np.ndarray
) -> None:
    """Fill each of the `units` in turn to its `tonnes`, from the `entries` [entry, 3] that a `pool` lists."""
    last = 0  # The last unit that has tonnes takes whatever rounding leaves.
    for rank in range(len(units)):
        if tonnes[units[rank]] > 0:
            last = rank
    at, room, mass, metal = 0, tonnes[units[0]], 0.0, 0.0
    for entry in pool:
        if entry < 0:
            continue
        size, left = entries[entry, TONNES], 1.0
        while left * size > room and at < last:  # A share of this entry fills the unit.
            share = room / size
            taken[units[at], MASS] = mass + share * entries[entry, MASS]
            taken[units[at], METAL] = metal + share * entries[entry, METAL]
            at, left = at + 1, left - share
            room, mass, metal = tonnes[units[at]], 0.0, 0.0
        room = max(room - left * size, 0.0)
        mass += left * entries[entry, MASS]
        metal += left * entries[entry, METAL]
    taken[units[at], MASS], taken[units[at], METAL] = mass, metal
