"""The attitude, thickness and drill spacing of a narrow body, from its intercepts."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from hpcsim.analysis.intercepts import DownHoles
from hpcsim.tools.init.contents import HoleSamples
from hpcsim.tools.init.ore_types import BARREN, UNKNOWN, WASTE_STEPS

FEWEST_INTERCEPTS = 6
_NEIGHBOURS = 8  # Intercepts that give a local plane.
_SLENDER = 4.0  # A narrow body is at least this many times as wide as it is thick.
_LEAST_WASTE = 0.3  # Of the samples.
_LEAST_IN_MAIN = 0.7  # The share of the ore that lies in each hole's longest intercept.


@dataclass(frozen=True, eq=False)
class MainIntercepts:
    """The longest stretch of ore in each hole that has any."""

    centres: np.ndarray  # [intercept, 3]
    spans: np.ndarray  # [intercept, 3]: from one contact to the other
    counts: np.ndarray  # [intercept]: its samples
    in_main: float  # The share of all the ore that lies in these intercepts.

    @classmethod
    def of(cls, core: HoleSamples, codes: np.ndarray) -> "MainIntercepts":
        """Find each hole's longest intercept of ore, where `codes` gives the type of each of the samples."""
        points, holes = core.points[codes != UNKNOWN], core.holes[codes != UNKNOWN]
        down = DownHoles.of(points, holes)
        numbers = down.intercepts(codes[codes != UNKNOWN] > BARREN, WASTE_STEPS * down.step)[down.order]
        rows = np.flatnonzero(numbers >= 0)
        _, starts, counts = np.unique(numbers[rows], return_index=True, return_counts=True)
        longest = np.argsort(-counts, kind="stable")
        main = longest[np.unique(down.holes[rows[starts[longest]]], return_index=True)[1]]
        first, points = rows[starts[main]], points[down.order]
        last = first + counts[main] - 1
        above, below = (
            np.where(down.holes[beside] == down.holes[end], beside, end)
            for end, beside in ((first, (first - 1).clip(0)), (last, (last + 1).clip(max=len(points) - 1)))
        )
        direction = points[below] - points[above]
        direction /= np.linalg.norm(direction, axis=1, keepdims=True).clip(1e-300)
        spans = points[last] - points[first] + down.step * direction
        return cls((points[first] + points[last]) / 2, spans, counts[main], counts[main].sum() / len(rows))

    def normals(self) -> dict[str, np.ndarray]:
        """Return the poles of the planes that the body may lie in, by how each was found."""
        centres = self.centres - np.median(self.centres, axis=0)
        count = min(_NEIGHBOURS, len(centres))
        patches = centres[KDTree(centres).query(centres, count)[1]]
        poles = np.array([_pole(patch) for patch in patches])
        usual = np.linalg.eigh(poles.T @ poles)[1][:, -1]
        fitted, middle = usual, np.zeros(3)
        for _ in range(10):  # Intercepts of other bodies lie far off the plane, and drop out.
            offsets = (centres - middle) @ fitted
            misses = np.abs(offsets - np.median(offsets))
            kept = centres[misses <= max(3 * np.median(misses), np.sort(misses)[3])]
            fitted, middle = _pole(kept), kept.mean(axis=0)
        return {"the plane through its intercepts": fitted, "the mean of its local planes": usual}


def _pole(points: np.ndarray) -> np.ndarray:
    """Return the unit normal of the plane that best fits the points."""
    return np.linalg.eigh(np.cov(points.T))[1][:, 0]


@dataclass(frozen=True, eq=False)
class Body:
    """A lens, a vein or a layer, as its intercepts and the unit normal of its plane describe it."""

    intercepts: MainIntercepts
    normal: np.ndarray

    @property
    def dip(self) -> float:
        return float(np.degrees(np.arccos(min(abs(self.normal[2]), 1))))

    @property
    def dip_direction(self) -> float:
        east, north, _ = np.copysign(1, self.normal[2]) * self.normal
        return float(np.degrees(np.arctan2(east, north)) % 360)

    @property
    def thickness(self) -> float:
        """The median true thickness."""
        return float(np.median(np.abs(self.intercepts.spans @ self.normal)))

    @property
    def width(self) -> float:
        """The lesser extent of the intercepts in the body's plane, without the outermost."""
        centres = self.intercepts.centres
        flat = centres - np.outer(centres @ self.normal, self.normal)
        across = flat @ np.linalg.eigh(np.cov(flat.T))[1][:, 1]
        return float(np.ptp(np.quantile(across, [0.05, 0.95])))

    def spacing(self, quantile: float) -> float:
        """Return a quantile of the drill spacing, an intercept's mean distance to the three nearest."""
        centres = self.intercepts.centres
        return float(np.quantile(KDTree(centres).query(centres, [2, 3, 4])[0].mean(axis=1), quantile))

    def is_narrow(self, codes: np.ndarray) -> bool:
        """Say whether holes cut the body about once, in much waste, and it is thin beside its extent."""
        return bool(
            np.mean(codes[codes != UNKNOWN] == BARREN) >= _LEAST_WASTE
            and self.intercepts.in_main >= _LEAST_IN_MAIN
            and 0 < _SLENDER * self.thickness <= self.width
            and self.spacing(0.5) > 0
        )
