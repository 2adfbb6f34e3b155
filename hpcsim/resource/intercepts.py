"""The holes' intercepts of ore, their true thicknesses, and the plane of the orebody."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.resource.composites import Composites
from hpcsim.resource.holes import down_holes

_BRIDGED = 2  # An intercept goes on across this many composites below the cutoff, or without an assay.
_NEIGHBOURS = 12  # The holes whose intercepts give the local plane.
_WIDE, _FLAT = 0.2, 0.5  # Those show a plane if it is this wide for its length, and this thin for its width.


class Plane(NamedTuple):
    """The plane of an orebody, as unit vectors along its strike, up its dip and at right angles to it."""

    axes: np.ndarray  # Rows: along the strike, up the dip, and the upward normal.

    @classmethod
    def across(cls, normal: np.ndarray) -> "Plane":
        """Return the plane with this `normal`. One that is nearly level is taken as level, with north up."""
        normal = normal if normal[2] >= 0 else -normal
        if normal[2] > np.cos(np.radians(10)):
            return cls(np.eye(3))
        strike = np.cross([0, 0, 1], normal) / np.hypot(*normal[:2])
        return cls(np.array([strike, np.cross(normal, strike), normal]))

    @property
    def dip(self) -> float:
        """The plane's dip below the horizontal, in degrees."""
        return float(np.degrees(np.arccos(self.axes[2, 2].clip(max=1))))

    @property
    def dip_direction(self) -> float:
        """The azimuth towards which the plane dips, in degrees."""
        return float(np.degrees(np.arctan2(*self.axes[2, :2])) % 360)


class HoleTotals(NamedTuple):
    """The sums of each hole's intercepts, as a long section shows them."""

    middles: np.ndarray
    thicknesses: np.ndarray
    accumulations: np.ndarray


