"""Realizations of a whole model at scattered points, at the support of its samples and with no grid."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcsim.methods.categories.drawn import RockTypes
from hpcsim.model.back_transform import BackTransform
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.random.deviates import padded


class PointDraws(NamedTuple):
    """The simulated domains and grades at scattered points."""

    codes: np.ndarray  # [point, realization]: the domain or rock type
    grades: dict[str, NDArray[np.float32]]  # [point, realization] per variable, 0 in barren types


def simulate_points(model: Model, points: np.ndarray, domains: np.ndarray) -> PointDraws:
    """Simulate jointly at `points` [n, 3] of the simulated blocks, in the simulated coordinates.

    `domains` are the codes of the points' fixed domains. Simulated rock types are drawn instead.
    """
    count = model.ensemble.realizations
    lanes = padded(np.arange(count))
    if isinstance(model.categories, RockTypes):
        codes = model.categories.draw_at(points, model.ensemble)
    else:
        codes = domains[:, None].repeat(count, axis=1)
    found = {name: np.zeros(codes.shape, np.float32) for name in model.units}
    for grades in model.grades:
        if len(rows := np.flatnonzero((codes == grades.code).any(axis=1))):
            places, which = np.unique(points[rows], axis=0, return_inverse=True)
            is_own = codes[rows] == grades.code
            for name, values in zip(grades.variables, _grades_at(model, grades, places, lanes), strict=True):
                found[name][rows] = np.where(is_own, values[which.ravel(), :count], found[name][rows])
    return PointDraws(codes, found)


def _grades_at(model: Model, grades: GradeModel, points: np.ndarray, lanes: np.ndarray) -> np.ndarray:
    """Return one grade model's values [variable, point, lane] at distinct points."""
    grid, fields = model.coordinates.grid, dict[int, np.ndarray]()
    for chosen, problem in model.problems(grades):
        fields.update(zip(chosen, model.method.draw_at(problem, grid, points, lanes), strict=True))
    back, levels = BackTransform(grades, grid, model.ensemble), grades.transform.levels(points)
    values = np.array(back([fields[each] for each in sorted(fields)], lanes, levels, grid.block_of(points)))
    back.finish(values)
    return values
