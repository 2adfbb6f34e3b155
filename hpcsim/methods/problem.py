"""The `Problem` that every method is given: samples, a covariance, a search and the realizations."""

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
    """The realizations of a run: their number, their seed, and whether they form a Latin hypercube."""

    realizations: int
    seed: int
    is_latin: bool = False

    @property
    def hypercube(self) -> int:
        """The size of the Latin hypercube, or 0 under random sampling."""
        return self.realizations if self.is_latin else 0

    def key(self, purpose: str, *names: str | int) -> int:
        """Return the key of the random numbers for this `purpose` and these `names`, under the run's seed."""
        return stream_key(self.seed, purpose, *names)


@dataclass(frozen=True)
class Search:
    """The rules that choose the neighbours that a node is kriged from, named as in a job's `[search]`."""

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
        """Return the search ellipsoid, which is that of the `covariance` unless radii are given."""
        return Ellipsoid.of(self.radii, self.angles or ()) if self.radii else covariance.ellipsoid()


@dataclass(frozen=True, eq=False)
class Variation:
    """The ways in which the samples' Gaussian values differ between realizations.

    The kriging weights are the same in all of them.
    """

    tables: np.ndarray  # [field, realization, knot], of an uncertain histogram. Without one, no knots.
    imputed: np.ndarray  # [field, slot, realization]: the scores of samples that lack a variable
    slots: np.ndarray  # [sample]: its place in `imputed`, or -1

    @property
    def nbytes(self) -> int:
        return self.tables.nbytes + self.imputed.nbytes + self.slots.nbytes

    def of_fields(self, chosen: list[int]) -> "Variation":
        """Return the variation of the `chosen` fields alone."""
        return replace(self, tables=self.tables[chosen], imputed=self.imputed[chosen])

    def of_samples(self, kept: np.ndarray) -> "Variation":
        """Return the variation of the `kept` samples alone."""
        return replace(self, slots=self.slots[kept])


@dataclass(frozen=True, eq=False)
class UncertainBias:
    """The common shift of one field's inexact samples, when each realization draws its sources' biases."""

    sways: np.ndarray  # [sample]: how far one standard error of the bias moves it
    sources: np.ndarray  # [sample]: its row of the deviates
    deviates: np.ndarray  # [source, realization]

    def shifts(self, samples: np.ndarray, realizations: np.ndarray) -> np.ndarray:
        """Return what each of the `realizations` adds to these `samples`, as [sample, realization]."""
        return self.sways[samples, None] * self.deviates[:, realizations][self.sources[samples]]


@dataclass(frozen=True, eq=False)
class Link:
    """The tie between one grade's random numbers and those of the grades that it is drawn together with.

    Each of its deviates is a weighted sum of the independent deviates that the grades have at that place.
    The weights' squares sum to 1, so the grade alone has the very distribution that it would have unlinked.
    """

    names: tuple[str, ...]  # The names of all the linked grades.
    loadings: tuple[float, ...]  # The weight of each one's deviates.
    covariances: tuple[Covariance, ...]  # The distinct covariances of those grades.
    box: np.ndarray  # [2, 3]: the lowest and highest node indices of the samples that any of them can reach


