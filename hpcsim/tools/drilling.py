"""How a deposit has been drilled so far, which is the default for the holes that a study tries.

Angles are in degrees. An azimuth is clockwise from north, and a dip is below the level, as
`hpcsim.geometry.desurvey.directions` takes them.
"""

from numbers import Real

import numpy as np

from hpcsim.analysis.spacing import nearest_gaps
from hpcsim.errors import InputError, expect, option, rounded
from hpcsim.kriging.search import lie_down_holes, nearest
from hpcsim.model.model import Model
from hpcsim.resource.composites import Composites
from hpcsim.resource.holes import down_holes

Direction = tuple[float, float]  # An azimuth and a dip.
VERTICAL: Direction = (0.0, 90.0)

_ALIKE = np.cos(np.radians(15))  # Holes within this angle of one another belong to one pattern.
_NEARLY_VERTICAL = 87.0  # A steeper dip is taken for a vertical hole that has wandered.
_MOST_DIRECTIONS = 2000


def usual_direction(model: Model) -> Direction | None:
    """Return the direction of the commonest holes to a degree, or None if no samples lie down holes.

    Holes that were drilled from two sides have a mean direction that none of them has. So only those holes
    are averaged that are close to the direction with the most samples.
    """
    if model.grid.dimension == 2:
        return None
    ways, weights = _hole_directions(Composites.of(model, {}))
    if not len(ways):
        return None
    step = -(-len(ways) // _MOST_DIRECTIONS)
    ways, weights = ways[::step], weights[::step]
    centre = ways[((np.abs(ways @ ways.T) >= _ALIKE) @ weights).argmax()]
    for _ in range(3):
        cosines = ways @ centre
        centre = (weights * np.sign(cosines) * (np.abs(cosines) >= _ALIKE)) @ ways
        centre /= np.linalg.norm(centre)
    east, north, up = -centre if centre[2] > 0 else centre
    azimuth, dip = np.degrees([np.arctan2(east, north), np.arctan2(-up, np.hypot(east, north))])
    return VERTICAL if dip >= _NEARLY_VERTICAL else (float(round(azimuth) % 360), float(round(dip)))


def given_direction(azimuth: float | None, dip: float | None, dimension: int) -> Direction | None:
    """Check a caller's `azimuth` and `dip`, and return their direction, or None if neither is given.

    A dip of either sign points down, as it does in a survey table whose dips all have one sign.
    """
    expect(Real | None, "Give a number of degrees.", azimuth=azimuth, dip=dip)
    if azimuth is None and dip is None:
        return None
    if dimension == 2:
        place = option("dip" if azimuth is None else "azimuth")
        raise InputError("a hole of a 2-D job has no direction", "Leave out this option.", place=place)
    if dip is None:
        raise InputError("an azimuth needs a dip", f"Give {option('dip')} too.", place=option("azimuth"))
    if not abs(dip) <= 90:
        remedy = "Give degrees from level, up to 90. Either sign points down."
        raise InputError(f"{rounded(dip)} is not a dip", remedy, place=option("dip"))
    if azimuth is not None and not abs(azimuth) <= 360:
        remedy = "Give degrees clockwise from north, from 0 to 360."
        raise InputError(f"{rounded(azimuth)} is not an azimuth", remedy, place=option("azimuth"))
    if abs(dip) == 90:
        return VERTICAL
    if azimuth is None:
        remedy = f"Give {option('azimuth')} too."
        raise InputError("a hole that is not vertical needs an azimuth", remedy, place=option("dip"))
    return float(azimuth % 360), float(abs(dip))


def describe_direction(direction: Direction) -> str:
    """Return the words that follow "the holes are" in a message."""
    azimuth, dip = direction
    return "vertical" if dip == 90 else f"drilled towards {rounded(azimuth)} at a dip of {rounded(dip)}"


def composite_length(model: Model) -> float | None:
    """Return the usual distance between samples down a hole, or None if they do not lie down holes."""
    samples = max((each.samples for each in model.grades), key=len)
    if len(samples) < 2:
        return None
    points, holes = model.coordinates.real_points(samples.points), samples.hole_numbers
    if (holes[nearest(points, points, 2)[:, 1]] == holes).mean() < 0.5 and not lie_down_holes(points):
        return None
    return float(f"{np.median(nearest_gaps(points)):.2g}")


def _hole_directions(samples: Composites) -> tuple[np.ndarray, np.ndarray]:
    """Return a unit vector along each hole, and its number of samples.

    Where the holes have no names, each sample gives the direction to its nearest neighbour.
    """
    points, is_named = samples.points, samples.holes != ""
    numbers = np.unique(samples.holes[is_named].astype(str), return_inverse=True)[1]
    if found := [(way, len(rows)) for rows, way in down_holes(points[is_named], numbers) if way.any()]:
        return np.array([way for way, _ in found]), np.array([count for _, count in found], float)
    lags = points[nearest(points, points, 2)[:, 1]] - points if lie_down_holes(points) else points[:0]
    return lags / np.linalg.norm(lags, axis=1, keepdims=True), np.ones(len(lags))
