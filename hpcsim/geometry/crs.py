"""Coordinate reference systems, and units of length."""

from functools import cache
from typing import Any

METRES = {"m": 1.0, "ft": 0.3048}  # The US survey foot is two millionths longer, which no tonnage shows.


@cache
def reference_system(text: str) -> Any:
    """pyproj's, or a ValueError that says why blocks cannot lie in it."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"{text!r:.80} is no known coordinate system") from None
    if system.is_geographic or system.is_geocentric or len(system.axis_info) < 2:
        raise ValueError(f"{system.name} is not a map projection with eastings and northings")
    return system


def units_of(text: str) -> str:
    """A key of `METRES`, or a ValueError."""
    system = reference_system(text)
    for units, metres in METRES.items():
        if all(abs(axis.unit_conversion_factor / metres - 1) < 1e-5 for axis in system.axis_info):
            return units
    names = " and ".join(dict.fromkeys(axis.unit_name for axis in system.axis_info))
    raise ValueError(f"{system.name} has lengths in {names}, and not all in metres or all in feet")
