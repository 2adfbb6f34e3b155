"""The shapes that a structure can have, as correlations of the squared distance in ranges."""

from hpcsim.compiled import inline
from hpcsim.compiled.functions import exp, polynomial
from hpcsim.compiled.lanes import Vector, fma, minimum, sqrt

SHAPES = ("spherical", "exponential", "gaussian", "cubic")
SPHERICAL, EXPONENTIAL, GAUSSIAN, CUBIC = range(len(SHAPES))


@inline
def correlation(shape: int, h2: Vector) -> Vector:
    """Spherical 1 - 1.5h + 0.5h^3; exp(-3h); exp(-3h^2); cubic 1 - 7h^2 + 8.75h^3 - 3.5h^5 + 0.75h^7."""
    if shape == SPHERICAL:
        h2 = minimum(h2, 1.0)
        return fma(sqrt(h2), fma(h2, 0.5, -1.5), 1.0)
    if shape == CUBIC:
        h2 = minimum(h2, 1.0)
        return fma(h2, fma(sqrt(h2), polynomial((0.75, -3.5, 8.75), h2), -7.0), 1.0)
    return exp((h2 if shape == GAUSSIAN else sqrt(h2)) * -3.0)
