"""Hierarchical truncated Gaussian rock types.

The types come in an order, youngest first. Each but the oldest has a *fork*: a latent Gaussian field that
gives it the ground where the field is above 0, of all that the younger types have left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import LANES, at, load, store, where
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.guides import Guide
from hpcsim.geometry.nodes import Part, node_points
from hpcsim.kriging.nodes import NodeWeights, add_weighted
from hpcsim.kriging.solve import krige
from hpcsim.methods.bands.plan import TurningBands
from hpcsim.methods.categories import CategoryPlan
from hpcsim.methods.categories.at_points import field_at
from hpcsim.methods.categories.drawn import PinAndFilter, RockTypes
from hpcsim.methods.categories.latent import LatentSampler, SignedLogs, Sites
from hpcsim.methods.categories.trends import Trend
from hpcsim.methods.method import Cost, Load, Method
from hpcsim.methods.problem import Ensemble, Problem, Search, Variation
from hpcsim.parallel.halo import Share
from hpcsim.random.deviates import padded
from hpcsim.random.keys import stream_key
from hpcsim.timing import clock

PILOTS, _FOLDS, _CHUNK = 32, 5, 2**18


@dataclass(frozen=True, eq=False)
class Fork:
    """The latent Gaussian field of one rock type, which is present where the field is above 0.

    It takes only what the younger rock types have left.

    The field is `mean`, plus any `trend`, plus a residual with the `covariance`. Realizations that trust the
    `guide` have `level` + `weight` x the guide as their mean instead, but only away from the samples.
    """

    code: int  # The type that it gives.
    covariance: Covariance
    mean: float
    weight: float
    rows: np.ndarray  # The samples that inform it, among those of its own type and of the older ones.
    means: np.ndarray  # [row]
    guide: Guide | None = None
    pilots: np.ndarray | None = None  # float32 [row, draw]: the residuals from which chances are mapped
    values: np.ndarray | None = None  # float32 [row, realization]: the residuals that condition each one
    steering: BlockField | None = None  # What is added to the field, to meet a target share.
    level: float = 0.0
    trend: Trend | None = None
    unseen: np.ndarray | None = None  # [row]: the `means`, if the row's own hole had not shaped the trend

    def prior(self, points: np.ndarray) -> np.ndarray:
        """Return the field's mean at the `points`, with any trend and without the guide."""
        return self.mean + (self.trend.at(points) if self.trend else np.zeros(len(points)))

    def guidance(self, points: np.ndarray) -> np.ndarray:
        """Return the float32 amounts that the guide adds, in the realizations that trust it."""
        if not self.guide:
            return np.zeros(len(points), np.float32)
        change = self.level + self.weight * self.guide.at(points) - self.prior(points)
        return (self.guide.influence(points) * change).astype(np.float32)

    def means_at(self, points: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Return the field less its residual, as float32 [point, draw], or [point, 1] without a guide."""
        means = self.prior(points).astype(np.float32)[:, None]
        return means + self.guidance(points)[:, None] * trust_of(draws) if self.guide else means

    def problem(self, logs: SignedLogs, name: str, most: int, ensemble: Ensemble) -> Problem:
        """Return the problem of simulating the residual from its values at the `logs`, `most` at a time."""
        ranges, count = self.covariance.ellipsoid(), len(self.rows)
        values = np.zeros((count, 0), np.float32) if self.values is None else self.values
        variation = Variation(np.zeros((1, 0, 0), np.float32), values[None], np.arange(count))
        search = Search(ranges.radii, ranges.angles, most)
        fixed = (("latent", name.casefold()),), logs.points, logs.holes, np.zeros((1, count))
        return Problem(*fixed, self.covariance, search, ensemble, variation=variation)

    def method(self, chosen: Method) -> Method:
        """Return the `chosen` method, with any turning bands' lines shared among the field's structures."""
        if isinstance(chosen, TurningBands):
            return replace(chosen, lines=chosen.lines // max(len(self.covariance.structures), 1))
        return chosen

    def estimates(self, kriged: NodeWeights, points: np.ndarray) -> np.ndarray:
        """Return the field at the `points`, as kriged from each of the pilots: float32 [point, draw]."""
        return self.residuals(kriged) + self.means_at(points, np.arange(PILOTS))

    def residuals(self, kriged: NodeWeights) -> np.ndarray:
        """Return the pilots, kriged: float32 [target, draw]."""
        assert self.pilots is not None
        estimates = np.zeros((len(kriged.weights), self.pilots.shape[1]), np.float32)
        add_weighted(kriged.neighbours, kriged.weights, self.pilots, estimates)
        return estimates


def trust_of(draws: np.ndarray) -> np.ndarray:
    """Return 1 for each of these realizations that follows the wireframes, and 0 for the rest.

    No test on the holes can tell whether a wireframe that was snapped to them knows more than they do. So
    every second realization follows the holes alone.
    """
    return (draws % 2 == 0).astype(np.float32)


def pilots_of(sampler: LatentSampler) -> np.ndarray:
    """Return the pilots: draws [sample, draw] of a field's residual, from which its chances are mapped.

    They do not depend on the seed, so neither do the maps and the zone.
    """
    return sampler.draw(stream_key(0, "latent pilots"), range(PILOTS))


def chance_above(estimates: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return each target's chance of being above 0, as the mean over its `estimates` [target, draw].

    Each estimate has the target's kriging `variance`.
    """
    from scipy.special import ndtr

    return ndtr(estimates / np.sqrt(variance.clip(1e-8), dtype=np.float32)[:, None]).mean(axis=1, dtype=float)


@dataclass(frozen=True, eq=False)
class Logged:
    """The samples that rock types are simulated from, each with its logged type."""

    names: tuple[str, ...]
    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: numbers
    codes: np.ndarray  # [sample]: indices of `names`
    hole_names: np.ndarray | None = None  # [sample]

    def logs(self, code: int, rows: np.ndarray) -> SignedLogs:
        """Return these `rows` as logs of one latent field, which is above 0 where the type is `code`."""
        return SignedLogs(self.points[rows], self.holes[rows], np.where(self.codes[rows] == code, 1, -1))

    def rows_from(self, order: list[int]) -> np.ndarray:
        """Return the rows of the samples whose types are among those of `order`."""
        return np.flatnonzero(np.isin(self.codes, order))


@dataclass(frozen=True, eq=False)
class TruncatedGaussian(RockTypes):
    """Rock types from latent Gaussian fields, one for each type but the `oldest`.

    From the youngest on, each type takes what is left where its field is above 0. The oldest has the rest.
    """

    samples: Logged
    forks: tuple[Fork, ...]
    oldest: int

    map_roles = ("probability",)

    @property
    def names(self) -> tuple[str, ...]:
        return self.samples.names

    @property
    def order(self) -> list[int]:
        """The codes of the types, youngest first."""
        return [*(fork.code for fork in self.forks), self.oldest]

    def field_counts(self) -> BlockField:
        return self.rivals.map(_all_but_one)

    def plan(self, share: Share, ensemble: Ensemble) -> CategoryPlan:
        return ForkPlan(self, share, ensemble)

    def costs(self, ensemble: Ensemble, parts: float) -> list[Cost]:
        costs = [
            fork.method(self.method).cost(Load(problem, mask, parts))
            for fork, problem, mask in self.fields(ensemble)
        ]
        values = sum(4 * len(fork.rows) * (ensemble.realizations + PILOTS) for fork in self.forks)
        return [*costs, self.zone_cost(parts, sum(cost.rows for cost in costs)), Cost(values)]

    def logged(self) -> tuple[np.ndarray, np.ndarray]:
        return self.samples.points, self.samples.codes

    def logged_holes(self) -> np.ndarray:
        return self.samples.holes

    def logged_hole_names(self) -> np.ndarray | None:
        return self.samples.hole_names

    def left_out(self) -> np.ndarray:
        """Return the probabilities [type, sample] at the logged samples, in folds of whole holes.

        Wireframes play no part, since they may have been snapped to those holes.
        """
        samples, folds = self.samples, np.unique(self.samples.holes, return_inverse=True)[1] % _FOLDS
        chances, left = np.zeros((len(self.names), len(folds))), np.ones(len(folds))
        for fork in self.forks:
            above = left_out_chances(fork, samples, folds, self.max_samples)
            chances[fork.code], left = left * above, left * (1 - above)
        chances[self.oldest] = left
        return chances

    def fields(self, ensemble: Ensemble) -> list[tuple[Fork, Problem, BlockField]]:
        """Return each latent field with its residual's problem, and a mask of the blocks it may decide."""
        if ensemble not in self.by_ensemble:
            self.by_ensemble[ensemble] = [self._field(number, ensemble) for number in range(len(self.forks))]
        return self.by_ensemble[ensemble]

    def _types_at(self, points: np.ndarray, allowed: np.ndarray, ensemble: Ensemble) -> np.ndarray:
        lanes = padded(np.arange(ensemble.realizations))
        codes = np.zeros((len(points), len(lanes)), np.int8)
        for code in self.order:
            codes[allowed[code]] = code
        for fork, problem, _ in reversed(self.fields(ensemble)):
            if len(rows := np.flatnonzero(allowed[fork.code])):
                levels = fork.means_at(points[rows], lanes)
                if fork.steering:
                    levels += fork.steering.at_blocks(self.codes.grid.block_of(points[rows]))[:, None]
                is_above = field_at(problem, points[rows]) + levels > 0
                codes[rows] = np.where(is_above, fork.code, codes[rows])
        return codes

    def _field(self, number: int, ensemble: Ensemble) -> tuple[Fork, Problem, BlockField]:
        fork = self.forks[number]
        logs, name = self.samples.logs(fork.code, fork.rows), self.names[fork.code]
        has_older = self.rivals.map(_has_any, sum(1 << code for code in self.order[number + 1 :]))
        mask = has_older.map(np.logical_and, self.possible(fork.code))
        return fork, fork.problem(logs, name, self.max_samples, ensemble), mask


def left_out_chances(fork: Fork, samples: Logged, folds: np.ndarray, most: int) -> np.ndarray:
    """Return the chance that the field is above 0 at each sample, as a run on the other `folds` states it."""
    prior, above, covariance = fork.prior(samples.points), np.full(len(folds), 0.5), fork.covariance
    prior[fork.rows] = fork.means if fork.unseen is None else fork.unseen
    for fold in np.unique(folds):
        if not (is_known := folds[fork.rows] != fold).any():
            continue
        rows, means, points = fork.rows[is_known], fork.means[is_known], samples.points[folds == fold]
        logs = samples.logs(fork.code, rows)
        sampler = LatentSampler(Sites.of(logs, covariance).settled(covariance, means), covariance, means)
        own = replace(fork, rows=rows, means=means, pilots=pilots_of(sampler))
        found = own.problem(logs, "", most, Ensemble(1, 0)).sample_search().find(points, most)
        kriged = NodeWeights(found, *krige(covariance, points, logs.points, found))
        above[folds == fold] = chance_above(
            own.residuals(kriged) + prior[folds == fold, None], kriged.variance
        )
    return above


def _all_but_one(bits: np.ndarray) -> np.ndarray:
    """Return the number of latent fields that decide among the types of each block's `bits`."""
    return np.bitwise_count(bits).clip(1) - 1


def _has_any(bits: np.ndarray, wanted: int) -> np.ndarray:
    return bits & np.uint64(wanted) != 0


class ForkPlan:
    """One rank's plan for truncated Gaussians.

    A node starts as the oldest type that its block allows, and each younger fork may take it.
    """

    def __init__(self, model: TruncatedGaussian, whole: Share, ensemble: Ensemble):
        grid, zone = whole.grid, whole.within(model.zone)
        self.part, self.finishing, self.plans = zone.part, PinAndFilter(model, zone), []
        rivals, self.oldest = self.part.values_of(model.rivals), np.zeros(len(self.part.blocks), np.int8)
        for code in model.order:
            self.oldest[rivals >> code & 1 != 0] = code
        for fork, problem, mask in reversed(model.fields(ensemble)):
            if mask.count:
                part = (share := whole.within(mask)).part
                levels, guidance = _levels(fork, part)
                if fork.steering:
                    levels -= part.values_of(fork.steering).repeat(grid.nodes_per_block)
                own = self.part.places_of(part), levels, guidance
                self.plans.append((fork.code, fork.method(model.method).plan(problem, share, 0), *own))

    def draw(self, realizations: np.ndarray, scratch: Callable[..., np.ndarray]) -> np.ndarray:
        size = self.part.grid.nodes_per_block * len(realizations)
        codes = self.oldest.repeat(size).reshape(-1, len(realizations))
        for code, plan, places, levels, guidance in self.plans:
            plan.draw(0, realizations, values := scratch(0, plan.rows, len(realizations)))
            with clock.phase("revert"):
                _cut(values, levels, guidance, trust_of(realizations), places, code, codes)
        with clock.phase("revert"):
            return self.finishing.apply(codes)


def _levels(fork: Fork, part: Part) -> np.ndarray:
    """Return float32 [2, node]: what the residual must exceed, and what a trusted guide takes from that."""
    levels, nodes = np.zeros((2, len(part)), np.float32), part.nodes
    levels[0] = -fork.mean
    for start in range(0, len(nodes) if fork.trend or fork.guide else 0, _CHUNK):
        points = node_points(part.grid, nodes[start : start + _CHUNK])
        levels[:, start : start + _CHUNK] = -fork.prior(points), fork.guidance(points)
    return levels


@kernel
def _cut(
    values: np.ndarray,
    levels: np.ndarray,
    guidance: np.ndarray,
    trust: np.ndarray,
    places: np.ndarray,
    code: int,
    codes: np.ndarray,
) -> None:
    """Give the type `code` to each node whose residual, with any trusted guidance, is above its level."""
    width, per_block = codes.shape[1], len(levels) // max(len(places), 1)
    for row in range(len(levels)):
        first = (np.int64(at(places, row // per_block)) * per_block + row % per_block) * width
        for column in range(0, width, LANES):
            guided = load(values, row * width + column) + load(trust, column) * at(guidance, row)
            is_above = guided > at(levels, row)
            store(codes, first + column, where(is_above, code, load(codes, first + column)))
