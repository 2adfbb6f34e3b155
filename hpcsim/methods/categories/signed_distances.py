"""Rock types from signed distances, and their realizations on the nodes of the zone of uncertainty."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hpcsim.analysis.declustering import despiked_scores
from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, convert, like, load, store, where
from hpcsim.geometry.fields import BlockField, window_of
from hpcsim.geometry.nodes import Part, moved_to_nodes
from hpcsim.methods.categories import Categories, CategoryPlan
from hpcsim.methods.categories.anisotropy import Rocks
from hpcsim.methods.categories.left_out_distances import left_out_probabilities
from hpcsim.methods.method import Cost, Load, Method
from hpcsim.methods.problem import Ensemble, Problem, Search, pins_within
from hpcsim.parallel.halo import Share
from hpcsim.timing import clock
from hpcsim.transforms.curve import follow
from hpcsim.transforms.normal_score import NormalScore

_RUN = 512  # Blocks that are back-transformed and compared while they are in cache.
Run = tuple[int, np.ndarray, np.ndarray]  # A type, some places in the zone, and its distances [node, lane].


@dataclass(frozen=True, eq=False)
class SignedDistances(Categories):
    rocks: Rocks
    rivals: BlockField  # unsigned: a bit for each type that a realization may put in the block
    offsets: np.ndarray  # [type]: what the servo system adds to the simulated distances
    cutoff: float
    gamma: float
    method: Method  # Of the distances.
    max_samples: int
    is_filtered: bool
    own_maps: tuple[tuple[Part, np.ndarray], ...] = ()  # The one thing in a model that differs by rank.

    mixes_blocks, is_drawn, map_roles = True, True, ("contact", "probability")
    caveats = (
        "The spread of the rock types' volumes leaves out the bias of signed distances, and is too "
        "narrow to be a confidence interval.",
    )

    @cached_property
    def zone(self) -> BlockField:
        return self.field_counts().map(np.greater, 0)

    def possible(self, code: int) -> BlockField:
        return self.rivals.map(_has_bit, code)

    def field_counts(self) -> BlockField:
        return self.rivals.map(_contenders)

    def plan(self, share: Share, ensemble: Ensemble) -> CategoryPlan:
        return ZonePlan(self, share, ensemble)

    def costs(self, ensemble: Ensemble, parts: int) -> list[Cost]:
        grid, filtered = self.codes.grid, self.is_filtered
        zone = self.zone.count * grid.nodes_per_block / parts
        # Every rank has had the whole grid's types, while the zone was outlined.
        held = 14 * grid.blocks + zone * (8 + 4 * 3**grid.dimension * filtered)
        costs = [
            self.method.cost(Load(problem, mask, parts)) for _, problem, mask in self.distances(ensemble)
        ]
        own = Cost(
            held + 8 * sum(cost.rows for cost in costs), 160 * zone * filtered, each=zone * (5 + filtered)
        )
        return [*costs, own]

    def maps(self) -> Iterator[tuple[Part, np.ndarray]]:
        return iter(self.own_maps)

    def logged(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rocks.points, self.rocks.codes

    def logged_holes(self) -> np.ndarray:
        return self.rocks.holes

    def left_out(self) -> np.ndarray:
        return left_out_probabilities(self.rocks, self.offsets, self.gamma, self.max_samples)

    def distances(self, ensemble: Ensemble) -> Iterator[tuple[NormalScore, Problem, BlockField]]:
        """Per type: its distances' normal scores, what it takes to simulate them, and where."""
        rocks = self.rocks
        for code, (name, covariance) in enumerate(zip(rocks.names, rocks.covariances, strict=True)):
            table, scores = despiked_scores(rocks.points, rocks.distances[code])
            ranges, names = covariance.ellipsoid(), (("geology", name.casefold()),)
            # Under a smooth structure, samples past the range still count.
            search = Search([2 * radius for radius in ranges.radii], ranges.angles, self.max_samples)
            problem = Problem(names, rocks.points, rocks.holes, scores[None], covariance, search, ensemble)
            yield table, problem, self.zone.map(np.logical_and, self.possible(code))


def own_bit(codes: np.ndarray) -> np.ndarray:
    """The `rivals` of blocks that are certain."""
    return np.where(codes >= 0, np.uint64(1) << codes.astype(np.uint64), np.uint64(0))


def _has_bit(bits: np.ndarray, code: int) -> np.ndarray:
    return bits >> code & 1 != 0


def _contenders(bits: np.ndarray) -> np.ndarray:
    counts = np.bitwise_count(bits)
    return counts * (counts > 1)


class ZonePlan:
    """Each type's normal-scored distance is simulated where that type is possible, and the smallest wins."""

    def __init__(self, model: SignedDistances, whole: Share, ensemble: Ensemble):
        grid, rocks, zone = whole.grid, model.rocks, whole.within(model.zone)
        self.part, self.offsets, self.plans = zone.part, model.offsets, []
        self.per_block = grid.nodes_per_block
        for code, (table, problem, mask) in enumerate(model.distances(ensemble)):
            if mask.count:
                share = whole.within(mask)
                self.plans.append(
                    (code, table, model.method.plan(problem, share, 0), self.part.places_of(share.part))
                )
        kept, points = moved_to_nodes(grid, rocks.points)
        self.pinned, samples = pins_within(self.part, grid.node_of(points))
        self.pins = rocks.codes[kept[samples]]
        self.filter = (
            MajorityFilter(zone, model.codes, model.rivals, len(rocks.names)) if model.is_filtered else None
        )

    def draw(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> np.ndarray:
        smallest = scratch("smallest", len(self.part), len(realizations))
        return self.decide(self.distances(realizations, scratch), self.offsets, smallest)

    def distances(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> Iterator[Run]:
        """A type's runs lie in `scratch`, where the next type's may overwrite them. Collective."""
        for code, table, plan, places in self.plans:
            values = scratch(0, plan.rows, len(realizations))
            plan.draw(0, realizations, values)
            with clock.phase("revert"):
                for start in range(0, len(places), _RUN):
                    some = places[start : start + _RUN]
                    distances = values[start * self.per_block : (start + len(some)) * self.per_block]
                    follow(table.curve, distances)
                    yield code, some, distances

    def decide(self, runs: Iterable[Run], offsets: np.ndarray, smallest: np.ndarray) -> np.ndarray:
        """The types [node, lane]. `smallest` is float32 memory of that shape. Collective."""
        codes = np.empty(smallest.shape, np.int8)
        smallest[:] = np.inf
        for code, places, distances in runs:
            _compete(distances, places, offsets[code], code, smallest, codes)
        with clock.phase("revert"):
            codes[self.pinned] = self.pins[:, None]
            if self.filter:
                codes = self.filter.apply(codes)
                codes[self.pinned] = self.pins[:, None]
        return codes


@kernel
def _compete(
    distances: np.ndarray,
    places: np.ndarray,
    offset: float,
    code: int,
    smallest: np.ndarray,
    codes: np.ndarray,
) -> None:
    size = distances.size // len(places)
    for block in range(len(places)):
        first = np.int64(at(places, block)) * size
        for i in range(0, size, LANES):
            distance, least = load(distances, block * size + i) + offset, load(smallest, first + i)
            store(codes, first + i, where(distance < least, code, load(codes, first + i)))
            store(smallest, first + i, where(distance < least, distance, least))


class MajorityFilter:
    """A node takes the commonest type among itself and the nodes that touch it, if its block allows that."""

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
