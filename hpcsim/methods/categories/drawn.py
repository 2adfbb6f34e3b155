"""What the models of rock types share: the zone of doubt, the logs' own nodes, and the majority filter."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, convert, like, load, store, where
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import Part, moved_to_nodes
from hpcsim.geometry.windows import window_of
from hpcsim.kriging.search import nearest
from hpcsim.methods.categories import Categories
from hpcsim.methods.method import Cost, Feature, Method
from hpcsim.methods.problem import Ensemble, pins_within
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team


@dataclass(frozen=True, eq=False)
class RockTypes(Categories):
    """Categories that are simulated from logged samples, and so differ between realizations."""

    rivals: BlockField  # unsigned: a bit for each type that a realization may put in the block
    method: Method  # The method that draws the Gaussian fields.
    max_samples: int
    is_filtered: bool
    # This rank's share of the maps, which is the one thing in a model that differs by rank.
    own_maps: tuple[tuple[Part, np.ndarray], ...] = field(default=(), kw_only=True)
    # The fields' problems, kept so that all spans share their searches' trees.
    by_ensemble: dict[Ensemble, list[Any]] = field(default_factory=dict, init=False)

    mixes_blocks, is_drawn = True, True

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]: ...

    @property
    def is_local(self) -> bool:
        return self.method.supports(Feature.SPANS) and not self.is_filtered

    @cached_property
    def zone(self) -> BlockField:
        """The mask of the blocks whose rock type is in doubt, and so is drawn."""
        return self.field_counts().map(np.greater, 0)

    def possible(self, code: int) -> BlockField:
        return self.rivals.map(_has_bit, code)

    def maps(self) -> Iterator[tuple[Part, np.ndarray]]:
        return iter(self.own_maps)

    def with_whole_maps(self, team: Team) -> "RockTypes":
        maps = []
        for part, layers in self.own_maps:
            if shares := team.gather((part.box, layers)):
                whole = Part(part.mask, part.grid.box)
                values = np.empty((len(layers), len(whole.blocks)), layers.dtype)
                for box, own in shares:
                    values[:, whole.places_of(Part(part.mask, box))] = own
                maps.append((Part(whole.mask, whole.box), values))
        return replace(self, own_maps=tuple(maps), has_whole_maps=True)

    def draw_at(self, points: np.ndarray, ensemble: Ensemble) -> np.ndarray:
        """Return int8 types [point, realization], drawn jointly at `points` [n, 3] of the simulated grid.

        They follow the law of a run's nodes, but for any filter, and are not the run's own realizations.
        A point outside the simulated blocks may take any type. The model must come from a fit with this
        `ensemble`, and not from a stored result. Any one rank can call this alone.
        """
        if not len(points):
            return np.zeros((0, ensemble.realizations), np.int8)
        blocks = self.codes.grid.block_of(points := np.ascontiguousarray(points, float))
        allowed = np.array([self.possible(code).at_blocks(blocks) for code in range(len(self.names))])
        allowed |= ~allowed.any(axis=0)
        drawn, (logged, codes) = self._types_at(points, allowed, ensemble), self.logged()
        closest = nearest(logged, points)[:, 0]
        is_logged = (logged[closest] == points).all(axis=1)
        drawn[is_logged] = codes[closest[is_logged], None]
        return drawn[:, : ensemble.realizations]

    @abstractmethod
    def _types_at(self, points: np.ndarray, allowed: np.ndarray, ensemble: Ensemble) -> np.ndarray:
        """Return the types [point, padded realization], among those that are `allowed` [type, point]."""

    def zone_cost(self, parts: float, rows: float) -> Cost:
        """Return the cost of choosing the types in the zone, besides that of the fields' plans.

        `parts` is the number of ranks that share the grid, and `rows` the number of rows in all those plans.
        """
        grid, filtered = self.codes.grid, self.is_filtered
        zone = self.zone.count * grid.nodes_per_block / parts
        held = 4 * self.rivals.nbytes + zone * (8 + 4 * 3**grid.dimension * filtered)
        return Cost(held + 8 * rows, 160 * zone * filtered, each=zone * (5 + filtered))


def own_bit(codes: np.ndarray) -> np.ndarray:
    """Return the `rivals` of blocks whose types are certain: the one bit of each block's code, or 0."""
    return np.where(codes >= 0, np.uint64(1) << codes.astype(np.uint64), np.uint64(0))


