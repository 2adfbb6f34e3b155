"""Finding the sheets that a rock type's intercepts lie on, such as lenses and veins."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcsim.kriging.search import shape_keys
from hpcsim.methods.categories.latent import SignedLogs
from hpcsim.methods.categories.order import down_holes
from hpcsim.methods.categories.trends import LensSheet

_LEAST_HOLES, _MOST_SHEETS, _MOST_KNOTS, _MOST_STEPS = 6, 6, 300, 160
_LEAST_SHARE = 0.8  # The share of the type's samples that the sheets must hold.
_MOST_CUTS = 1.6  # The most times that the average hole may cut one sheet.
_LEAST_SINE = 0.2  # The least sine of the angle at which the holes meet a sheet.
_THICKEST = 0.5  # A sheet's thickness over its width.
# In spacings of the intercepts: the widest gap within a sheet, how far out barren holes count as its
# outline, and how far past that outline it starts to fade.
_LINK, _RING, _MARGIN = 6.0, 1.5, 0.3


class Sheets(NamedTuple):
    """The sheets of one type, and where the samples of its logs lie about them."""

    sheets: tuple[LensSheet, ...]
    places: np.ndarray  # [4, sheet, sample], as `Sheet.place` gives them
    unseen: np.ndarray  # The same, if the sample's own hole had not shaped the maps.
    is_stray: np.ndarray  # [sample]: of the type, and on no sheet


class _Intercepts(NamedTuple):
    """The stretches in which holes cut one rock type."""

    middles: np.ndarray  # [intercept, 3]
    spans: np.ndarray  # [intercept, 3]: from one wall to the other
    holes: np.ndarray  # [intercept]
    of_samples: np.ndarray  # [sample]: its intercept, or -1
    enclosed: float  # The share of their ends at which the hole goes on in another type.


def find_sheets(logs: SignedLogs) -> Sheets | None:
    """Return the sheets that hold the samples above 0, or None if the logs show another kind of body."""
    cuts = _intercepts(logs)
    if cuts.enclosed < 0.6:
        return None
    left, sheets, shifts = np.ones(len(cuts.holes), bool), [], []
    is_stray = logs.signs > 0
    for _ in range(_MOST_SHEETS):
        if len(np.unique(cuts.holes[left])) < _LEAST_HOLES:
            break
        members = _grown(cuts.middles, np.flatnonzero(left))
        left[members], is_own = False, np.isin(cuts.of_samples, members)
        holes = len(np.unique(cuts.holes[members]))
        if holes < _LEAST_HOLES or len(members) > _MOST_CUTS * holes:
            continue
        surface = _Surface.through(cuts.middles[members])
        half = np.sqrt(3 * np.mean(surface.misses(logs.points[is_own])[0] ** 2))
        widths = np.abs(cuts.spans[members] @ surface.axes[2])
        # The intercepts of a single fence lie in its own plane, which its holes do not cross.
        is_crossed = widths.sum() > _LEAST_SINE * np.linalg.norm(cuts.spans[members], axis=1).sum()
        if is_crossed and 0 < 2 * half < _THICKEST * np.ptp(surface.plan[:, 1]):
            thinness = -np.log(widths.clip(half / 10))
            thinning = _Smoothed.of(
                surface.plan, thinness - thinness.mean(), surface.height.rows, surface.spacing
            )
            sheets.append(surface.sheet(half, thinning, logs.points))
            shift, owners = np.zeros((4, logs.holes.max() + 1)), cuts.holes[members[thinning.rows]]
            shift[0, owners], shift[2, owners] = surface.height.pulls / half, -thinning.pulls
            shifts.append(shift[:, logs.holes])
            is_stray &= ~is_own
    if not sheets or is_stray.sum() > (1 - _LEAST_SHARE) * np.sum(logs.signs > 0):
        return None
    places = np.stack([each.place(logs.points) for each in sheets], axis=1)
    return Sheets(tuple(sheets), places, places + np.stack(shifts, axis=1), is_stray)


def _intercepts(logs: SignedLogs) -> _Intercepts:
    """Return the runs of the type down each hole. Two are one if their gap is shorter than both together."""
    order, depths = down_holes(logs.points, logs.holes)
    holes, is_in = logs.holes[order], logs.signs[order] > 0
    is_top, is_bottom = np.append(True, np.diff(holes) != 0), np.append(np.diff(holes) != 0, True)
    starts = np.flatnonzero(is_in & (is_top | ~np.roll(is_in, 1)))
    ends = np.flatnonzero(is_in & (is_bottom | ~np.roll(is_in, -1)))
    step = np.median(np.diff(depths)[~is_top[1:]]) if not is_top.all() else 0.0
    lengths = depths[ends] - depths[starts] + step
    is_joined = (holes[starts[1:]] == holes[ends[:-1]]) & (
        depths[starts[1:]] - depths[ends[:-1]] - step < lengths[1:] + lengths[:-1]
    )
    starts, ends = starts[np.append(True, ~is_joined)], ends[np.append(~is_joined, True)]
    of_samples = np.full(len(order), -1)
    of_samples[order[is_in]] = starts.searchsorted(np.flatnonzero(is_in), side="right") - 1
    # A wall lies half way to the next sample.
    points = logs.points[order]
    first = (points[starts] + points[starts - ~is_top[starts]]) / 2
    last = (points[ends] + points[ends + ~is_bottom[ends]]) / 2
    enclosed = 1 - np.mean([is_top[starts], is_bottom[ends]])
    return _Intercepts((first + last) / 2, last - first, holes[starts], of_samples, enclosed)


def _grown(middles: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the `free` intercepts that continue the surface through those that lie closest together."""
    from scipy.spatial import KDTree

    points = middles[free]
    count = min(max(2 * _LEAST_HOLES, len(free) // 3), len(free))
    apart, found = KDTree(points).query(points, min(count, _MOST_KNOTS))
    seeds = members = np.sort(found[apart[:, -1].argmin()])
    for _ in range(4):  # The plane of the three quarters that fit it best.
        centre, axes = _plane(points[members])
        misses = np.abs((points[seeds] - centre) @ axes[2])
        members = np.sort(seeds[np.argsort(misses, kind="stable")[: max(3 * len(seeds) // 4, 5)]])
    for _ in range(12):
        surface = _Surface.through(points[members])
        (misses, deviations), gaps = surface.misses(points), KDTree(points[members]).query(points)[0]
        fits = (np.abs(misses) < 3.5 * deviations + 0.2 * surface.spacing) & (gaps < _LINK * surface.spacing)
        fits[members] = True
        if fits.sum() == len(members):
            break
        members = np.flatnonzero(fits)
    return free[members]


def _plane(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the centre, and the axes as rows from the longest to the normal."""
    centre = points.mean(axis=0)
    return centre, np.linalg.eigh((points - centre).T @ (points - centre))[1].T[::-1]


def _outside(inner: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return about how far the `places` [..., 2] lie outside the convex hull of the `inner` ones."""
    from scipy.spatial import ConvexHull

    edges = ConvexHull(inner, qhull_options="QJ").equations
    return (places @ edges[:, :2].T + edges[:, 2]).max(axis=-1)


def _kernel(first: np.ndarray, second: np.ndarray, length: float) -> np.ndarray:
    """Return Matern's correlation of order 5/2."""
    from scipy.spatial.distance import cdist

    lags = cdist(first, second) * np.sqrt(5) / length
    return (1 + lags + lags**2 / 3) * np.exp(-lags)


@dataclass(frozen=True, eq=False)
class _Smoothed:
    """Values about 0 at places in a plane, kriged as smoothly as best predicts each from the others."""

    rows: np.ndarray  # [knot]: which of the places it is
    knots: np.ndarray  # [knot, 2]
    length: float
    nugget: float
    inverse: np.ndarray  # The inverse of the knots' matrix of correlations.
    duals: np.ndarray  # That inverse, times the knots' values.

    @classmethod
    def of(cls, plan: np.ndarray, values: np.ndarray, rows: np.ndarray, spacing: float) -> "_Smoothed":
        knots, candidates = plan[rows], []
        for length, nugget in product(spacing * np.array([4, 8, 16, 32]), (0.001, 0.01, 0.1, 1.0)):
            inverse = np.linalg.inv(_kernel(knots, knots, length) + nugget * np.eye(len(rows)))
            candidates.append(cls(rows, knots, length, nugget, inverse, inverse @ values[rows]))
        return min(candidates, key=lambda each: np.abs(each.errors).mean())

    @property
    def errors(self) -> np.ndarray:
        """Each knot's value, less its estimate from the others."""
        return self.duals / self.inverse.diagonal()

    @property
    def pulls(self) -> np.ndarray:
        """The amount by which each knot has raised the estimate at its own place."""
        return self.errors - self.nugget * self.duals

    def at(self, plan: np.ndarray) -> np.ndarray:
        return _kernel(plan, self.knots, self.length) @ self.duals

    def deviations(self, plan: np.ndarray) -> np.ndarray:
        """Return how far a new value may lie from its estimate."""
        links, sill = _kernel(plan, self.knots, self.length), np.mean(self.errors * self.duals)
        return np.sqrt(sill * (1 + self.nugget - np.sum(links @ self.inverse * links, axis=1)).clip(0))


@dataclass(frozen=True, eq=False)
class _Surface:
    """A smooth surface through the middles of some intercepts, as a height over their plane."""

    centre: np.ndarray
    axes: np.ndarray
    plan: np.ndarray  # [intercept, 2]: along the first two axes
    spacing: float  # The spacing of the intercepts within the plane.
    height: _Smoothed

    @classmethod
    def through(cls, points: np.ndarray) -> "_Surface":
        from scipy.spatial import KDTree

        centre, axes = _plane(points)
        local, rows = (points - centre) @ axes.T, np.argsort(shape_keys(points))[:_MOST_KNOTS]
        plan = local[:, :2]
        spacing = max(float(np.median(KDTree(plan).query(plan, [3])[0])), 1e-6)
        return cls(centre, axes, plan, spacing, _Smoothed.of(plan, local[:, 2], rows, spacing))

    def misses(self, points: np.ndarray) -> np.ndarray:
        """Return [2, point]: the height over the surface, and the deviation that an intercept has there."""
        runs = np.array_split((points - self.centre) @ self.axes.T, len(points) // 4096 + 1)
        height = self.height
        return np.hstack([[run[:, 2] - height.at(run[:, :2]), height.deviations(run[:, :2])] for run in runs])

    def sheet(self, half: float, thinning: _Smoothed, drilled: np.ndarray) -> LensSheet:
        """Return the maps of a sheet about this surface, which usually has this `half` of a thickness.

        Its outline takes in the barren holes next to it, which are among the `drilled` points.
        """
        plan, border = self.plan, (_RING + _MARGIN + 3) * self.spacing
        low, sides = plan.min(axis=0) - border, np.ptp(plan, axis=0) + 2 * border
        counts = np.minimum(np.ceil(3 * sides / self.spacing), _MOST_STEPS).astype(int)
        steps = sides / counts
        lattice = low + steps * np.moveaxis(np.indices(counts + 1), 0, -1)
        local = (drilled - self.centre) @ self.axes.T
        local = local[_outside(plan, local[:, :2]) < _RING * self.spacing]
        heights = np.hstack(
            [self.height.at(run[:, :2]) for run in np.array_split(local, len(local) // 4096 + 1)]
        )
        pierced = local[np.abs(local[:, 2] - heights) < half, :2]
        outside = _outside(np.vstack([plan, pierced]), lattice) / self.spacing
        return LensSheet(
            self.centre + low @ self.axes[:2],
            self.axes / np.append(steps, half)[:, None],
            np.array([self.height.at(row) for row in lattice]) / half,
            np.square(lattice / (2 * plan.std(axis=0)).clip(self.spacing)).sum(axis=2),
            np.array([thinning.at(row) for row in lattice]),
            (outside - _MARGIN).clip(0) ** 2,
        )
