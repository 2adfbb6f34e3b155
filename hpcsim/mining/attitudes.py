"""The attitude of an orebody: the strike and dip of the planes along which its ore lies most closely.

Ore that is seen edge on falls on a short stretch of a line across it. So the attitude is the one that gives
the sharpest profile along that line, which holds for several parallel lenses as it does for one. Points have
their coordinates along a grid's axes, and are weighted by the profit of mining them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

FLATTEST = 30.0  # A body that dips less is laid out in plan, and not on levels.
_MOST_POINTS, _AT_ONCE = 20_000, 25
# The most degrees by which a wall tilts from the grid's plane, along either of its axes.
_STEEPEST_TILT = 72.0
_BINS_PER_BLUR = 2
_WHOLE_STEPS, _LOCAL_STEPS = (8, 8, 4, 2, 1, 0.5, 0.25, 0.1), (10, 5, 2.5, 1)  # In degrees.
_WHOLE_GAIN, _LOCAL_GAIN = 1.01, 1.03  # How much sharper an attitude must be than a plainer one.


class Attitude(NamedTuple):
    """The strike and dip of a tabular body, as a family of parallel planes in a grid.

    The planes cross one axis of the grid at places that shift linearly along the other two.
    """

    axes: tuple[int, int, int]  # The grid's axes across the body, along its strike, and up its dip.
    slopes: tuple[float, float]  # The shift across, for a unit of length along and for one up.

    @classmethod
    def of_normal(cls, normal: np.ndarray) -> "Attitude":
        """Return the attitude of the planes whose unit `normal` has these components on the grid's axes."""
        facing = int(abs(normal[1]) > abs(normal[0]) + 1e-9)
        is_flat = abs(normal[2]) > np.cos(np.radians(FLATTEST)) + 1e-9
        across, along, up = (2, 1 - facing, facing) if is_flat else (facing, 1 - facing, 2)
        slopes = np.round(-normal[[along, up]] / normal[across], 12)
        return cls((across, along, up), (float(slopes[0]), float(slopes[1])))

    @classmethod
    def of_dip(cls, dip: float, direction: float) -> "Attitude":
        """Return the attitude with this `dip` and dip `direction`, in degrees clockwise from the grid's y."""
        down, towards = np.radians([dip, direction])
        level = np.sin(down) * np.array([np.sin(towards), np.cos(towards)])
        return cls.of_normal(np.append(level, np.cos(down)))

    @property
    def stretch(self) -> float:
        """The ratio of a width along the grid's axis across the body to the true width."""
        return float(np.hypot(1, np.hypot(*self.slopes)))

    @property
    def normal(self) -> NDArray[np.float64]:
        """The unit normal along the grid's axes, which does not point down."""
        normal = np.empty(3)
        normal[[*self.axes]] = 1, -self.slopes[0], -self.slopes[1]
        return normal / (self.stretch if normal[2] >= 0 else -self.stretch)

    def angles(self, azimuth: float = 0.0) -> tuple[float, float]:
        """Return the dip and its direction, on a grid whose y has this `azimuth`."""
        x, y, z = self.normal
        return float(np.degrees(np.arccos(min(z, 1)))), float((np.degrees(np.arctan2(x, y)) + azimuth) % 360)

    def near(self, points: np.ndarray, weights: np.ndarray, blur: float) -> "Attitude":
        """Return the attitude that best fits the weighted `points` of one part of the body.

        It is within 20 degrees of this one along each axis, and is this one unless it fits clearly better.
        `blur` is as for `attitude_of`.
        """
        own = self._climbed(points, weights, blur, _LOCAL_STEPS)
        return _plainest([self, own], points, weights, blur, _LOCAL_GAIN)

    def _climbed(
        self, points: np.ndarray, weights: np.ndarray, blur: float, steps: Sequence[float]
    ) -> "Attitude":
        """Tilt the planes by each of the `steps` in turn, wherever that makes the profile sharper."""
        tilts, moves = np.degrees(np.arctan(self.slopes)), np.indices((3, 3)).reshape(2, -1).T
        for step in steps:
            tried = (tilts + step * ((moves + 1) % 3 - 1)).clip(-_STEEPEST_TILT, _STEEPEST_TILT)
            scores = _sharpness(_shears(self.axes, np.tan(np.radians(tried))), points, weights, blur)
            tilts = tried[np.argmax(scores >= scores.max() * (1 - 1e-9))]  # The first has not moved.
        along, up = np.tan(np.radians(tilts)).tolist()
        return Attitude(self.axes, (along, up))


