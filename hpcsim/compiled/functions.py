"""Elementary functions on lanes, which the C library offers for scalars only."""

from math import factorial, log

import numpy as np

from hpcsim.compiled import inline
from hpcsim.compiled.lanes import Vector, convert, floor, fma, is_single, like, maximum, reinterpret, where

_LN2 = log(2.0)
_EXP_SERIES = tuple(1 / factorial(k) for k in range(10, -1, -1))
_SHORT_EXP_SERIES = _EXP_SERIES[-7:]  # Enough for float32.
_ROUNDER = 1.5 * 2**23 + 127  # Added to a float32, it leaves in the lowest bits its nearest integer plus 127.
# Least-squares fit of log(1 + f) / f for 1 + f from sqrt(1/2) to sqrt(2), highest power first.
_LOG_FIT = (
    -0.100089154, 0.160364664, -0.172089976, 0.199204609, -0.249746467, 0.333344958, -0.500002759, 0.99999997,
)  # fmt: skip
# Least-squares fits of cos(2 pi x) and sin(2 pi x) / x in x^2, for x from -1/2 to 1/2.
_COS_FIT = (-21.070905, 58.7903792, -85.2715996, 64.9286557, -19.7389803, 0.999999211)
_SIN_FIT = (-12.2687614, 41.2036821, -76.579674, 81.5961374, -41.3414193, 6.28318279)
_SQRT_HALF_BITS = int(np.float32(0.5**0.5).view(np.int32))


@inline
def polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Return a polynomial's value at `x`, by Horner's rule. The highest power's coefficient is first."""
    total = like(x, coefficients[0])
    for k in range(1, len(coefficients)):
        total = fma(total, x, coefficients[k])
    return total


@inline
def exp(x: Vector) -> Vector:
    """Return exp(x) for x below 88, with a relative error of about 1e-12 in float64.

    Below x = -30 it is 0, which avoids denormals. In float32 a shorter series is used.
    """
    bounded = maximum(x, -30.0)
    if is_single(x):
        shifted = fma(bounded, 1 / _LN2, _ROUNDER)
        twos, bits = shifted - _ROUNDER, reinterpret(convert(shifted, np.float32), np.int32)
        series = polynomial(_SHORT_EXP_SERIES, fma(twos, -_LN2, bounded))
    else:
        twos = floor(fma(bounded, 1 / _LN2, 0.5))
        bits, series = convert(twos, np.int32) + 127, polynomial(_EXP_SERIES, fma(twos, -_LN2, bounded))
    return where(x > -30.0, series * convert(reinterpret(bits << 23, np.float32), x), 0.0)


@inline
def ln(x: Vector) -> Vector:
    """Return the natural logarithm of each positive float32 in `x`.

    The relative error is up to about 6e-7.
    """
    bits = reinterpret(x, np.int32) + ((127 << 23) - _SQRT_HALF_BITS)
    fraction = reinterpret((bits & 0x7FFFFF) + _SQRT_HALF_BITS, np.float32) - 1.0
    return fma(convert((bits >> 23) - 127, np.float32), _LN2, fraction * polynomial(_LOG_FIT, fraction))


@inline
def cos_sin(phase: Vector) -> tuple[Vector, Vector]:
    """Return the cosine and the sine of int32 phases in which 2^32 is a full turn.

    The absolute error is up to about 3e-6.
    """
    x = convert(phase, np.float32) * 2.0**-32
    return polynomial(_COS_FIT, x * x), x * polynomial(_SIN_FIT, x * x)
