"""The passes over a result: tile by tile for its maps and sums, and then panel by panel."""

from functools import partial
from math import prod

import numpy as np

from hpcsim.analysis.risk.figures import meets, schedule_risk, variable_risk
from hpcsim.analysis.risk.results import Panels, Risk, chance_near_mean
from hpcsim.analysis.risk.sums import (
    add_by_class,
    add_by_grade,
    block_statistics,
    inventory,
    means_above,
    new_sums,
)
from hpcsim.geometry.windows import Window, shape_of, slabs
from hpcsim.job.schema import Job
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.report.risk.estimate import estimate
from hpcsim.report.risk.panels import blocks_of, panel_counts, panel_groups, read_in_parts
from hpcsim.report.risk.request import Request
from hpcsim.report.risk.rock_shares import mean_shares
from hpcsim.report.risk.summary import SummaryWriter, TileRisk, write_maps
from hpcsim.report.risk.variables import Values
from hpcsim.results.stored import StoredResult


def tile_risk(request: Request, result: StoredResult, tile: Window) -> TileRisk:
    shape, grades = shape_of(tile), request.grades
    layers, parts = request.periods[:2] if request.periods else ([], [])
    codes = np.array([each.read(tile) for each in layers], np.int64).reshape(-1, prod(shape))
    shares = [each.read(tile).ravel() for each in parts]
    periods = np.unique(codes[codes >= 0])
    classes = np.where(codes >= 0, np.searchsorted(periods, codes), -1)
    by_grade = [new_sums(request.realizations, len(grade.edges) + 1) for grade in grades]
    by_period = [new_sums(request.realizations, len(periods)) for _ in grades]
    maps: list[list[np.ndarray]] = [[] for _ in grades]
    chances, unweighed, first = np.full(prod(shape), np.nan, np.float32), np.zeros(len(grades), np.int64), 0
    masses = np.zeros((2, 1, prod(shape)))  # The mean tonnes and product tonnes.
    for slab in slabs(tile, request.slab) if grades else ():
        tonnes, product = request.weighing.masses(result, slab)
        own = slice(first, first := first + tonnes.shape[1])
        masses[:, 0, own] = [np.nan_to_num(each).mean(axis=0) for each in (tonnes, product)]
        is_met, is_known = np.ones((1, 1), bool), np.zeros(1, bool)
        for number, grade in enumerate(grades):
            values, mass = (
                request.weighing.variables.read(result, grade.name, slab),
                product if grade.is_recovered else tonnes,
            )
            maps[number].append(
                np.vstack([block_statistics(values, grade.cutoffs), means_above(values, grade.thresholds)])
            )
            add_by_grade(values, tonnes, mass, grade.edges, by_grade[number])
            for layer, each in enumerate(classes if len(periods) else ()):
                mined = (tonnes * shares[layer][own], mass * shares[layer][own]) if shares else (tonnes, mass)
                add_by_class(values, *mined, each[own], by_period[number])
            if isinstance(request.weighing.density, str):
                unweighed[number] += np.count_nonzero(np.isnan(tonnes) & ~np.isnan(values))
            if bounds := request.specification.get(grade.name):
                is_met, is_known = is_met & meets(values, bounds), is_known | ~np.isnan(maps[number][-1][0])
        chances[own] = np.where(is_known, is_met.mean(axis=0), np.nan)
    joined = [np.concatenate(each, axis=1).reshape(-1, *shape) for each in maps]
    weights = np.hstack([request.weighing.maps(result, slab) for slab in slabs(tile, request.slab)])
    rocks = None
    if request.weighing.has_geology:
        rocks = np.hstack([mean_shares(result, slab) for slab in slabs(tile, request.slab)]).reshape(
            -1, *shape
        )
    kriged = Values(
        request.weighing.variables,
        estimate(request.estimators, request.weighing.domains, tile, rocks).__getitem__,
    )
    estimates, by_estimate = {name: kriged[name] for name in request.estimated}, _kriged_sums(request)
    for grade, sums in zip(grades, by_estimate, strict=True):
        if grade.name in estimates:
            add_by_grade(
                estimates[grade.name][None],
                masses[0],
                masses[int(grade.is_recovered)],
                grade.thresholds,
                sums,
            )
    return TileRisk(
        joined,
        {name: each.reshape(shape) for name, each in estimates.items()},
        by_estimate,
        weights.reshape(-1, *shape),
        rocks,
        chances.reshape(shape),
        by_grade,
        periods,
        by_period,
        unweighed,
    )


