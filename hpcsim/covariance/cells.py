"""The cell that a node stands for, and the covariance of the mean Gaussian values of such cells."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from hpcsim.covariance.blocks import Spread, block_variance
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid, Triple, turn

_FINE = 16  # This many points along each side stand for a whole block.
_MOST_POINTS = 64
_MISSED = 0.05  # The share of the variation within a block that its points may miss.
# A small nugget, as a share of a cell's variance. It keeps the kriging of cells solvable under smooth
# structures.
JITTER = 0.002


@dataclass(frozen=True)
class Cell:
    """The support of a node's Gaussian value, where that is the mean over a cell and not a point's value.

    The value Y is the mean of the structures over the cell's points, plus white noise. A point within the
    cell has the value `scale * Y + deviation * U`, where U is standard normal.
    """

    grid: Grid  # Its blocks are the cells, and its nodes are the points that a cell is averaged over.
    nugget: float  # The variance of the white noise.
    scale: float = 1.0  # Below 1 where the points are too few for the structures to average out.
    deviates: tuple[float, ...] = ()  # If given, grades are averaged over these values of U alone.
    doubt: float = 0.0  # The standard deviation of the logit of the `block_share` between realizations.

    def variance(self, covariance: Covariance) -> float:
        """Return the variance of Y."""
        return block_variance(replace(covariance, nugget=0.0), self.grid) + self.nugget

    def deviation(self, covariance: Covariance) -> float:
        """Return the standard deviation of the points within a cell about its mean."""
        return max(covariance.sill - self.scale**2 * self.variance(covariance), 0) ** 0.5

    def variogram(self, covariance: Covariance, lags: np.ndarray) -> np.ndarray:
        """Return the variogram of Y at `lags` [lag, 3] between distinct cells."""
        gaps, structures = Spread.of(self.grid).to_block.astype(float), replace(covariance, nugget=0.0)
        return self.variance(covariance) - np.array([structures(lag + gaps[:3].T) @ gaps[3] for lag in lags])


def direct_block(covariance: Covariance, block: Grid) -> Cell:
    """Return the cell that is the plain mean of a block's nodes. Its nugget falls with their number."""
    return Cell(block, covariance.nugget / block.nodes_per_block)


def fitted_cell(covariance: Covariance, grid: Grid, spectrum: np.ndarray, can_average: bool) -> Cell:
    """Return the cell under which the grades of the `grid`'s blocks have their true variance.

    `spectrum` has the coefficients of the polynomial that takes the correlation of two Gaussian values to
    the covariance of their grades. A method that cannot average the covariance gets cells of one point.
    """
    structures, fine = replace(covariance.unit, nugget=0.0), whole_block(grid)
    points = _enough_points(structures, grid, fine) if can_average else (1, 1, 1)
    between, shares = _between_cells(structures, grid, points)
    is_itself = np.arange(len(between)) == len(between) // 2
    own = float(between[is_itself][0])

    def variance(scale: float, nugget: float) -> float:
        return np.polynomial.polynomial.polyval(scale**2 * (between + nugget * is_itself), spectrum) @ shares

    correlations, weights = _between_cells(structures, fine, (1, 1, 1))
    true = np.polynomial.polynomial.polyval(correlations, spectrum) @ weights
    scale, nugget = 1.0, min(covariance.unit.nugget, JITTER * own)
    # A skewed grade varies more than its cell's mean Gaussian value shows. What is missing is of short range.
    if variance(scale, nugget) < true:
        trials = np.linspace(nugget, max(1 - own, nugget), 65)
        nugget = float(np.interp(true, [variance(scale, each) for each in trials], trials))
    elif variance(scale, nugget) > 1.02 * true:
        trials = np.linspace(0, 1, 65)
        scale = float(np.interp(1.02 * true, [variance(each, nugget) for each in trials], trials))
    return Cell(grid.of_cells(points), nugget * covariance.sill, scale)


def whole_block(grid: Grid) -> Grid:
    """Return the grid with enough nodes in each block for their mean to be that of the whole block."""
    return replace(grid, discretization=(_FINE, _FINE, _FINE if grid.dimension == 3 else 1))


def block_share(covariance: Covariance, grid: Grid) -> float:
    """Return the variance of a whole block's mean, over that of a point."""
    return block_variance(replace(covariance.unit, nugget=0.0), whole_block(grid))


def _enough_points(structures: Covariance, grid: Grid, fine: Grid) -> Triple:
    """Add points to a cell, along the axis that gains most, until the structures average out."""

    def variance(points: Triple) -> float:
        x, y, z = np.multiply(points, grid.discretization).tolist()
        return block_variance(structures, replace(grid, discretization=(x, y, z)))

    true, points = block_variance(structures, fine), (1, 1, 1)
    while variance(points) - true > _MISSED * (structures.sill - true) + 1e-6:
        x, y, z = points
        choices = [(x + 1, y, z), (x, y + 1, z), (x, y, z + 1)][: grid.dimension]
        if not (choices := [each for each in choices if prod(each) <= _MOST_POINTS]):
            break
        points = min(choices, key=variance)
    return points


def _between_cells(structures: Covariance, grid: Grid, points: Triple) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariance at each lag between the cells of one block, and the share of pairs at that lag.

    The lag of 0 is in the middle.
    """
    sides = np.multiply(grid.discretization, points)
    lags = np.indices(tuple(2 * sides - 1)).reshape(3, -1).T - (sides - 1)
    values = structures(turn(lags, (grid.node_steps / np.array(points)[:, None]).T)).reshape(2 * sides - 1)
    shares = np.ones(())
    for cells, count in zip(grid.discretization, points, strict=True):
        starts = count * np.arange(2 * cells - 1)
        means = np.sum([share * values[starts + n] for n, share in enumerate(_pair_shares(count))], axis=0)
        values, shares = np.moveaxis(means, 0, -1), np.multiply.outer(shares, _pair_shares(cells))
    return values.ravel(), shares.ravel()


def _pair_shares(count: int) -> np.ndarray:
    """Return the share of the pairs of `count` points in a row that lie at each lag, negative ones first."""
    return (count - np.abs(np.arange(1 - count, count))) / count**2
