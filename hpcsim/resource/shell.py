"""The pit shell: the optimal pit of the blocks' mean values, and what it is worth in each realization.

Each realization's own optimal pit gives the blocks their chances of being mined. The pit of the blocks'
greatest values holds all of those, and that of their least values lies within all, so only the blocks between
the two are solved for.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.geometry.cell_surfaces import solid_of
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes, zone_grid
from hpcsim.geometry.windows import Window, block_numbers, window_of
from hpcsim.io.spreadsheet import Row
from hpcsim.mining import pits
from hpcsim.mining.pits import PitSolver
from hpcsim.mining.slopes import Slopes
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.resource.block_values import BlockValues, ValueRange
from hpcsim.resource.designs import Design, DesignMap
from hpcsim.resource.figures import FIGURES, figures
from hpcsim.results.realizations import Realizations

SHELL, SHELL_PROBABILITY = "shell", "shell_probability"
BYTES_PER_BLOCK = pits.BYTES_PER_BLOCK + 56  # Of a `PitBox`, while its pits are found.
_OUTSIDE = np.int8(127)  # The number of the blocks that are in no shell.


@dataclass(frozen=True, eq=False)
class PitBox:
    """The blocks that a pit may take: those of a `grid` within `bounds`, which may lie beyond it."""

    grid: Grid
    bounds: np.ndarray  # [lowest or past the end, x y z]

    @cached_property
    def own(self) -> Grid:
        """The box as a grid of its own."""
        origin, shape = self.grid.to_world(self.bounds[:1])[0], self.bounds[1] - self.bounds[0]
        return replace(self.grid, origin=tuple(origin.tolist()), shape=tuple(shape.tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of the box's blocks along z, y and x."""
        return self.own.shape[::-1]

    @property
    def overlap(self) -> tuple[Window, Window]:
        """The blocks that the box and the grid share, as a window of the grid and as one of the box."""
        both = self.bounds.clip(0, self.grid.shape)
        return window_of(both), window_of(both - self.bounds[0])

    def places(self, blocks: np.ndarray) -> np.ndarray:
        """Return the flat indices in the pit's box of these blocks of the grid, or -1 for any outside it."""
        indices = self.grid.block_indices(blocks) - self.bounds[0]
        is_inside = ((indices >= 0) & (indices < self.own.shape)).all(axis=1)
        return np.where(is_inside, np.ravel_multi_index(tuple(indices.T[::-1]), self.shape, "clip"), -1)

    def on_grid(self, values: np.ndarray) -> BlockField:
        """Return the box's `values` (z, y, x) as a field over the grid, with 0 in its other blocks."""
        theirs, own = self.overlap
        numbers, held = block_numbers(self.grid, theirs), values[own].ravel()
        return BlockField.of_blocks(self.grid, numbers[held != 0], held[held != 0], 0)


class Waste(NamedTuple):
    """The unsimulated rock of a `PitBox` (z, y, x), up to the topography."""

    tonnes: NDArray[np.float32]
    has_rock: NDArray[np.bool]  # Whether a block has that, or any weighed ground.


class Pit(NamedTuple):
    """The value, the ore and the waste of one pit in each realization, at the full price."""

    value: np.ndarray
    ore: np.ndarray
    waste: np.ndarray

    @property
    def loss_chance(self) -> float:
        """The share of the realizations in which the pit loses money."""
        return float(np.mean(self.value < 0))

    @property
    def figures(self) -> np.ndarray:
        """The mean, P10, P50 and P90 [4, 4] of the value, the ore, the waste and the strip ratio.

        The mean strip ratio is the mean waste over the mean ore.
        """
        ratios = np.divide(self.waste, self.ore, out=np.full(len(self.ore), np.nan), where=self.ore > 0)
        found = np.array([figures(each) for each in (*self, ratios)])
        found[3, 0] = self.waste.sum() / self.ore.sum() if self.ore.any() else np.nan
        return found