def attitude_of(points: np.ndarray, weights: np.ndarray, blur: float, open_axes: Sequence[int]) -> Attitude:
    """Return the attitude of a whole body, whose `points` each stand for ground about as wide as `blur`.

    The body lies across one of the `open_axes`. Along any other, its thickness is only that of the grid.
    """
    if len(points) > _MOST_POINTS:
        some = np.random.default_rng(0).choice(len(points), _MOST_POINTS, replace=False)
        points, weights = points[some], weights[some]
    tried = [
        Attitude.of_dip(dip, (90 + turn) % 360) for dip in range(90, -1, -10) for turn in range(0, 360, 10)
    ]
    tried = [each for each in tried if each.axes[0] in open_axes]
    scores = _sharpness(np.array([each.normal for each in tried]), points, weights, blur)
    own = tried[int(np.argmax(scores >= scores.max() * (1 - 1e-9)))]
    axes, (along, up) = own._climbed(points, weights, blur, _WHOLE_STEPS)
    plainer = [Attitude(axes, each) for each in ((0.0, 0.0), (0.0, up), (along, 0.0), (along, up))]
    return _plainest(plainer, points, weights, blur, _WHOLE_GAIN)


def _plainest(
    choices: Sequence[Attitude], points: np.ndarray, weights: np.ndarray, blur: float, gain: float
) -> Attitude:
    """Return the first of the `choices` whose profile is within the factor `gain` of the sharpest one."""
    slopes = np.array([each.slopes for each in choices])
    scores = _sharpness(_shears(choices[0].axes, slopes), points, weights, blur)
    return choices[int(np.argmax(scores * gain >= scores.max()))]


def _shears(axes: Sequence[int], slopes: np.ndarray) -> np.ndarray:
    """Return the vectors [n, 3] that give a point's place across the body, for each pair of `slopes`."""
    vectors = np.empty((len(slopes), 3))
    vectors[:, axes] = np.column_stack([np.ones(len(slopes)), -slopes])
    return vectors


def _sharpness(vectors: np.ndarray, points: np.ndarray, weights: np.ndarray, blur: float) -> np.ndarray:
    """Return a score of how tightly the weighted `points` cluster when projected on each of the `vectors`.

    It is the sum of squares of their histogram, after that is smoothed by a Gaussian of deviation `blur`.
    """
    from scipy.ndimage import gaussian_filter1d

    scores, margin = [], 4 * _BINS_PER_BLUR
    for some in np.split(vectors, range(_AT_ONCE, len(vectors), _AT_ONCE)):
        places = np.einsum("vi,pi->vp", some, points - points[0]) * (_BINS_PER_BLUR / blur)
        places += margin + 1 - np.floor(places.min(axis=1, keepdims=True))
        bins, size = np.rint(places).astype(np.int64), int(places.max()) + margin + 3
        # A quadratic spline spreads a point equally far wherever it lies in its bin.
        off, slots = places - bins, bins + size * np.arange(len(some))[:, None]
        shares = {-1: (0.5 - off) ** 2 / 2, 0: 0.75 - off**2, 1: (0.5 + off) ** 2 / 2}
        profiles = np.zeros(size * len(some))
        for step, own in shares.items():
            profiles += np.bincount((slots + step).ravel(), (own * weights).ravel(), len(profiles))
        blurred = gaussian_filter1d(profiles.reshape(-1, size), _BINS_PER_BLUR, mode="constant")
        scores.append((blurred**2).sum(axis=1))
    return np.concatenate(scores)