@dataclass(frozen=True, eq=False)
class Intercepts:
    """The runs of each hole's composites that reach a cutoff. Arrays are by intercept."""

    holes: np.ndarray
    middles: np.ndarray  # [intercept, 3]
    lengths: np.ndarray  # Down the hole.
    thicknesses: np.ndarray  # Across the orebody, or NaN where the hole's direction is not known.
    grades: dict[str, np.ndarray]
    misses: np.ndarray  # [hole, 3]: the middle of each hole that has no intercept
    plane: Plane

    @classmethod
    def of(cls, samples: Composites, primary: str, cutoff: float) -> "Intercepts":
        """Return the intercepts of the named holes, at this `cutoff` of the `primary` variable."""
        named = np.flatnonzero(samples.holes != "")
        names, numbers = np.unique(samples.holes[named].astype(str), return_inverse=True)
        courses = [
            (named[rows], way) for rows, way in down_holes(samples.points[named], numbers) if len(rows)
        ]
        steps = [np.linalg.norm(np.diff(samples.points[rows], axis=0), axis=1) for rows, _ in courses]
        usual = float(np.median(every)) if len(every := np.concatenate([np.zeros(0), *steps])) else np.nan
        is_ore = samples.values[primary] >= np.float32(cutoff)
        runs = [
            (name, own, way)
            for name, (rows, way) in zip(names.tolist(), courses, strict=True)
            for own in _runs(samples.points, rows, is_ore, usual)
        ]
        middles = np.reshape([samples.points[rows[[0, -1]]].mean(axis=0) for _, rows, _ in runs], (-1, 3))
        courses_in_ore = np.reshape(
            [_course(samples.points[rows], way, usual) for _, rows, way in runs], (-1, 5)
        )
        lengths, steps_in_ore, directions = courses_in_ore[:, 0], courses_in_ore[:, 1], courses_in_ore[:, 2:]
        grades = {}
        for name in samples.values.variables:
            sums = np.reshape([_sums(samples, name, rows) for _, rows, _ in runs], (-1, 2))
            # Core that has no composite is barren, or was not thought worth an assay, and counts as 0.
            assayed = np.minimum(np.array([len(rows) for _, rows, _ in runs]) * steps_in_ore / lengths, 1)
            with np.errstate(invalid="ignore"):
                grades[name] = sums[:, 0] / sums[:, 1] * np.nan_to_num(assayed, nan=1)
        holes = np.array([name for name, _, _ in runs], object)
        normals, plane = _normals(middles, holes, np.nan_to_num(abs(lengths * grades[primary])) + 1e-30)
        thicknesses = np.where(
            directions.any(axis=1), lengths * abs((directions * normals).sum(axis=1)), np.nan
        )
        barren = [rows for rows, _ in courses if not is_ore[rows].any()]
        # A hole that stays in barren rock has no composite with a grade, and has missed the ore too.
        logged = np.flatnonzero(~np.isin(samples.all_holes.astype(str), ["", *names]))
        numbers = np.unique(samples.all_holes[logged].astype(str), return_inverse=True)[1]
        barren += [logged[rows] for rows, _ in down_holes(samples.points[logged], numbers)]
        misses = np.reshape([samples.points[rows[len(rows) // 2]] for rows in barren], (-1, 3))
        return cls(holes, middles, lengths, thicknesses, grades, misses, plane)

    def accumulations(self, name: str) -> np.ndarray:
        """Return each intercept's true thickness times its grade."""
        return self.thicknesses * self.grades[name]

    def by_hole(self, name: str) -> HoleTotals:
        """Return the totals of a variable in the holes whose true thicknesses are known."""
        is_known = self.thicknesses > 0
        holes, own = (
            np.unique(self.holes[is_known].astype(str), return_inverse=True)[1],
            self.thicknesses[is_known],
        )
        thicknesses = np.bincount(holes, own)
        middles = np.transpose(
            [np.bincount(holes, own * each) / thicknesses for each in self.middles[is_known].T]
        )
        return HoleTotals(middles, thicknesses, np.bincount(holes, self.accumulations(name)[is_known]))


def _runs(points: np.ndarray, rows: np.ndarray, is_ore: np.ndarray, step: float) -> Iterator[np.ndarray]:
    """Yield the `rows` of each intercept of a hole, from its first composite of ore to its last."""
    ore = np.flatnonzero(is_ore[rows])
    gaps = np.linalg.norm(np.diff(points[rows[ore]], axis=0), axis=1)
    for own in np.split(ore, np.flatnonzero(gaps > (_BRIDGED + 1.5) * step) + 1) if len(ore) else ():
        yield rows[own[0] : own[-1] + 1]


def _course(points: np.ndarray, direction: np.ndarray, usual: float) -> list[float]:
    """Return an intercept's length, that of its composites, and the hole's direction within it."""
    if len(points) < 2:
        return [usual, usual, *direction]
    span, steps = points[-1] - points[0], np.linalg.norm(np.diff(points, axis=0), axis=1)
    step = min(float(np.median(steps)), 1.5 * usual)
    return [steps.sum() + step, step, *span / np.linalg.norm(span)]


def _sums(samples: Composites, name: str, rows: np.ndarray) -> tuple[float, float]:
    """Return the metal and the mass of these samples. Each weighs 1, or what it has of a product."""
    values = samples.values[name][rows]
    if mass := samples.values.variables[name].mass:
        masses = np.where(np.isnan(values), 0, samples.values[mass][rows])
        return float(np.nansum(values * masses, dtype=float)), float(np.nansum(masses, dtype=float))
    return float(np.nansum(values, dtype=float)), int(np.count_nonzero(~np.isnan(values)))


def _normals(middles: np.ndarray, holes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, Plane]:
    """Return the orebody's normal at each intercept, and its plane as a whole.

    The normal is that of a plane through the richest intercepts of the nearest holes. Where those show no
    plane, it is that of the whole.
    """
    from scipy.spatial import KDTree

    order = np.argsort(-weights, kind="stable")
    main = middles[order[np.unique(holes[order].astype(str), return_index=True)[1]]]
    if len(main) < 3:
        return np.tile([0.0, 0.0, 1.0], (len(middles), 1)), Plane(np.eye(3))
    near = main[KDTree(main).query(middles, min(_NEIGHBOURS, len(main)))[1]]
    offsets = near - near.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(np.einsum("nki,nkj->nij", offsets, offsets))
    (thin, wide, long), normals = np.sqrt(variances.clip(0)).T, axes[:, :, 0]
    is_plane = (wide > _WIDE * long) & (thin < _FLAT * wide)
    if is_plane.any():
        whole = np.linalg.eigh((normals.T * weights * is_plane) @ normals)[1][:, -1]
    else:
        whole = np.linalg.eigh(np.cov(main.T))[1][:, 0]
    return np.where(is_plane[:, None], normals, whole), Plane.across(whole)