@dataclass(frozen=True, eq=False)
class Shell(Design):
    """The optimal pit of the blocks' mean values, with the nested pits of other prices."""

    zone: NodeCodes  # On the nodes of `zone_grid`, with 0 for those that it holds.
    pits: dict[float, Pit]  # By the price factor that each is optimal for, from the lowest.
    hindsight: Pit  # Each realization's own, whose value no mine can reach.
    at_edge: dict[float, tuple[str, ...]]  # The faces of the grid that each of the `pits` reaches.

    def rows(self) -> Iterator[Row]:
        """Yield the header and the rows of shell.csv: each price factor's pit, and then hindsight's."""
        names = ("value", "ore_tonnes", "waste_tonnes", "strip_ratio")
        yield [
            "price_factor",
            *(f"{name}_{kind}" for name in names for kind in FIGURES),
            "loss_chance",
            "at_edge",
        ]
        for factor, pit in self.pits.items():
            yield [factor, *pit.figures.ravel().tolist(), pit.loss_chance, " ".join(self.at_edge[factor])]
        yield ["hindsight", *self.hindsight.figures.ravel().tolist(), self.hindsight.loss_chance, ""]


class Nested(NamedTuple):
    """The nested pits of the mean values, and the bounds on each realization's own optimal pit.

    Its arrays are over the blocks of a `PitBox`.
    """

    numbers: NDArray[np.int8]  # The smallest shell that holds each, counted from the lowest price factor.
    certain: NDArray[np.bool]  # Whether it is in every realization's own pit.
    doubtful: NDArray[np.int32]  # The places of those that may be in some.