def add_logged(part: Part, rivals: np.ndarray, points: np.ndarray, codes: np.ndarray) -> None:
    """Add each sample's type to the `rivals` [block] of the part's block that holds it."""
    holders = part.grid.block_of(points)
    places = part.places(part.grid.block_indices(holders[holders >= 0]))
    bits = rivals.dtype.type(1) << codes[holders >= 0].astype(rivals.dtype)
    np.bitwise_or.at(rivals, places[places >= 0], bits[places >= 0])


def _has_bit(bits: np.ndarray, code: int) -> np.ndarray:
    return bits >> code & 1 != 0


class PinAndFilter:
    """The last step in drawing rock types, which honours the logs and applies any majority filter.

    A node takes the type of the nearest sample in its cell, and the filter smooths the other nodes.
    """

    def __init__(self, model: RockTypes, zone: Share):
        grid, (points, codes) = zone.grid, model.logged()
        kept, points = moved_to_nodes(grid, points)
        self.pinned, samples = pins_within(zone.part, grid.node_of(points))
        self.pins = codes[kept[samples]]
        self.filter = (
            MajorityFilter(zone, model.codes, model.rivals, len(model.names)) if model.is_filtered else None
        )

    def apply(self, codes: np.ndarray) -> np.ndarray:
        """Set the logged nodes in `codes` [node, lane], filter them in place, and return them. Collective."""
        codes[self.pinned] = self.pins[:, None]
        if self.filter:
            self.filter.apply(codes)[self.pinned] = self.pins[:, None]
        return codes


class MajorityFilter:
    """A filter that gives each node the commonest type among itself and the nodes that touch it.

    Only the types that are possible in the node's block count.
    """

    def __init__(self, zone: Share, codes: BlockField, possible: BlockField, types: int):
        grid, part, self.types = zone.grid, zone.part, types
        offsets = list(product(*((-1, 0, 1) if n > 1 else (0,) for n in grid.node_shape)))
        indices, numbering = grid.node_indices(part.nodes), grid.node_numbering
        about = np.clip(part.box + np.array([[-1], [1]]), 0, grid.shape)
        certain, is_drawn = codes.read(window_of(about)), zone.mask.read(window_of(about))
        # Rows: the part's nodes, one for each type of the model and one for no type, and then the halo.
        self.neighbours = np.empty((len(part), len(offsets)), np.int32)
        foreign = []
        for slot, offset in enumerate(offsets):
            moved = indices + offset
            inside = ((moved >= 0) & (moved < grid.node_shape)).all(axis=1)
            blocks = tuple((moved.clip(0, grid.node_shape - 1) // grid.discretization - about[0]).T[::-1])
            rows = len(part) + np.where(inside, certain[blocks], -1).astype(np.int64) % (self.types + 1)
            drawn = np.flatnonzero(inside & is_drawn[blocks])
            rows[drawn] = part.rows_of(moved[drawn] @ numbering)
            self.neighbours[:, slot] = rows
            foreign.append(moved[rows < 0] @ numbering)
        nodes, which = np.unique(np.concatenate(foreign), return_inverse=True)
        self.neighbours.T[self.neighbours.T < 0] = len(part) + self.types + 1 + which
        self.extra = np.append(np.arange(self.types + 1), np.zeros(len(nodes))).astype(np.int8)
        self.halo = zone.halo(nodes, len(part) + self.types + 1)
        self.possible = part.values_of(possible).astype(np.int64)

    def apply(self, codes: np.ndarray) -> np.ndarray:
        """Filter `codes` [node, lane] in place. Collective."""
        before = np.concatenate(
            [codes, np.broadcast_to(self.extra[:, None], (len(self.extra), codes.shape[1]))]
        )
        self.halo.fill(before)
        _vote(before, self.neighbours, self.possible, self.types, codes)
        return codes


@kernel
def _vote(
    before: np.ndarray, neighbours: np.ndarray, possible: np.ndarray, types: int, codes: np.ndarray
) -> None:
    """Give `codes` [node, lane] the commonest possible type that each node's `neighbours` had `before`."""
    (count, width), k = codes.shape, neighbours.shape[1]
    for row in range(count):
        allowed = possible[row // (count // len(possible))]
        for column in range(0, width, LANES):
            own = load(before, row * width + column)
            winner, most = own, like(convert(own, np.int16), 0)
            for code in range(types):
                if allowed >> code & 1:
                    votes = where(own == code, 1, like(most, 0))  # In a tie, the node stays as it is.
                    for slot in range(row * k, row * k + k):
                        votes = where(
                            load(before, at(neighbours, slot) * width + column) == code, votes + 2, votes
                        )
                    winner, most = where(votes > most, code, winner), where(votes > most, votes, most)
            store(codes, row * width + column, winner)
