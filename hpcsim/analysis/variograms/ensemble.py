"""The covariance of a skewed grade, from many realizations of it at the same places."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hpcsim.analysis.variograms.classes import CannotFit
from hpcsim.analysis.variograms.fit import quick_covariance
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.search import nearest

# A block is paired with its nearest neighbours of these ranks, and with one distant block.
_PARTNERS = np.array([1, 2, 3, 4, 6, 9, 14, 22])
_STRETCHES = 0.4, 1.0  # Each fitted structure is offered with its ranges multiplied by each of these.


def block_covariance(grid: Grid, indices: np.ndarray, values: np.ndarray) -> Covariance:
    """Return a covariance that fits the `values` [block, realization] of the blocks at `indices`.

    Its lags are along the grid's axes. One realization's ranks give the shapes and the anisotropy, and all
    the values give the sills. The nugget is modelled as a structure that reaches no other block, so that a
    block's own samples are still correlated with it.
    """
    from scipy.optimize import nnls

    points, shapes = (
        np.multiply(indices, grid.spacing, order="C"),
        [Structure("spherical", 1.0, Ellipsoid.of(grid.spacing))],
    )
    is_known = np.isfinite(values[:, 0])
    ranks = np.sort(values[is_known, 0]).searchsorted(values[is_known, 0])
    with suppress(CannotFit):
        fitted = quick_covariance(points[is_known], ranks, None, grid.dimension, sill=None)
        shapes += [_stretched(each, factor) for each in fitted.structures for factor in _STRETCHES]
    metric = Covariance(0.0, tuple(shapes[1:])).nearness()
    near = nearest(points, points, min(_PARTNERS[-1] + 1, len(points)), metric)
    heads = np.column_stack(
        [near[:, _PARTNERS[len(points) > _PARTNERS]], np.roll(near[:, 0], len(points) // 2)]
    )
    squares = np.square(values[heads] - values[:, None]).reshape(heads.size, -1)
    counts = np.isfinite(squares).sum(axis=1)
    lags = (points[heads] - points[:, None]).reshape(-1, 3)[counts > 0]
    if not np.nansum(squares):
        return Covariance(0.0, (shapes[0],))
    terms = np.transpose([Covariance(0.0, (each,)).variogram(lags) for each in shapes])
    sills = nnls(terms, np.nansum(squares, axis=1)[counts > 0] / (2 * counts[counts > 0]))[0]
    sills[0] += 1e-3 * sills.sum()
    return Covariance(
        0.0, tuple(replace(each, sill=own) for each, own in zip(shapes, sills, strict=True) if own)
    )


def _stretched(structure: Structure, factor: float) -> Structure:
    """Return the `structure` with a sill of 1, and with its ranges multiplied by `factor`."""
    ranges = Ellipsoid.of([factor * each for each in structure.ranges.radii], structure.ranges.angles)
    return Structure(structure.type, 1.0, ranges)
