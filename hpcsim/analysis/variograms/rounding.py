"""From a fit's arrays to a model that can be read, and pasted into a job."""

import numpy as np

from hpcsim.analysis.variograms.nested import Nested
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.geometry.ellipsoid import Ellipsoid


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def as_covariance(model: Nested, variance: float, sill: float | None, nugget: float | None) -> Covariance:
    """The model in the samples' units. A given `sill` and `nugget` are kept as they are."""
    sills = model.sills * variance
    if nugget is None:
        nugget = significant(sills[0]) if sills[0] > 1e-5 * sills.sum() else 0.0
    decimals = 3 - int(np.floor(np.log10(sills[1:].sum() * 1.001)))
    shares = [round(float(each), decimals) for each in sills[1:]]
    if sill is not None:
        largest = int(np.argmax(shares))
        shares[largest] = significant(sill - nugget - (sum(shares) - shares[largest]), 12)
    typical = model.sills[1:] @ np.log(model.ranges)
    order = np.argsort(-typical, kind="stable")
    if abs(model.axes[2, 2]) == 1:  # The vertical stays the third axis, as users expect.
        order = np.append(order[order != 2], 2)
    angles = _angles(model.axes[order], model.ranges[:, order])
    if model.symmetry.groups == (0, 1, 1):  # In 2-D the third range repeats the second.
        order[2] = order[1]
    structures = [
        Structure(name, share, Ellipsoid.of([significant(radius) for radius in ranges[order]], angles))
        for name, share, ranges in zip(model.types, shares, model.ranges, strict=True)
        if share > 0
    ]
    return Covariance(nugget, tuple(sorted(structures, key=lambda each: each.ranges.radii)))


def _angles(axes: np.ndarray, ranges: np.ndarray) -> tuple[float, float, float]:
    """Azimuth in [0, 180), dip and roll. Between two equal first ranges, the major axis runs down the dip."""
    major, minor, third = axes
    if (ranges[:, 0] == ranges[:, 1]).all():
        if abs(third[2]) > 1 - 1e-12:
            return 0.0, 0.0, 0.0
        minor = np.cross([0, 0, 1], third) / np.hypot(*third[:2])
        major = np.cross(minor, third)
    azimuth = np.degrees(np.arctan2(major[0], major[1])) % 360
    dip = np.degrees(np.arcsin(np.clip(major[2], -1, 1)))
    if azimuth >= 180:
        azimuth, dip = azimuth - 180, -dip
    _, level, upward = Ellipsoid((1, 1, 1), (azimuth, dip, 0)).axes
    roll = (np.degrees(np.arctan2(minor @ upward, minor @ level)) + 90) % 180 - 90
    azimuth, dip, roll = (round(float(angle), 1) + 0.0 for angle in (azimuth, dip, roll))
    return azimuth, dip, roll
