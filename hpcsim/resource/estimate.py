"""Ordinary kriging of the samples' grades into blocks, which an audit sets beside the simulation."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.coordinates import Seam
from hpcsim.geometry.grid import Grid, turn
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.kriging.means import Mean
from hpcsim.kriging.search import SampleSearch
from hpcsim.kriging.solve import krige, weighted_sum
from hpcsim.methods.problem import Problem
from hpcsim.model.grades import GradeModel, SampleSet
from hpcsim.model.model import Domains, Model
from hpcsim.resource.boxes import block_indices

_USUAL_SAMPLES, _MOST_WEIGHTS = 32, 2**19


@dataclass(frozen=True, eq=False)
class Estimator:
    """The ordinary kriging of those variables of one domain that share samples, and so share weights."""

    code: int
    values: dict[str, np.ndarray]  # [2, sample]: grade times mass, and that mass, which is 1 or a product's
    weights: np.ndarray  # [sample], of the declustering
    problem: Problem
    grid: Grid  # With the nodes that a block is the mean of.
    # The floor, the roof and the flattened height in blocks of a seam that is laid flat.
    seam: tuple[np.ndarray, np.ndarray, float] | None

    @cached_property
    def search(self) -> SampleSearch:
        return self.problem.sample_search()

    @property
    def most(self) -> int:
        """The largest number of samples that a block is kriged from."""
        search = self.problem.search
        return min(search.max_samples or max(_USUAL_SAMPLES, search.min_samples), len(self.weights))

    @cached_property
    def _centred(self) -> list[tuple[float, np.ndarray]]:
        """Each row of `values` as its declustered mean and its departures from that mean."""
        rows = np.vstack([*self.values.values()])
        return [(mean := np.average(row, weights=self.weights), row - mean) for row in rows]

    def sums(self, indices: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the kriged metal and mass [variable, 2, block] of the blocks at `indices`.

        Each node counts by its weight in `shares` [block, node]. A block with too few samples gets 0.
        """
        sides, problem = self.grid.discretization, self.problem
        nodes = self._points(indices, (np.indices(sides[::-1]).reshape(3, -1)[::-1].T + 0.5) / sides - 0.5)
        found = self.search.find(self._points(indices, np.zeros((1, 3)))[:, 0], self.most)
        if problem.orientation:  # Each node has its own frame, and so its own system.
            own, none = found.repeat(nodes.shape[1], axis=0), (np.zeros(0), np.zeros(0))
            weights = problem.krige(nodes.reshape(-1, 3), problem.points, own, none, None).weights
        else:
            weights = krige(
                problem.covariance, nodes, problem.points, found, ordinary=True, noise=problem.noise
            ).weights
        weights = np.einsum("bnk,bn->bk", weights.reshape(*shares.shape, -1), shares)
        sums, whole = np.empty((len(self.values), 2, len(indices))), shares.sum(axis=1)
        for own, (mean, departures) in zip(sums.reshape(-1, len(indices)), self._centred, strict=True):
            own[:] = mean * whole + weighted_sum(weights, found, departures)
        return sums * ((found >= 0).sum(axis=1) >= problem.search.min_samples)

    def _points(self, indices: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return points [block, offset, 3] within these blocks, in the samples' coordinates."""
        grid = self.grid
        points = (
            np.tile(grid.to_world(indices), len(offsets)) + turn(offsets * grid.spacing, grid.axes.T).ravel()
        )
        points = points.reshape(len(indices), -1, 3)
        if self.seam:
            floor, roof = (each[indices[:, 1], indices[:, 0], None] for each in self.seam[:2])
            heights = ((points[..., 2] - floor) / (roof - floor)).clip(0, 1)
            points[..., 2] = grid.origin[2] + grid.spacing[2] * (heights * self.seam[2] - 0.5)
        return points


def estimators(model: Model) -> list[Estimator]:
    """Return the ordinary krigings of all of a model's sampled grades.

    Each uses the variogram of the normal scores, or the mean of those of the factors.
    """
    found, flat = [], model.coordinates
    seam = (flat.floor, flat.roof, flat.layers / flat.slices) if isinstance(flat, Seam) else None
    for grades in (each for each in model.grades if len(each.samples)):
        samples, noise = _with_inexact(grades, flat.grid)
        groups = dict[tuple[bytes, Covariance, bytes], dict[str, np.ndarray]]()
        for index, name in enumerate(grades.variables):
            column = dict(grades.weighted).get(index)
            mass = np.ones(len(samples)) if column is None else samples.values[:, column]
            is_known = np.isfinite(metal := samples.values[:, index] * mass)
            fields = slice(index, index + 1) if grades.fields == grades.variables else slice(None)
            if is_known.any():
                errors = noise[is_known, fields].mean(axis=1).tobytes()
                group = groups.setdefault((is_known.tobytes(), _mean(grades.covariances[fields]), errors), {})
                group[name] = np.array([metal, mass])[:, is_known]
        run = replace(model.problems(grades, in_place=True)[0][1], cell=None, history={}, variation=None)
        for (mask, covariance, errors), values in groups.items():
            kept, mean = samples.take(np.frombuffer(mask, bool)), Mean(ordinary=True)
            own = replace(run, points=kept.points, holes=kept.hole_numbers, covariance=covariance, mean=mean)
            own = replace(own, noise=np.frombuffer(errors).copy() if grades.inexact else None)
            weights = kept.weights if kept.weights.any() else np.ones(len(kept))
            found.append(Estimator(grades.code, values, weights, own, _kriged_points(model), seam))
    return found


def _with_inexact(grades: GradeModel, grid: Grid) -> tuple[SampleSet, np.ndarray]:
    """Return the trusted and the inexact samples, with their errors' shares [sample, field] of the sill.

    All of a source's samples have its median error, since weights that followed the grades would bias them.
    """
    parts, sills = grades.inexact or (), [each.sill for each in grades.covariances]
    samples = SampleSet.joined(grades.samples, *(each.samples for each in parts))
    errors = [np.broadcast_to(np.median(each.noise, axis=0) / sills, each.noise.shape) for each in parts]
    points = np.vstack([grades.samples.points, grades.inexact_points(grid)])
    return replace(samples, points=points), np.vstack([np.zeros(grades.scores.shape), *errors])


def _kriged_points(model: Model) -> Grid:
    """Return the real grid with the points that a block is kriged at: its nodes, if contacts cut it."""
    grid = model.direct or model.grid
    if not model.has_whole_blocks or model.domains.nodes:
        return grid
    return replace(grid, discretization=(3, 3, 3) if grid.dimension == 3 else (4, 4, 1))


def _mean(covariances: tuple[Covariance, ...]) -> Covariance:
    """Return the mean of several covariances, each scaled to a sill of 1."""
    distinct = dict.fromkeys(covariances)
    parts = [each.unit.scaled(covariances.count(each) / len(covariances)) for each in distinct]
    return Covariance(sum(each.nugget for each in parts), tuple(s for each in parts for s in each.structures))


def estimate(
    every: list[Estimator], domains: Domains, window: Window, rocks: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Return each variable's kriged grades over a window's blocks, with NaN where there are none.

    `rocks` has the share [type, block] of each simulated rock type, which weights that type's estimate.
    """
    size = prod(shape_of(window))
    sums = {name: np.zeros((2, size)) for each in every for name in each.values}
    for each in every:
        nodes = each.grid.nodes_per_block
        if domains.nodes:
            table, rows = domains.nodes.table == each.code, domains.nodes.patterns.read(window).ravel()
            places = np.flatnonzero(table.any(axis=1)[rows])
        else:
            own = (
                domains.codes.read(window) == each.code if rocks is None else np.nan_to_num(rocks[each.code])
            )
            table, rows = np.broadcast_to(own.reshape(-1, 1), (size, nodes)), np.arange(size)
            places = np.flatnonzero(own)
        step = max(_MOST_WEIGHTS // (nodes * each.most), 1)
        for start in range(0, len(places), step):
            some = places[start : start + step]
            found = each.sums(block_indices(window, some), table[rows[some]].astype(np.float32))
            for name, own in zip(each.values, found, strict=True):
                sums[name][:, some] += own
    with np.errstate(invalid="ignore", divide="ignore"):
        return {name: (metal / mass).astype(np.float32) for name, (metal, mass) in sums.items()}
