"""Signed distances: for each rock type, how far each sample is from the other side of its boundary."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcsim.covariance.model import Covariance
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import turn
from hpcsim.kriging.search import nearest


@dataclass(frozen=True, eq=False)
class Rocks:
    """The samples of the geology, and the models of their distances."""

    names: tuple[str, ...]
    points: np.ndarray  # [sample, 3]
    holes: np.ndarray  # [sample]: numbers
    codes: np.ndarray  # [sample]: indices of `names`
    anisotropy: Ellipsoid
    distances: np.ndarray  # [type, sample]: negative inside
    covariances: tuple[Covariance, ...]  # [type]: of its distances' normal scores, with a sill of 1

    def stored(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("names", "points", "holes", "codes", "distances")}
        variograms = {f"variogram_{code}": each.stored() for code, each in enumerate(self.covariances)}
        return {**arrays, "ranges": self.anisotropy.radii, "angles": self.anisotropy.angles, **variograms}


def signed_distances(points: np.ndarray, codes: np.ndarray, anisotropy: Ellipsoid) -> np.ndarray:
    """[type, sample]. Distances are true along the shortest axis, and shrink along the others."""
    metric = anisotropy.matrix * min(anisotropy.radii)
    distances = np.empty((codes.max() + 1, len(points)))
    for code, own in enumerate(distances):
        for side, sign in ((codes == code, -1), (codes != code, 1)):
            across = points[~side][nearest(points[~side], points[side], 1, metric)[:, 0]]
            own[side] = sign * np.linalg.norm(turn(across - points[side], metric), axis=1)
    return distances