@dataclass(frozen=True, eq=False)
class ShellStudy:
    """The search for the optimal pits of some block values within a box."""

    values: BlockValues
    box: PitBox
    waste: Waste
    slopes: Slopes
    benches: int | None

    @cached_property
    def solver(self) -> PitSolver:
        grid = self.box.grid
        return PitSolver(self.box.shape, grid.spacing, self.slopes.turned(grid.azimuth), self.benches)

    def nest(self, found: ValueRange) -> Nested:
        """Return the shell of each price factor, and the two pits that bound the realizations' own."""
        places, size = self.box.places(found.blocks), self.waste.tonnes.size

        def solve(weighed: np.ndarray, blocks: np.ndarray) -> np.ndarray:
            values = self.waste.tonnes.ravel() * np.float64(-self.values.prices.mining_cost)
            values[places[places >= 0]] += weighed[places >= 0]
            return blocks[self.solver.solve(blocks, values[blocks])]

        factors, every = self.values.factors, np.arange(size, dtype=np.int32)
        possible, numbers, certain = solve(found.most, every), np.full(size, _OUTSIDE), np.zeros(size, bool)
        certain[solve(found.least, possible)] = True
        # The shell itself is solved freely. Those of other prices then lie around it, or within it.
        own = factors.index(1)
        numbers[inner := solve(found.means[own], possible)] = len(factors) - 1 - own
        for number in range(own + 1, len(factors)):
            numbers[inner := solve(found.means[number], inner)] = len(factors) - 1 - number
        for number in reversed(range(own)):
            numbers[solve(found.means[number], every[numbers == _OUTSIDE])] = len(factors) - 1 - number
        return Nested(numbers, certain, possible[~certain[possible]])

    def shell(self, realizations: Realizations, nested: Nested, team: Team, memory: float) -> Shell | None:
        """Return the shell, with each realization counted within it and its own optimal pit solved.

        All ranks call this, and all but rank 0 get None.
        """
        count = realizations.model.ensemble.realizations
        most = max(int(memory / 2 // (24 * len(nested.doubtful) + 1)), 1)
        step = -(-count // (team.size * -(-count // (team.size * most))))
        batches = [range(start, min(start + step, count)) for start in range(0, count, step)]
        times, sums = np.zeros(len(nested.doubtful), np.int32), []
        for _, (mined, own) in in_turn(
            team, batches, lambda rows: self._batch(realizations, nested, rows, memory / 2)
        ):
            times += mined
            sums.append(own)
        if not team.leads:
            return None
        factors, totals = self.values.factors[::-1], np.concatenate(sums, axis=-1)
        chances = nested.certain.astype(np.float32)
        chances[nested.doubtful] = times / count
        numbers = np.where(self.waste.has_rock, nested.numbers.reshape(self.box.shape), _OUTSIDE)
        is_mined = numbers <= factors.index(1)
        mask, fine = self.box.on_grid(is_mined), zone_grid(self.box.grid)
        maps = {
            SHELL: DesignMap(
                mask.map(lambda own: own.astype(np.int8)),
                "the pit shell of the mean values",
                ("outside", "inside"),
            ),
            SHELL_PROBABILITY: DesignMap(
                self.box.on_grid(chances.reshape(self.box.shape) * self.waste.has_rock),
                "share of the realizations whose own optimal pit has the block",
            ),
        }
        blocks = replace(self.box.own, discretization=(1, 1, 1))
        return Shell(
            SHELL,
            solid_of(NodeCodes.of_mask(BlockField.of(blocks, is_mined))),
            maps,
            NodeCodes.of_mask(replace(mask, grid=fine)),
            {factor: _pit(totals[: number + 1].sum(axis=0)) for number, factor in enumerate(factors)},
            _pit(totals[-1]),
            {factor: _faces_reached(self.box, numbers <= number) for number, factor in enumerate(factors)},
        )

    def _batch(
        self, realizations: Realizations, nested: Nested, rows: range, memory: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return how often each doubtful block is mined, and sums [pit, value or ore or rock, row].

        The pits are the rings between the shells, and last the realization's own.
        """
        rings, waste = len(self.values.factors), self.waste.tonnes.ravel()
        per_tonne = np.array([-self.values.prices.mining_cost, 0, 1])[:, None]
        ring = np.minimum(nested.numbers, rings)
        unweighed = np.append(
            np.bincount(ring, waste, rings + 1)[:rings], waste[nested.certain].sum(dtype=float)
        )
        sums = np.tile(unweighed[:, None, None] * per_tonne, len(rows))
        doubtful = np.tile(per_tonne * waste[nested.doubtful], (len(rows), 1, 1))
        for mined in self.values.mined(realizations, rows, memory):
            places = self.box.places(mined.blocks)
            own_ring = np.where(places >= 0, ring[places], rings)
            is_certain = (places >= 0) & nested.certain[places]
            slots = nested.doubtful.searchsorted(places)
            is_doubtful = np.append(nested.doubtful, -2)[slots] == places
            for kind, figure in enumerate((mined.values, mined.ore, mined.rock)):
                for row, own in enumerate(figure, mined.rows.start - rows.start):
                    sums[:rings, kind, row] += np.bincount(own_ring, own, rings + 1)[:rings]
                    sums[rings, kind, row] += own[is_certain].sum()
                    doubtful[row, kind, slots[is_doubtful]] += own[is_doubtful]
        times = np.zeros(len(nested.doubtful), np.int32)
        for row, own in enumerate(doubtful):
            times += (is_mined := self.solver.solve(nested.doubtful, own[0]))
            sums[rings, :, row] += [each[is_mined].sum() for each in own]
        return times, sums


def _pit(sums: np.ndarray) -> Pit:
    """Return the pit of some `sums` [value or ore or rock, realization]."""
    return Pit(sums[0], sums[1], sums[2] - sums[1])


def _faces_reached(box: PitBox, is_mined: np.ndarray) -> tuple[str, ...]:
    """Return the names of the grid's sides and floor at which, or beyond which, any block is mined."""
    faces = []
    for axis, ends in enumerate((("-x", "+x"), ("-y", "+y"), ("floor", ""))):
        used = np.flatnonzero(is_mined.any(axis=tuple({0, 1, 2} - {2 - axis}))) + box.bounds[0, axis]
        faces += [ends[0]] if (used <= 0).any() else []
        faces += [ends[1]] if (used >= box.grid.shape[axis] - 1).any() and ends[1] else []
    return tuple(faces)


def box_over(grid: Grid, blocks: np.ndarray, top: int, slopes: Slopes) -> PitBox:
    """Return the box that holds every pit down to these `blocks`, from the bench below `top`."""
    indices = grid.block_indices(blocks)
    top = max(top, int(indices[:, 2].max()) + 1)
    reach = np.floor((top - 1 - indices[:, 2:]) * slopes.run(grid.spacing[2]) / grid.spacing[:2] + 1e-6)
    low, high = (indices[:, :2] - reach).min(axis=0), (indices[:, :2] + reach).max(axis=0) + 1
    return PitBox(grid, np.array([[*low, indices[:, 2].min()], [*high, top]], np.int64))


def price_factors(given: Sequence[float]) -> list[float]:
    """Return the `given` factors of the price, and the factor 1, from the highest to the lowest."""
    return sorted({1.0, *given}, reverse=True)
