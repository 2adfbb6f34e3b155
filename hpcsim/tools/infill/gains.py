"""How much of the variance of the ore's metal each hole would remove, estimated from many realizations.

A hole's sums are weighed into one *reading*. Conditioning on a reading removes the square of its covariance
with the metal, over its own variance. Later readings count only for what the earlier ones do not predict.

One hole explains little of a deposit, so chance would swamp its covariance with all the metal. It is
compared instead with the metal *nearby*: that of the cells around it, out to where chance takes over.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.tools.infill.trials import Findings

_RIDGE = 0.02  # It keeps a hole's weights steady where its sums are nearly alike.
_RING = 1.5  # Each ring of cells reaches farther from the hole than the one within it, by this factor.
_LOCAL_ERROR = 0.3  # About how far the sum of the nearby gains may be off the whole, as a share of it.
_SPENT = 1e-6  # A reading with less than this share of its variance left has nothing more to tell.


class Readings(NamedTuple):
    """Each hole's reading and the metal that it is to predict, less their means over the realizations.

    A *reading* is one weighted sum of a hole's assays.
    """

    values: NDArray[np.float64]  # [hole, realization]
    nearby: NDArray[np.float64]  # [hole, realization]: the metal around the hole
    total: NDArray[np.float64]  # [realization]: all the metal


@dataclass(frozen=True, eq=False)
class Bearing:
    """The weights by which each hole's assays predict the metal near it, as fitted to some realizations."""

    reach: NDArray[np.float64]  # [hole, cell]: the share of the cell's metal that counts as nearby
    weights: NDArray[np.float64]  # [hole, sum]: they make the reading that best predicts the metal nearby

    @classmethod
    def of(cls, findings: Findings, distances: np.ndarray, side: float) -> "Bearing":
        """Fit the weights to `findings`. `distances` [hole, cell] are to cells whose length is `side`."""
        metal, plain = _centred(findings.metal), _centred(findings.sums.sum(axis=1, dtype=float))
        reach = _reach(plain, metal, distances, side)
        weights = [
            _regression(_centred(sums), own) for sums, own in zip(findings.sums, reach @ metal, strict=True)
        ]
        return cls(reach, np.array(weights))

    def take(self, holes: np.ndarray) -> "Bearing":
        return Bearing(self.reach[holes], self.weights[holes])

    def readings(self, findings: Findings) -> Readings:
        """Weigh each hole's sums of assays into one reading, and return it with the metal to predict."""
        metal = _centred(findings.metal)
        values = np.array([own @ sums for own, sums in zip(self.weights, findings.sums, strict=True)])
        return Readings(_centred(values), self.reach @ metal, metal.sum(axis=0))


class Gains(NamedTuple):
    """The share of the variance of the ore's metal that each hole of a plan would remove."""

    shares: NDArray[np.float64]  # [hole]: of the metal's variance, which it removes after those before it
    error: float  # The standard error of their sum, which comes from the number of realizations.


def best_holes(readings: Readings, lengths: np.ndarray, count: int) -> NDArray[np.int64]:
    """Return the indices of `count` holes, chosen in turn to remove the most variance per length drilled.

    Among many candidates some look good by chance, above all short ones. So each covariance is first made
    smaller by its standard error.
    """
    left, chosen = _Unexplained(readings), list[int]()
    errors = readings.nearby.std(axis=1)
    for _ in range(count):
        worth = (np.sqrt(left.gains()) - errors).clip(0) ** 2 / lengths
        worth[chosen] = -np.inf
        chosen.append(int(worth.argmax()))
        left.drill(chosen[-1])
    return np.array(chosen)


