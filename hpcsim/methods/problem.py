"""What every method is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part, node_points, snap_to_nodes
from hpcsim.geometry.orientation import Orientation
from hpcsim.kriging.local import LocalSearch, krige_unfolded
from hpcsim.kriging.means import Mean, Secondaries
from hpcsim.kriging.nodes import NodeWeights, krige_nodes
from hpcsim.kriging.search import Neighbourhood, SampleSearch, lie_down_holes
from hpcsim.kriging.solve import krige
from hpcsim.kriging.support import Support
from hpcsim.random.deviates import Stream
from hpcsim.random.keys import stream_key
from hpcsim.transforms.rescoring import own_scores

CHUNK = 8192  # Nodes are searched and kriged this many at a time, so that their arrays stay in cache.
USUAL_NODES = 24


# What a plan leaves in the result, for an update. Its keys are stored as they are, so they never change.
PlanRecord = dict[str, Any]


@dataclass(frozen=True)
class Ensemble:
    """The realizations of a run."""

    realizations: int
    seed: int
    is_latin: bool = False

    @property
    def hypercube(self) -> int:
        """The size of the Latin hypercube, or 0 under random sampling."""
        return self.realizations if self.is_latin else 0

    def key(self, purpose: str, *names: str | int) -> int:
        return stream_key(self.seed, purpose, *names)


@dataclass(frozen=True)
class Search:
    """Which neighbours a node is kriged from, by the keys of a job's `[search]`."""

    radii: Sequence[float] | None = None
    angles: Sequence[float] | None = None
    max_samples: int | None = None
    min_samples: int = 0
    max_nodes: int | None = None
    per_octant: int = 0
    per_hole: int = 0
    spread: bool = True

    @property
    def changed(self) -> dict[str, Any]:
        """The keys that differ from their defaults."""
        return {key: value for key, value in vars(self).items() if value != getattr(Search, key)}

    def ellipsoid(self, covariance: Covariance) -> Ellipsoid:
        return Ellipsoid.of(self.radii, self.angles or ()) if self.radii else covariance.ellipsoid()


@dataclass(frozen=True, eq=False)
class Variation:
    """How the samples' Gaussian values differ between realizations. The kriging weights do not."""

    tables: np.ndarray  # [field, realization, knot], of an uncertain histogram. Without one, no knots.
    imputed: np.ndarray  # [field, slot, realization]: the scores of samples that lack a variable
    slots: np.ndarray  # [sample]: its place in `imputed`, or -1

    @property
    def nbytes(self) -> int:
        return self.tables.nbytes + self.imputed.nbytes + self.slots.nbytes

    def of_fields(self, chosen: list[int]) -> "Variation":
        return replace(self, tables=self.tables[chosen], imputed=self.imputed[chosen])

    def of_samples(self, kept: np.ndarray) -> "Variation":
        return replace(self, slots=self.slots[kept])


@dataclass(frozen=True, eq=False)
class UncertainBias:
    """How one field's inexact samples move together, when each realization draws its sources' biases."""

    sways: np.ndarray  # [sample]: how far one standard error of the bias moves it
    sources: np.ndarray  # [sample]: its row of the deviates
    deviates: np.ndarray  # [source, realization]

    def shifts(self, samples: np.ndarray, realizations: np.ndarray) -> np.ndarray:
        """Return what each of the `realizations` adds to these `samples`, as [sample, realization]."""
        return self.sways[samples, None] * self.deviates[:, realizations][self.sources[samples]]


@dataclass(frozen=True, eq=False)
class Link:
    """How one grade's random numbers are tied to those of the other grades that it is drawn together with.

    Each of its deviates is a weighted sum of the independent deviates that the grades have at that place.
    The weights' squares sum to 1, so the grade alone has the very distribution that it would have unlinked.
    """

    names: tuple[str, ...]  # Of all the grades.
    loadings: tuple[float, ...]  # The weight of each one's deviates.
    covariances: tuple[Covariance, ...]  # The distinct ones among them.
    box: np.ndarray  # [2, 3]: the lowest and highest node indices of the samples that any of them can reach


