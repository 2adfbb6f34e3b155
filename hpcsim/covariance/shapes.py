"""The shapes that a structure can have, as correlations of the squared distance in ranges, and as spectra."""

import numpy as np

from hpcsim.compiled import inline
from hpcsim.compiled.functions import exp, polynomial
from hpcsim.compiled.lanes import Vector, fma, minimum, root

SHAPES = ("spherical", "exponential", "gaussian", "cubic")
TABLE = -1  # The code of a covariance table, among those of the shapes.
# The lag, in ranges, past which each shape's correlation is 0, or below 1e-3.
SUPPORTS = {"spherical": 1.0, "exponential": 2.4, "gaussian": 2.0, "cubic": 1.0}
SMOOTH = ("gaussian", "cubic")  # Their variograms start as a parabola.
SPHERICAL, EXPONENTIAL, GAUSSIAN, CUBIC = range(len(SHAPES))


@inline
def correlation(shape: int, h2: Vector) -> Vector:
    """Return the correlation of a `shape` at `h2`, the square of the distance h in ranges.

    The spherical is 1 - 1.5h + 0.5h^3, the exponential exp(-3h), the Gaussian exp(-3h^2), and the cubic 1 -
    7h^2 + 8.75h^3 - 3.5h^5 + 0.75h^7. The spherical and the cubic are 0 beyond h = 1.
    """
    if shape == SPHERICAL:
        h2 = minimum(h2, 1.0)
        return fma(root(h2), fma(h2, 0.5, -1.5), 1.0)
    if shape == CUBIC:
        h2 = minimum(h2, 1.0)
        return fma(h2, fma(root(h2), polynomial((0.75, -3.5, 8.75), h2), -7.0), 1.0)
    return exp((h2 if shape == GAUSSIAN else root(h2)) * -3.0)


@inline
def spherical(h: Vector) -> Vector:
    """Return the spherical correlation at the distance `h` in ranges, which is not squared."""
    h = minimum(h, 1.0)
    return fma(h, fma(h * h, 0.5, -1.5), 1.0)


def spectrum(shape: str, k: np.ndarray) -> np.ndarray:
    """Return a shape's radial spectral density in 3-D, up to a factor, at `k` radians per range."""
    if shape == "exponential":
        return (k / (9 + k * k)) ** 2
    if shape == "gaussian":
        return k * k * np.exp(-k * k / 12)
    x = k / 2
    sin, cos = np.sin(x), np.cos(x)
    if shape == "spherical":
        waves, power = sin / x - cos, 2
    else:
        waves, power = (3 / x**2 - 1) * sin - 3 * cos / x, 4
    # These are Bessel functions, which far out swing too fast for any table. Their square averages 1/2.
    return np.where(k < 1000, waves**2, 0.5) / k**power
