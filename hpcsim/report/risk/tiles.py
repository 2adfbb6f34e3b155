"""One tile's maps and sums."""

from dataclasses import dataclass
from math import prod

import numpy as np

from hpcsim.analysis.risk.blocks import block_statistics
from hpcsim.analysis.risk.figures import meets
from hpcsim.analysis.risk.sums import add_by_class, add_by_grade, new_sums
from hpcsim.geometry.windows import Window, shape_of, slabs
from hpcsim.model.model import Output
from hpcsim.report.risk.request import Request
from hpcsim.report.risk.weighing import read_window
from hpcsim.results.stored import StoredResult


@dataclass(frozen=True, eq=False)
class TileRisk:
    """Lists are per variable."""

    maps: list[np.ndarray]  # [map, z, y, x], as `block_statistics` orders them
    specification: np.ndarray  # (z, y, x)
    by_grade: list[np.ndarray]
    periods: np.ndarray  # Those that the tile has.
    by_period: list[np.ndarray]
    unweighed: np.ndarray  # Per variable, the values that have no density.


def tile_risk(request: Request, result: StoredResult, tile: Window) -> TileRisk:
    shape, grades = shape_of(tile), request.grades
    codes = request.periods.codes.read(tile).ravel() if request.periods else np.full(prod(shape), -1)
    periods = np.unique(codes[codes >= 0])
    classes = np.where(codes >= 0, np.searchsorted(periods, codes), -1)
    by_grade = [new_sums(request.realizations, len(grade.edges) + 1) for grade in grades]
    by_period = [new_sums(request.realizations, len(periods)) for _ in grades]
    maps: list[list[np.ndarray]] = [[] for _ in grades]
    chances, unweighed, first = np.full(len(codes), np.nan, np.float32), np.zeros(len(grades), np.int64), 0
    for slab in slabs(tile, request.slab):
        tonnes, product = request.weighing.masses(result, slab)
        own = slice(first, first := first + tonnes.shape[1])
        is_met, is_known = np.ones((1, 1), bool), np.zeros(1, bool)
        for number, grade in enumerate(grades):
            values, mass = (
                read_window(result, Output("grade", grade.name), slab),
                product if grade.is_recovered else tonnes,
            )
            maps[number].append(block_statistics(values, grade.cutoffs))
            add_by_grade(values, tonnes, mass, grade.edges, by_grade[number])
            if len(periods):
                add_by_class(values, tonnes, mass, classes[own], by_period[number])
            if isinstance(request.weighing.density, str):
                unweighed[number] += np.count_nonzero(np.isnan(tonnes) & ~np.isnan(values))
            if bounds := request.specification.get(grade.name):
                is_met, is_known = is_met & meets(values, bounds), is_known | ~np.isnan(maps[number][-1][0])
        chances[own] = np.where(is_known, is_met.mean(axis=0), np.nan)
    joined = [np.concatenate(each, axis=1).reshape(-1, *shape) for each in maps]
    return TileRisk(joined, chances.reshape(shape), by_grade, periods, by_period, unweighed)