@dataclass(frozen=True, eq=False)
class Problem:
    """Gaussian fields that share their samples' places and their covariance, and so their kriging weights."""

    names: tuple[tuple[str, ...], ...]  # Per field, the names that key its random numbers.
    points: np.ndarray  # [sample, 3]. A sample on a node has that node's very coordinates.
    holes: np.ndarray | None  # [sample]
    values: np.ndarray  # [field, sample]
    covariance: Covariance
    search: Search
    ensemble: Ensemble
    mean: Mean = field(default_factory=Mean)
    cell: Cell | None = None  # What a node stands for, if that is not a point.
    history: PlanRecord = field(default_factory=dict)  # In an update: the earlier plan's `record`.
    variation: Variation | None = None
    orientation: Orientation | None = None  # The frames that the covariance and the search are given in.
    link: Link | None = None
    is_like_company: bool = (
        True  # Whether all the linked grades have its search, orientation and kind of mean.
    )
    # [sample]: the variance of its own error, as a share of the sill. A sample with any lies on no target.
    noise: np.ndarray | None = None
    bias: UncertainBias | None = None  # It acts only with a `variation`.

    def noise_of(self, points: np.ndarray) -> np.ndarray | None:
        """Return any `noise` for a list of points that has the samples first. The others are exact."""
        return None if self.noise is None else np.pad(self.noise, (0, len(points) - len(self.noise)))

    def sample_values(self, field: int, samples: np.ndarray, realizations: np.ndarray) -> np.ndarray:
        """float32 [sample, realization] of these `samples`, with one column where all realizations agree."""
        values = self.values[field, samples, None]
        if (variation := self.variation) is None:
            return values.astype(np.float32)
        rows, slots = np.minimum(realizations, self.ensemble.realizations - 1), variation.slots[samples]
        values = np.repeat(values, len(rows), axis=1)
        values[slots >= 0] = variation.imputed[field][slots[slots >= 0]][:, rows]
        if self.bias:
            values += self.bias.shifts(samples, rows)
        return (
            own_scores(variation.tables[field, rows], values)
            if variation.tables.size
            else values.astype(np.float32)
        )

    def key(self, purpose: str, field: int) -> int:
        """Return the key of a choice that linked grades must make alike, such as that of their waves."""
        own = self.names[field]
        return self.ensemble.key(purpose, self.link.names[0] if self.link else own[0], *own[1:])

    def stream(self, purpose: str, field: int) -> Stream:
        """Return the source of a field's deviates, which are correlated with those of linked grades."""
        own = self.names[field]
        loadings = dict(zip(self.link.names, self.link.loadings, strict=True)) if self.link else {own[0]: 1.0}
        return Stream.of(
            {self.ensemble.key(purpose, name, *own[1:]): each for name, each in loadings.items()}
        )

    @cached_property
    def pooled(self) -> Covariance:
        """The structures of all linked grades, for which their common path, waves or box must be laid."""
        if not self.link:
            return self.covariance
        return Covariance(0.0, tuple(each for own in self.link.covariances for each in own.unit.structures))

    @property
    def node_nugget(self) -> float:
        """The variance of the white noise in a node's value."""
        return self.cell.nugget if self.cell else self.covariance.nugget

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        return self.search.ellipsoid(self.covariance)

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        """Samples rank by the user's ellipsoid, and by the variogram where none is given."""
        search = self.search
        metric = self.ellipsoid.matrix if search.radii or search.per_octant else self.covariance.nearness()
        spread = search.spread and not (search.per_octant or search.per_hole)
        bound = self.ellipsoid.matrix
        if self.orientation and not search.radii:  # Ground around a bend is nearer than it seems.
            metric, bound = (
                self.orientation.widened(metric, 3 * bound),
                self.orientation.widened(bound, bound),
            )
        return Neighbourhood(metric, bound, search.per_octant, search.per_hole, spread)

    @cached_property
    def most_samples(self) -> int:
        """For a method that kriges each node from the samples alone."""
        if self.search.max_samples is not None:
            return self.search.max_samples
        return max(96 if self.is_down_hole else 40, self.search.min_samples)

    @property
    def most_nodes(self) -> int:
        """For a method that kriges a node from earlier ones."""
        return USUAL_NODES if self.search.max_nodes is None else self.search.max_nodes

    @cached_property
    def is_down_hole(self) -> bool:
        """An update keeps the first run's answer, since another would change the search everywhere."""
        return self.history["in_strings"] if self.history else lie_down_holes(self.points)

    def support(self) -> Support | None:
        """For kriging from a list of points that has the samples first."""
        return Support.of(self.covariance, self.cell, len(self.points)) if self.cell else None

    def pinned_nodes(self, grid: Grid) -> np.ndarray:
        """Per sample, the node that takes its very value, or -1."""
        return np.full(len(self.points), -1) if self.cell else snap_to_nodes(grid, self.points)[1]

    def krige_nodes(
        self, grid: Grid, nodes: np.ndarray, k: int, others: np.ndarray | None = None, may_share: bool = True
    ) -> NodeWeights:
        """From k neighbours each, among the samples and then any `others`, which are nodes too."""
        mean, search, count = self.mean, self.sample_search(), len(self.points)
        if others is not None:
            search = search.joined(node_points(grid, others))
        known = (
            mean.at(count, grid, nodes[:0] if others is None else others),
            mean.at(count, grid, nodes)[count:],
        )
        if self.orientation:
            return self._krige_each(node_points(grid, nodes), min(k, count), known)
        support, drift, noise = self.support(), mean.drift(known), self.noise_of(search.points)
        kriged = krige_nodes(
            self.covariance, search, grid, nodes, k, mean.ordinary, support, drift, may_share, noise
        )
        return mean.adjusted(kriged, known, self.covariance.sill)

    def _krige_each(self, targets: np.ndarray, k: int, known: Secondaries) -> NodeWeights:
        found, shifts = self.sample_search().find(targets, k), np.zeros(len(targets))
        support = self.support()
        weights, variance = np.empty(found.shape, np.float32), np.empty(len(targets), np.float32)
        for rows in (slice(start, start + CHUNK) for start in range(0, len(targets), CHUNK)):
            _, weights[rows], variance[rows], shift = self.krige(
                targets[rows], self.points, found[rows], (known[0], known[1][rows]), support
            )
            shifts[rows] = 0 if shift is None else shift
        return NodeWeights(found, weights, variance, shifts)

    def krige(
        self,
        targets: np.ndarray,
        points: np.ndarray,
        found: np.ndarray,
        known: Secondaries,
        support: Support | None,
    ) -> NodeWeights:
        """From each target's own neighbours, which `found` names among `points`."""
        mean, drift, noise = self.mean, self.mean.drift(known), self.noise_of(points)
        if self.orientation:
            lags = self.orientation.unfolded(targets, points, found)
            solved = krige_unfolded(self.covariance, lags, found, mean.ordinary, drift, support, noise)
        else:
            solved = krige(self.covariance, targets, points, found, mean.ordinary, support, drift, noise)
        return mean.adjusted(NodeWeights(found, *solved), known, self.covariance.sill)

    def sample_search(self) -> SampleSearch:
        return self._search

    @cached_property
    def _search(self) -> SampleSearch:
        if self.orientation:
            return LocalSearch(self.points, self.neighbourhood, self.holes, self.orientation)
        return SampleSearch(self.points, self.neighbourhood, self.holes)

    def lacks_samples(self, found: np.ndarray) -> np.ndarray:
        """Which targets, with the samples `found` [target, k], have fewer than `min_samples`."""
        least = self.search.min_samples
        return found[:, least - 1] < 0 if 0 < least <= found.shape[1] else np.full(len(found), least > 0)


def pins_within(part: Part, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each sample's node or -1: the part's rows that a sample lies on, and those samples."""
    samples = np.flatnonzero(nodes >= 0)
    rows = part.rows_of(nodes[samples])
    return rows[rows >= 0], samples[rows >= 0]