def _kriged_sums(request: Request) -> list[np.ndarray]:
    return [new_sums(1, len(grade.cutoffs) + 1) for grade in request.grades]


def measure_risk(
    request: Request, job: Job, result: StoredResult, world: Team, writer: SummaryWriter | None
) -> Risk | None:
    """Collective. Rank 0 has the `writer`, and gets the figures. It adds the tiles' sums in their order."""
    grades, names = request.grades, request.periods.names if request.periods else []
    by_grade = [new_sums(request.realizations, len(grade.edges) + 1) for grade in grades]
    by_period = [new_sums(request.realizations, len(names)) for _ in grades]
    unweighed, by_estimate = np.zeros(len(grades), np.int64), _kriged_sums(request)
    for tile, found in in_turn(world, request.tiles, partial(tile_risk, request, result)):
        assert writer is not None
        write_maps(writer, request, tile, found)
        unweighed += found.unweighed
        for number in range(len(grades)):
            by_grade[number] += found.by_grade[number]
            by_estimate[number] += found.by_estimate[number]
            by_period[number][:, found.periods] += found.by_period[number]
    panels = classify_panels(request, result, request.panel, world) if request.panel else [None] * len(grades)
    if not world.leads:
        return None
    notes = request.notes + [
        f"{count / request.realizations:,.4g} blocks per realization have {grade.name} but no density, "
        "and count for no tonnes."
        for grade, count in zip(grades, unweighed, strict=True)
        if count
    ]
    schedule = None
    if section := job.report.schedule:
        own = {g.name: inventory(sums, g.is_recovered) for g, sums in zip(grades, by_period, strict=True)}
        schedule = schedule_risk(section.file.name, tuple(names), own, request.specification)
    variables = [variable_risk(*each) for each in zip(grades, by_grade, panels, by_estimate, strict=True)]
    return Risk(request.realizations, variables, schedule, request.weighing.unit, notes)


def classify_panels(
    request: Request, result: StoredResult, size: tuple[int, ...], world: Team
) -> list[Panels]:
    """Collective. Per variable on rank 0, for panels of `size` blocks along z, y and x."""
    counts = panel_counts(request.grid.shape[::-1], size)
    most = max(request.slab // (4 * len(request.grades)), 1)  # The sums take no more room than a slab.
    groups = panel_groups(request.grid, size, most)
    read_in_parts(result)
    maps = np.zeros((len(request.grades) if world.leads else 0, 3, *counts))
    for group, figures in in_turn(world, groups, partial(_classify, request, result, size)):
        maps[..., group[0], group[1], group[2]] = figures
    return [Panels((size[2], size[1], size[0]), *each) for each in maps]


def _classify(request: Request, result: StoredResult, size: tuple[int, ...], group: Window) -> np.ndarray:
    """The mean tonnes and the two chances [variable, 3, z, y, x] of a window of panels."""
    window, shape = blocks_of(group, size, request.grid), shape_of(group)
    sums = [new_sums(request.realizations, prod(shape)) for _ in request.grades]
    for slab in slabs(window, max(request.slab // 2, 1)):
        if not request.weighing.domains.active.read(slab).any():
            continue
        steps = [np.arange(s.start, s.stop) // n - g.start for s, n, g in zip(slab, size, group, strict=True)]
        classes = np.ravel_multi_index(np.ix_(*steps), shape).ravel()
        tonnes, product = request.weighing.masses(result, slab)
        for grade, own in zip(request.grades, sums, strict=True):
            mass = product if grade.is_recovered else tonnes
            add_by_class(
                request.weighing.variables.read(result, grade.name, slab), tonnes, mass, classes, own
            )
    figures = []
    for own in sums:
        found = inventory(own, False)
        tonnes = found.tonnes.mean(axis=1)
        metal = np.where(tonnes > 0, chance_near_mean(found.metal), np.nan)
        figures.append([tonnes, chance_near_mean(found.grade), metal])
    return np.reshape(figures, (len(sums), 3, *shape))
