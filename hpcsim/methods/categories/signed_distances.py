"""Rock types from signed distances, and their realizations on the nodes of the zone of uncertainty."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hpcsim.analysis.declustering import despiked_scores
from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, load, store, where
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.nodes import node_points
from hpcsim.journal import Note
from hpcsim.methods.categories import CategoryPlan
from hpcsim.methods.categories.anisotropy import Rocks
from hpcsim.methods.categories.at_points import field_at
from hpcsim.methods.categories.band import shifts, signs_at
from hpcsim.methods.categories.drawn import PinAndFilter, RockTypes
from hpcsim.methods.categories.left_out_distances import left_out_distances
from hpcsim.methods.categories.outline import probabilities
from hpcsim.methods.method import Cost, Load
from hpcsim.methods.problem import Ensemble, Problem, Search
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import padded
from hpcsim.timing import clock
from hpcsim.transforms.curve import follow
from hpcsim.transforms.normal_score import NormalScore

_RUN = 512  # Blocks that are back-transformed and compared while they are in cache.
Run = tuple[int, np.ndarray, np.ndarray]  # A type, some places in the zone, and its distances [node, lane].

# The share of the width of P10-P90 that truncated Gaussians do without, on the truths of docs/figures.md.
_EXCESS_WIDTH = 1 - 4.9 / 14.6


@dataclass(frozen=True, eq=False)
class SignedDistances(RockTypes):
    """Rock types from simulated signed distances. A node takes the type whose distance is smallest."""

    rocks: Rocks
    offsets: np.ndarray  # [type]: what the servo system adds to the simulated distances
    cutoff: float
    gamma: float
    band: float  # What is added to the magnitude of each sample's distance, in the realizations.

    map_roles = ("contact", "probability")
    caveats = (
        Note(
            "With signed distances, all of a rock type's contacts move in or out together. So the range of "
            "its volume is only a rough confidence interval, and is usually too wide.",
            "warning",
            affects=("range",),
            effect=_EXCESS_WIDTH,
            answer="geology.model",
            remedy='For a truer range, set geology.model = "truncated-gaussian".',
        ),
    )

    @property
    def names(self) -> tuple[str, ...]:
        return self.rocks.names

    def field_counts(self) -> BlockField:
        return self.rivals.map(_contenders)

    def plan(self, share: Share, ensemble: Ensemble) -> CategoryPlan:
        return ZonePlan(self, share, ensemble)

    def costs(self, ensemble: Ensemble, parts: float) -> list[Cost]:
        costs = [
            self.method.cost(Load(problem, mask, parts)) for _, problem, mask in self.distances(ensemble)
        ]
        return [*costs, self.zone_cost(parts, sum(cost.rows for cost in costs))]

    def logged(self) -> tuple[np.ndarray, np.ndarray]:
        return self.rocks.points, self.rocks.codes

    def logged_holes(self) -> np.ndarray:
        return self.rocks.holes

    def logged_hole_names(self) -> np.ndarray | None:
        return self.rocks.hole_names

    def left_out(self) -> np.ndarray:
        distances = left_out_distances(self.rocks, self.max_samples)[0]
        return probabilities(distances + self.offsets[:, None], self.gamma)

    def distances(self, ensemble: Ensemble) -> list[tuple[NormalScore, Problem, BlockField]]:
        """Return for each type its distances' normal-score table, their problem, and where to draw them."""
        if ensemble not in self.by_ensemble:
            self.by_ensemble[ensemble] = [self._distance(code, ensemble) for code in range(len(self.names))]
        return self.by_ensemble[ensemble]

    def widen(
        self, code: int, distances: np.ndarray, signs: np.ndarray, ensemble: Ensemble, lanes: np.ndarray
    ) -> None:
        """Add the band to a type's simulated `distances` [node, lane], from its kriged `signs` [node]."""
        distances += np.float32(self.band) * (signs[:, None] + shifts(self.names, code, ensemble, lanes))

    def _types_at(self, points: np.ndarray, allowed: np.ndarray, ensemble: Ensemble) -> np.ndarray:
        lanes = padded(np.arange(ensemble.realizations))
        smallest = np.full((len(points), len(lanes)), np.inf, np.float32)
        codes = np.zeros(smallest.shape, np.int8)
        for code, (table, problem, _) in enumerate(self.distances(ensemble)):
            if len(rows := np.flatnonzero(allowed[code])):
                follow(table.curve, distances := field_at(problem, points[rows]))
                self.widen(
                    code,
                    distances,
                    signs_at(self.rocks, code, points[rows], self.max_samples),
                    ensemble,
                    lanes,
                )
                _compete(distances, rows, self.offsets[code], code, smallest, codes)
        return codes

    def _distance(self, code: int, ensemble: Ensemble) -> tuple[NormalScore, Problem, BlockField]:
        rocks, covariance = self.rocks, self.rocks.covariances[code]
        table, scores = despiked_scores(rocks.points, rocks.distances[code])
        ranges, names = covariance.ellipsoid(), (("geology", self.names[code].casefold()),)
        # Under a smooth structure, samples past the range still count.
        search = Search([2 * radius for radius in ranges.radii], ranges.angles, self.max_samples)
        problem = Problem(names, rocks.points, rocks.holes, scores[None], covariance, search, ensemble)
        return table, problem, self.zone.map(np.logical_and, self.possible(code))