@dataclass(frozen=True, eq=False)
class Problem:
    """Gaussian fields that share their samples' positions and covariance, and so their kriging weights."""

    names: tuple[tuple[str, ...], ...]  # Per field, the names that key its random numbers.
    points: np.ndarray  # [sample, 3]. A sample on a node has that node's very coordinates.
    holes: np.ndarray | None  # [sample]
    values: np.ndarray  # [field, sample]
    covariance: Covariance
    search: Search
    ensemble: Ensemble
    mean: Mean = field(default_factory=Mean)
    cell: Cell | None = None  # What a node stands for, if that is not a point.
    history: PlanRecord = field(default_factory=dict)  # The earlier plan's `record`, in an update.
    variation: Variation | None = None
    orientation: Orientation | None = None  # The frames that the covariance and the search are given in.
    link: Link | None = None
    # Whether all the linked grades have its search, orientation and kind of mean.
    is_like_company: bool = True
    # [sample]: the variance of its own error, as a share of the sill. A sample with any lies on no target.
    noise: np.ndarray | None = None
    bias: UncertainBias | None = None  # It acts only with a `variation`.

    def noise_of(self, points: np.ndarray) -> np.ndarray | None:
        """Return any `noise` for a list of points that has the samples first. Other points are exact."""
        return None if self.noise is None else np.pad(self.noise, (0, len(points) - len(self.noise)))

    def sample_values(self, field: int, samples: np.ndarray, realizations: np.ndarray) -> np.ndarray:
        """Return a field's values at these `samples`, as float32 [sample, realization].

        There is just one column if all realizations have the same values.
        """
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
        """The structures of all linked grades together, which their common path, waves or box must suit."""
        if not self.link:
            return self.covariance
        return Covariance(0.0, tuple(each for own in self.link.covariances for each in own.unit.structures))

    @property
    def node_nugget(self) -> float:
        """The variance of the white noise in a node's value."""
        return self.cell.nugget if self.cell else self.covariance.nugget

    @cached_property
    def ellipsoid(self) -> Ellipsoid:
        """The search ellipsoid."""
        return self.search.ellipsoid(self.covariance)

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        """The rules for finding samples. They rank by the user's ellipsoid, or else by the variogram."""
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
        """The number of samples that a node takes, if it is kriged from the samples alone."""
        if self.search.max_samples is not None:
            return self.search.max_samples
        return max(96 if self.is_down_hole else 40, self.search.min_samples)

    @property
    def most_nodes(self) -> int:
        """The number of earlier nodes that a node takes, in a sequential method."""
        return USUAL_NODES if self.search.max_nodes is None else self.search.max_nodes

    @cached_property
    def is_down_hole(self) -> bool:
        """Whether the samples lie in strings, as down drill holes.

        An update keeps the first run's answer, since another would change the search everywhere.
        """
        return self.history["in_strings"] if self.history else lie_down_holes(self.points)

    def support(self) -> Support | None:
        """Return the support for kriging cells from a list with the samples first, or None for points."""
        return Support.of(self.covariance, self.cell, len(self.points)) if self.cell else None

    def pinned_nodes(self, grid: Grid) -> np.ndarray:
        """Return for each sample the node that takes its very value, or -1."""
        return np.full(len(self.points), -1) if self.cell else snap_to_nodes(grid, self.points)[1]

    def krige_nodes(
        self, grid: Grid, nodes: np.ndarray, k: int, others: np.ndarray | None = None, may_share: bool = True
    ) -> NodeWeights:
        """Return the kriging weights of the `nodes`, from `k` neighbours each.

        The neighbours are found among the samples and then any `others`, which are nodes too. With
        `may_share`, adjacent nodes may take the same neighbours.
        """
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
        """Return the kriging weights of the `targets`, each from a search of its own for `k` samples."""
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
        """Return the kriging weights of the `targets`, whose neighbours among the `points` were `found`."""
        mean, drift, noise = self.mean, self.mean.drift(known), self.noise_of(points)
        if self.orientation:
            lags = self.orientation.unfolded(targets, points, found)
            solved = krige_unfolded(self.covariance, lags, found, mean.ordinary, drift, support, noise)
        else:
            solved = krige(self.covariance, targets, points, found, mean.ordinary, support, drift, noise)
        return mean.adjusted(NodeWeights(found, *solved), known, self.covariance.sill)

    def sample_search(self) -> SampleSearch:
        """Return the search among the samples, which is built once."""
        return self._search

    @cached_property
    def _search(self) -> SampleSearch:
        if self.orientation:
            return LocalSearch(self.points, self.neighbourhood, self.holes, self.orientation)
        return SampleSearch(self.points, self.neighbourhood, self.holes)

    def lacks_samples(self, found: np.ndarray) -> np.ndarray:
        """Return a mask of the targets for which fewer than `min_samples` were `found` [target, k]."""
        least = self.search.min_samples
        return found[:, least - 1] < 0 if 0 < least <= found.shape[1] else np.full(len(found), least > 0)


def pins_within(part: Part, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of a rank's `part` that have a sample on them, and those samples' indices.

    `nodes` has each sample's node, or -1.
    """
    samples = np.flatnonzero(nodes >= 0)
    rows = part.rows_of(nodes[samples])
    return rows[rows >= 0], samples[rows >= 0]
