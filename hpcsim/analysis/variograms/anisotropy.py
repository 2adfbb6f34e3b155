"""The search for the axes of continuity, and for the ranges along them."""

import numpy as np

from hpcsim.analysis.variograms.classes import CannotFit, FitSamples, PairClasses, classes_in_space
from hpcsim.analysis.variograms.misfit import FitTerms, least_squares, misfit
from hpcsim.geometry.ellipsoid import Ellipsoid

_PASSES = 6
_STRETCH = 30.0  # Thin level beds show only in classes that are about as thin.
_REACH = 4.0  # The longest lag that is classed, in ranges.
_MOST_ELONGATION = 2.0
_SETTLED = 1.6  # Classes serve for a model whose anisotropy is within this factor of theirs.
_DOUBT = 1.5  # A change of anisotropy by e to this power costs one standard error.


def find_anisotropy(samples: FitSamples, terms: FitTerms) -> tuple[np.ndarray, np.ndarray, PairClasses]:
    """Fit one anisotropic structure, and return its axes, its ranges, and classes of pairs that suit it.

    The axes are rows, with the longest range first. A cone of directions blurs an anisotropy that is sharper
    than itself. So the pairs are classed again in the space where the last fit is isotropic, until the fit
    stays so there.
    """
    n = samples.dimension
    classes = classes_in_space(samples, np.eye(3), is_start=True)
    if len(classes.values) < 3:
        raise CannotFit("the samples lie at too few different distances from each other")
    if n == 3:
        level = classes_in_space(samples, np.diag([1.0, 1.0, _STRETCH]), is_start=True)
        classes = PairClasses(*map(np.concatenate, zip(classes, level, strict=True)))
    fits = [_refine(classes, terms, start, n) for start in _starts(samples, classes, terms)]
    fitted = min(fits, key=lambda fit: fit[1])[0]
    for _ in range(_PASSES):
        axes, ranges = _principal(fitted, terms, n)
        metric = axes / ranges[:, None]
        # Classes drawn out along a chance alignment would confirm it.
        shrink = min(1.0, _MOST_ELONGATION * ranges[1] / ranges[0])
        space = metric / np.array([[shrink], [1], [1]])
        closer = classes_in_space(samples, space, _REACH / shrink)
        if len(closer.values) < 10:
            closer = classes_in_space(samples, space)
        if not len(closer.values):
            break
        classes = closer
        fitted = _refine(classes, terms, metric, n)[0]
        change = np.linalg.svd((fitted @ np.linalg.inv(metric))[:n, :n], compute_uv=False)
        if change[0] < _SETTLED * min(change[-1], 1) and change[-1] > 1 / _SETTLED:
            break
    return *_principal(fitted, terms, n), classes


def _shape(terms: FitTerms) -> tuple[str]:
    """Return the type of the one structure with which the axes are sought.

    Unless the model must be smooth, it is the exponential. That never flattens, so every class tells the fit
    which way to move.
    """
    return (terms.types[0] if terms.is_smooth else "exponential",)


def _first_sills(terms: FitTerms) -> np.ndarray:
    """Return the nugget and the sill that a fit starts from."""
    total = terms.sill or 1.0
    return np.array(
        [(0.01 if terms.is_smooth else 0.2) * total if terms.nugget is None else terms.nugget, total]
    )


def _starts(samples: FitSamples, classes: PairClasses, terms: FitTerms) -> list[np.ndarray]:
    """Return the matrices of the ellipsoids to start from: the one that fits best in each of some families.

    The families are spheres, and in 3-D also level discs and dipping discs.
    """
    sizes = samples.diameter * 0.5 ** np.arange(8)
    families = [[np.eye(3) / size for size in sizes]]
    if samples.dimension == 3:
        level = [(size, size, size / ratio) for size in sizes[:5] for ratio in (5, 25, 125)]
        families.append([Ellipsoid(radii).matrix for radii in level])
        families.append(
            [
                Ellipsoid((size, size, size / 10), (azimuth, -dip, 0)).matrix
                for size in sizes[2:5:2]
                for dip in (20, 40, 60, 85)
                for azimuth in range(0, 360, 30)
            ]
        )
    starts = []
    for family in families:
        sills = np.tile(terms.balanced(_first_sills(terms)), (len(family), 1))
        residuals = misfit(classes, terms, _shape(terms), sills, np.array(family)[:, None])
        starts.append(family[np.square(residuals).sum(axis=1).argmin()])
    return starts


def _refine(classes: PairClasses, terms: FitTerms, metric: np.ndarray, n: int) -> tuple[np.ndarray, float]:
    """Fit the anisotropy from a starting `metric` in `n` dimensions. Return the new matrix and its cost.

    The unknown is a triangular matrix that multiplies `metric`. Unlike angles, it has a gradient even where
    the start is isotropic.
    """
    rows, columns = np.tril_indices(n)
    diagonal = rows == columns

    def matrices(x: np.ndarray) -> np.ndarray:
        change = np.tile(np.eye(3), (len(x), 1, 1))
        change[:, rows, columns] = np.where(diagonal, np.exp(x[:, 2:]), x[:, 2:])
        return change @ metric

    def residuals(x: np.ndarray) -> np.ndarray:
        fit = misfit(classes, terms, _shape(terms), terms.balanced(x[:, :2]), matrices(x)[:, None])
        stretch = x[:, 2:] - diagonal * x[:, 2:][:, diagonal].mean(axis=1, keepdims=True)
        return np.hstack([fit, stretch / _DOUBT])

    low, high = terms.bounds(1)
    limit = np.full(len(rows), 3.0)
    start = np.append(_first_sills(terms), 0 * limit)
    x, cost = least_squares(residuals, start, np.append(low, -limit), np.append(high, limit))
    return matrices(x[None])[0], cost


def _principal(metric: np.ndarray, terms: FitTerms, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the axes, as rows, and the ranges of the ellipsoid that has this `metric`, the longest first."""
    _, steepness, directions = np.linalg.svd(metric[:, :n])
    axes = np.eye(3)
    axes[:n, :n] = directions[::-1]
    ranges = np.clip(1 / steepness[::-1], terms.shortest, terms.longest)
    return axes, ranges[[0, 1, n - 1]]