def _contenders(bits: np.ndarray) -> np.ndarray:
    """Return the number of types that each block's `bits` allow, or 0 if they allow just one."""
    counts = np.bitwise_count(bits)
    return counts * (counts > 1)


class ZonePlan:
    """One rank's plan for signed distances. Each type's is drawn where it is possible, and the least wins."""

    def __init__(self, model: SignedDistances, whole: Share, ensemble: Ensemble):
        grid, zone = whole.grid, whole.within(model.zone)
        self.part, self.offsets, self.plans = zone.part, model.offsets, []
        self.per_block, self.model, self.ensemble = grid.nodes_per_block, model, ensemble
        for code, (table, problem, mask) in enumerate(model.distances(ensemble)):
            if mask.count:
                share = whole.within(mask)
                signs = signs_at(model.rocks, code, node_points(grid, share.part.nodes), model.max_samples)
                plan = model.method.plan(problem, share, 0)
                self.plans.append((code, table, plan, self.part.places_of(share.part), signs))
        self.finishing = PinAndFilter(model, zone)

    def draw(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> np.ndarray:
        smallest = scratch("smallest", len(self.part), len(realizations))
        return self.decide(self.distances(realizations, scratch), self.offsets, smallest)

    def distances(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> Iterator[Run]:
        """Yield each type's simulated distances, in runs of blocks. Collective.

        A type's runs lie in `scratch`, where the next type's may overwrite them.
        """
        for code, table, plan, places, signs in self.plans:
            values = scratch(0, plan.rows, len(realizations))
            plan.draw(0, realizations, values)
            with clock.phase("revert"):
                for start in range(0, len(places), _RUN):
                    some = places[start : start + _RUN]
                    rows = slice(start * self.per_block, (start + len(some)) * self.per_block)
                    follow(table.curve, distances := values[rows])
                    self.model.widen(code, distances, signs[rows], self.ensemble, realizations)
                    yield code, some, distances

    def decide(self, runs: Iterable[Run], offsets: np.ndarray, smallest: np.ndarray) -> np.ndarray:
        """Return the types [node, lane] whose distances in the `runs`, plus `offsets`, are least. Collective.

        `smallest` is float32 memory of that shape.
        """
        codes = np.empty(smallest.shape, np.int8)
        smallest[:] = np.inf
        for code, places, distances in runs:
            _compete(distances, places, offsets[code], code, smallest, codes)
        with clock.phase("revert"):
            return self.finishing.apply(codes)


@kernel
def _compete(
    distances: np.ndarray,
    places: np.ndarray,
    offset: float,
    code: int,
    smallest: np.ndarray,
    codes: np.ndarray,
) -> None:
    """Give the type `code` to each node where its distance plus `offset` is the `smallest` so far."""
    size = distances.size // len(places)
    for block in range(len(places)):
        first = np.int64(at(places, block)) * size
        for i in range(0, size, LANES):
            distance, least = load(distances, block * size + i) + offset, load(smallest, first + i)
            store(codes, first + i, where(distance < least, code, load(codes, first + i)))
            store(smallest, first + i, where(distance < least, distance, least))
