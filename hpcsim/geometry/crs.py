"""Coordinate reference systems, and units of length."""

from functools import cache
from math import isfinite
from typing import Any

METRES = {"m": 1.0, "ft": 0.3048}  # The US survey foot is two millionths longer, which no tonnage shows.
_MOST_DISTORTION = 0.01


@cache
def reference_system(text: str) -> Any:
    """Return the pyproj CRS that `text` names. Raise ValueError if it is unknown or is no plane map."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"{text!r:.80} is no known coordinate system") from None
    if system.is_geographic or system.is_geocentric or len(system.axis_info) < 2:
        raise ValueError(f"{system.name} is not a map projection with eastings and northings")
    return system


def units_of(text: str) -> str:
    """Return the unit of length, "m" or "ft", of the coordinate system that `text` names.

    Raise ValueError for any other unit.
    """
    system = reference_system(text)
    for units, metres in METRES.items():
        if all(abs(axis.unit_conversion_factor / metres - 1) < 1e-5 for axis in system.axis_info):
            return units
    names = " and ".join(dict.fromkeys(axis.unit_name for axis in system.axis_info))
    raise ValueError(f"{system.name} has lengths in {names}, and not all in metres or all in feet")


def distortion(text: str, x: float, y: float) -> str | None:
    """Return why the coordinate system `text` would distort tonnes or azimuths at (x, y), or None."""
    import pyproj

    system = reference_system(text)
    directions = [axis.direction for axis in system.axis_info[:2]]
    # The axes of a polar projection both run along meridians, and are as square as any map's.
    if {*directions} != {"east", "north"} and directions[0] != directions[1]:
        return f"the axes of {system.name} point {' and '.join(directions)}, so azimuths would be wrong"
    if not system.is_projected:
        return None
    projection = pyproj.Proj(system)
    factors = projection.get_factors(*projection(x, y, inverse=True))
    scales = factors.areal_scale, factors.meridional_scale, factors.parallel_scale
    if not all(map(isfinite, scales)):
        return f"the grid lies outside the ground that {system.name} can map"
    if abs(scales[0] - 1) > _MOST_DISTORTION:
        return f"here {system.name} shows areas {scales[0]:.3g} times as large as they are, and so tonnes too"
    if max(abs(each - 1) for each in scales) > 2 * _MOST_DISTORTION:
        return f"here {system.name} stretches lengths by {max(scales[1:]) - 1:.0%} one way, and bends angles"
    return None
