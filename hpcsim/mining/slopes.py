"""A pit's slope angles, and the precedence between blocks that they imply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray

LEAST_ANGLE = 5.0  # No pit is flatter, and the cones over its blocks would be vast.
SLOPE_FORMS = (
    f"degrees from the level, from {LEAST_ANGLE:g} to 90: one angle, or pairs of an azimuth and an angle "
    "as in [[0, 45], [180, 38]]"
)
_ON_THE_CONE = 1e-9  # A centre that lies on the cone, but for rounding, is within it.

SlopeAngles = float | Mapping[float, float] | Mapping[str, float] | Sequence[Sequence[float]]


@dataclass(frozen=True)
class Slopes:
    """A pit's steepest allowed wall angles, in degrees from the level, by azimuth.

    Between two azimuths the angle changes linearly. A wall's azimuth is the direction from the pit's floor up
    that wall, so the north wall has 0.
    """

    azimuths: tuple[float, ...]
    angles: tuple[float, ...]

    @classmethod
    def of(cls, given: SlopeAngles) -> "Slopes":
        """Return the slopes for one angle, or for angles by azimuth. Invalid ones raise a ValueError."""
        if isinstance(given, Real) and not isinstance(given, bool):
            given = [(0.0, float(given))]
        try:
            pairs = np.array([*given.items()] if isinstance(given, Mapping) else given, float)
        except (TypeError, ValueError):
            pairs = np.zeros(0)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError("this is neither an angle nor a list of azimuths with their angles")
        if not (is_possible := (pairs[:, 1] >= LEAST_ANGLE) & (pairs[:, 1] <= 90)).all():
            raise ValueError(f"no wall can have a slope of {pairs[~is_possible, 1][0]:g} degrees")
        if not ((pairs[:, 0] >= 0) & (pairs[:, 0] <= 360)).all():
            raise ValueError("an azimuth is not from 0 to 360")
        pairs = np.unique(np.column_stack([pairs[:, 0] % 360, pairs[:, 1]]), axis=0)
        if not np.diff(pairs[:, 0]).all():
            raise ValueError("an azimuth has two slopes")
        return cls(tuple(pairs[:, 0].tolist()), tuple(pairs[:, 1].tolist()))

    def turned(self, azimuth: float) -> "Slopes":
        """Return the same slopes, with their azimuths measured from this one."""
        return Slopes(tuple((each - azimuth) % 360 for each in self.azimuths), self.angles)

    def run(self, rise: float) -> float:
        """Return the farthest that a wall reaches sideways as it rises so much."""
        return rise / np.tan(np.radians(min(self.angles)))

    def pattern(self, spacing: Sequence[float], shape: Sequence[int], benches: int) -> NDArray[np.int32]:
        """Return the precedence pattern: the steps [n, 3] from a block to those that must be mined first.

        These are the fewest steps that keep the slopes over a height of `benches` blocks, in a grid of this
        `spacing` and `shape` (x, y, z). A block must go first if its centre is within the cone over
        another's. A step is left out if two shorter ones add up to it, and the block between them lies in its
        box, and so within any grid.
        """
        reach = [min(int(self.run(benches * spacing[2]) / spacing[n] + 1), shape[n] - 1) for n in (0, 1)]
        x, y = np.meshgrid(*(np.arange(-each, each + 1) for each in reach), indexing="ij")
        east, north = x * spacing[0], y * spacing[1]
        angles = np.interp(np.degrees(np.arctan2(east, north)), self.azimuths, self.angles, period=360)
        rises = np.hypot(east, north) * np.tan(np.radians(angles)) / spacing[2]
        # This is the lowest bench at which each column lies within the cone.
        first = np.ceil(np.minimum(rises * (1 - _ON_THE_CONE), benches + 1)).astype(np.int32)
        steps = np.array([[0, 0, 1]] if benches else [], np.int32).reshape(-1, 3)
        for bench in range(1, benches + 1):
            own = np.column_stack([x[first == bench], y[first == bench]])
            for step in steps[1:]:
                rest = own - step[:2]
                is_between = (rest * step[:2] >= 0).all(axis=1)
                is_between[is_between] = step[2] + first[*(rest[is_between] + reach).T] <= bench
                own = own[~is_between]
            steps = np.vstack([steps, np.column_stack([own, np.full(len(own), bench)])], dtype=np.int32)
        return steps