def gains_in_order(readings: Readings) -> Gains:
    """Return the share of the metal's variance that each hole removes, after the holes before it.

    The `readings` must be of realizations that were not used to choose the holes or to fit their weights.

    The metal nearby gives each hole's part with little noise, but misses what a hole tells of the whole
    deposit, such as its histogram. A regression of all the metal on the readings misses nothing, but is noisy
    where they explain little. The parts are scaled to a mean of both totals, each weighed by its precision.
    """
    left, (holes, count) = _Unexplained(readings), readings.values.shape
    variance, shares, explained, used = float(readings.total @ readings.total), np.zeros(holes), 0.0, 0
    for hole in range(holes if variance else 0):  # Metal that is certain leaves nothing to gain.
        by_chance = readings.nearby[hole] @ readings.nearby[hole] / count
        shares[hole] = max(left.gains()[hole] - by_chance, 0) / variance
        if (direction := left.drill(hole)).any():
            explained, used = explained + float(direction @ readings.total) ** 2 / variance, used + 1
    if not (local := shares.sum()):
        return Gains(shares, 0.0)
    whole = 1 - (1 - explained) * (count - 1) / (count - 1 - used)
    likely = min(max(local, whole), 0.999)
    noise = (1 - likely) ** 2 * (4 * likely / count + 2 * used / count**2)
    trust = 1 / (1 + noise / (_LOCAL_ERROR * likely) ** 2)
    total = np.clip(local + trust * (whole - local), 0, 1)
    return Gains(shares * total / local, float(np.sqrt(trust * noise)))


class _Unexplained:
    """The residuals of the holes' readings, after regression on the readings of the holes drilled so far."""

    def __init__(self, readings: Readings):
        self.values, self.nearby = readings.values.copy(), readings.nearby
        self.least = _SPENT * _row_products(self.values, self.values)

    def gains(self) -> NDArray[np.float64]:
        """Return the sum of squares of the metal that each hole would explain, if it came next."""
        squares = _row_products(self.values, self.values)
        return _row_products(self.values, self.nearby) ** 2 / np.where(squares > self.least, squares, np.inf)

    def drill(self, hole: int) -> NDArray[np.float64]:
        """Remove from every reading what the reading of this `hole` predicts of it.

        Return the hole's own residual [realization], scaled to the length 1, or zeros if none of it is left.
        """
        square = self.values[hole] @ self.values[hole]
        direction = self.values[hole] / np.sqrt(square if square > self.least[hole] else np.inf)
        self.values -= np.outer(self.values @ direction, direction)
        return direction


def _reach(values: np.ndarray, metal: np.ndarray, distances: np.ndarray, side: float) -> NDArray[np.float64]:
    """Return the share [hole, cell] of each cell's metal that counts as near each hole.

    Cells are grouped in rings by distance. A ring's share is the fraction of its squared covariance with the
    holes' `values` that chance does not explain, and never exceeds that of a nearer ring.
    """
    rings = np.log(np.maximum(distances / side, 1)) / np.log(_RING)
    last = np.ceil(rings[np.isfinite(rings)].max(initial=0))
    rings = np.pad(np.minimum(np.ceil(rings), last), ((0, 0), (0, 1)), constant_values=last).astype(int)
    squares = _row_products(values, values)
    units = values / np.sqrt(np.where(squares > 0, squares, np.inf))[:, None]
    weights = np.ones(rings.max() + 1)
    for ring in range(1, len(weights)):
        within = ((rings == ring) & (squares > 0)[:, None]) @ metal
        if found := np.sum(_row_products(units, within) ** 2):
            weights[ring] = max(1 - np.sum(within**2) / metal.shape[1] / found, 0)
    return np.minimum.accumulate(weights)[rings]


def _regression(sums: np.ndarray, target: np.ndarray) -> NDArray[np.float64]:
    """Return the weights of a hole's `sums` [sum, realization] that best predict the `target`."""
    products = sums @ sums.T
    return np.linalg.solve(
        products + np.diag(np.where(products.diagonal() > 0, _RIDGE * products.diagonal(), 1)), sums @ target
    )


def _centred(values: np.ndarray) -> NDArray[np.float64]:
    return values - values.mean(axis=-1, keepdims=True, dtype=float)


def _row_products(first: np.ndarray, second: np.ndarray) -> NDArray[np.float64]:
    return np.einsum("ij,ij->i", first, second)
