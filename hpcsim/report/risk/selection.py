"""The passes of a statement, which select the ore among mining units and sum it.

Windows hold whole units, and do not depend on the memory. Realizations take turns within a window.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.risk.classification import CLASSES
from hpcsim.analysis.risk.figures import Grade, schedule_risk
from hpcsim.analysis.risk.results import chance_near_mean
from hpcsim.analysis.risk.statement import ALL, Evidence, Mining, Statement, discounted, statement_lines
from hpcsim.analysis.risk.sums import add_by_class, add_pieces, inventory, new_sums
from hpcsim.geometry.fields import Window, shape_of
from hpcsim.job.schema import Job
from hpcsim.model.model import Output
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.report.risk.ground import Pieces
from hpcsim.report.risk.panels import blocks_of, owners, panel_groups, read_in_parts
from hpcsim.report.risk.request import Request
from hpcsim.report.risk.rock_shares import graded_shares
from hpcsim.report.risk.summary import DESTINATION, PROFIT, SummaryWriter
from hpcsim.report.risk.terms import MOST_VOLUMES, Size, Terms, lengths_of
from hpcsim.report.risk.variables import Values, read_window
from hpcsim.results.stored import StoredResult


class _Units:
    """Some realizations of a window, in which each block has the grades of its mining unit."""

    def __init__(self, request: Request, terms: Terms, result: StoredResult, window: Window, rows: slice):
        self.result, self.window, self.rows = result, window, rows
        self.tonnes, self.product = request.weighing.masses(result, window, rows)
        units = owners(window, terms.unit) if prod(terms.unit) > 1 else None
        masses = {each.name: self.mass(each) for each in request.grades}
        self._values = Values(
            request.weighing.variables, partial(_averaged, result, window, rows, masses, units)
        )
        primary = self.values(terms.primary)
        self.levels = np.zeros(primary.shape, np.uint8)
        for cutoff in terms.primary.thresholds:
            self.levels += primary >= cutoff

    def mass(self, grade: Grade) -> np.ndarray:
        return self.product if grade.is_recovered else self.tonnes

    def values(self, grade: Grade) -> np.ndarray:
        return self._values.checked(grade.name, self.result.grid, self.window)

    def add(self, grades: list[Grade], pieces: Pieces, sums: np.ndarray) -> None:
        """To `sums` [variable, realization, cell, level, 3], where the pieces' codes are cells."""
        places, cells, shares = pieces.places, pieces.codes * sums.shape[3], np.atleast_2d(pieces.shares)
        for grade, own in zip(grades, sums.reshape(*sums.shape[:2], -1, 3), strict=True):
            add_pieces(
                self.values(grade),
                self.tonnes,
                self.mass(grade),
                self.levels,
                places,
                cells,
                shares,
                own[self.rows],
            )


def _averaged(
    result: StoredResult,
    window: Window,
    rows: slice,
    masses: dict[str, np.ndarray],
    units: np.ndarray | None,
    name: str,
) -> np.ndarray:
    values = read_window(result, Output("grade", name), window, rows)
    if units is None:
        return values
    add_by_class(values, masses[name], masses[name], units, sums := new_sums(len(values), units[-1] + 1))
    with np.errstate(invalid="ignore"):
        means = (sums[..., 2] / sums[..., 1]).astype(np.float32)
    return np.where(np.isnan(values), values, means.take(units, axis=1))


def _turns(request: Request, terms: Terms, result: StoredResult, window: Window) -> Iterator[_Units]:
    step = max(
        int(request.working // (prod(shape_of(window)) * 2 * terms.bytes_per_value)), 1
    )  # Two overlap.
    for start in range(0, request.realizations, step):
        yield _Units(request, terms, result, window, slice(start, min(start + step, request.realizations)))


def _windows(request: Request, size: Size, most: int) -> list[Window]:
    windows = (blocks_of(group, size, request.grid) for group in panel_groups(request.grid, size, most))
    return [each for each in windows if request.weighing.domains.active.read(each).any()]


class _Sums(NamedTuple):
    """[variable, realization, cell, level, 3], for only the `cells` that a window has."""

    cells: np.ndarray
    sums: np.ndarray

    @classmethod
    def of(cls, request: Request, terms: Terms, cells: np.ndarray) -> "_Sums":
        return cls(cells, np.zeros((len(request.grades), request.realizations, len(cells), terms.levels, 3)))

    def add(self, grades: list[Grade], units: _Units, pieces: Pieces) -> None:
        if len(pieces.places):
            units.add(grades, pieces._replace(codes=self.cells.searchsorted(pieces.codes)), self.sums)


@dataclass(frozen=True, eq=False)
class _Found:
    statement: _Sums
    periods: _Sums
    maps: dict[str, np.ndarray]


def _select(request: Request, terms: Terms, result: StoredResult, window: Window) -> _Found:
    weighing, graded, grades = request.weighing, [*terms.domains], request.grades
    densities = weighing.density if isinstance(weighing.density, np.ndarray) else np.ones(max(graded) + 1)
    places, codes, shares = terms.ground.pieces(window)
    zones, domains = np.divmod(codes, terms.ground.domains)
    if not weighing.has_geology:
        shares = shares * densities[domains]
    shares = shares / np.bincount(places, shares)[places]  # Now of the block's tonnes.
    classes = terms.classes.codes.read(window).ravel()[places] if terms.classes else 0
    cells = np.ravel_multi_index((zones, np.searchsorted(graded, domains), classes), terms.shape)
    steps = terms.shape[2] * np.arange(
        len(graded) if weighing.has_geology else 1
    )  # To each rock type's cells.
    statement = _Sums.of(request, terms, np.unique(np.unique(cells)[:, None] + steps))
    mined = _periods(request, window)
    periods, profit = _Sums.of(request, terms, np.unique(mined.codes)), np.zeros(prod(shape_of(window)))
    for units in _turns(request, terms, result, window):
        periods.add(grades, units, mined)
        if weighing.has_geology:
            masses = graded_shares(result, window, units.rows, graded)
            masses *= densities[graded, None, None]
            masses /= np.maximum(sum(masses), 1e-300)
            for step, own in zip(steps, masses, strict=True):
                statement.add(grades, units, Pieces(places, cells + step, own.take(places, axis=1) * shares))
        else:
            statement.add(grades, units, Pieces(places, cells, shares))
        if value := terms.value:
            grade = next(each for each in grades if each.name == value.variable)
            for row in np.nan_to_num(units.mass(grade) * units.values(grade) - value.cost * units.tonnes):
                profit += row
    maps = {}
    if terms.value:
        is_left, own = np.bincount(places, minlength=len(profit)) > 0, owners(window, terms.unit)
        maps[PROFIT] = np.where(is_left, profit / request.realizations, np.nan)
        maps[DESTINATION] = np.where(is_left, np.bincount(own, profit)[own] > 0, -1)
    return _Found(statement, periods, maps)


def _periods(request: Request, window: Window) -> Pieces:
    layers, parts = request.periods[:2] if request.periods else ([], [])
    codes = np.array([each.read(window) for each in layers], np.int64).ravel()
    shares = np.array([each.read(window) for each in parts]).ravel() if parts else np.ones(len(codes))
    return Pieces(np.flatnonzero(codes >= 0) % prod(shape_of(window)), codes[codes >= 0], shares[codes >= 0])


def _weigh_volumes(
    request: Request, terms: Terms, result: StoredResult, size: Size, window: Window
) -> np.ndarray:
    """[class, cutoff, 5]: the class's mean ore, and that times each volume's ore and its three chances."""
    assert terms.classes is not None
    classes, volumes = terms.classes.codes.read(window).ravel(), owners(window, size)
    places, shape = np.flatnonzero(classes >= 0), (volumes[-1] + 1, len(CLASSES))
    pieces = Pieces(places, volumes[places] * len(CLASSES) + classes[places], np.ones(len(places)))
    sums = np.zeros((1, request.realizations, prod(shape), terms.levels, 3))
    for units in _turns(request, terms, result, window):
        units.add([terms.primary], pieces, sums)
    sums, found = sums.reshape(request.realizations, *shape, terms.levels, 3), []
    for level in range(1, terms.levels):
        own = sums[..., level:, :].sum(axis=3)
        ore, weights = inventory(own.sum(axis=2), False), own[..., 0].mean(axis=0)
        facts = [
            np.ones(shape[0]),
            ore.tonnes.mean(axis=1),
            *map(chance_near_mean, (ore.tonnes, ore.grade, ore.metal)),
        ]
        found.append((weights[:, :, None] * np.nan_to_num(facts).T[:, None]).sum(axis=0))
    return np.stack(found, axis=1)


def measure_statement(
    request: Request, job: Job, result: StoredResult, world: Team, writer: SummaryWriter | None
) -> Statement | None:
    """Collective. Rank 0 has the `writer`, adds the windows' sums in their order, and gets it."""
    if not (terms := request.terms):
        return None
    read_in_parts(result)
    grades, grid, counts = request.grades, request.grid, (prod(terms.shape), terms.periods)
    totals, periods = (_Sums.of(request, terms, np.arange(n * world.leads)).sums for n in counts)
    for window, found in in_turn(
        world, _windows(request, terms.unit, grid.blocks), partial(_select, request, terms, result)
    ):
        assert writer is not None
        totals[:, :, found.statement.cells] += found.statement.sums
        periods[:, :, found.periods.cells] += found.periods.sums
        for name, values in found.maps.items():
            writer.write(name, window, values.reshape(shape_of(window)))
    evidence = []
    for name, size in terms.classes.volumes.items() if terms.classes else ():
        sums, work = (
            np.zeros((len(CLASSES), terms.levels - 1, 5)),
            partial(_weigh_volumes, request, terms, result, size),
        )
        for _, own in in_turn(world, _windows(request, size, MOST_VOLUMES), work):
            sums += own
        with np.errstate(invalid="ignore"):
            means = sums[..., 1:] / sums[..., :1]
        evidence.append(Evidence(name, lengths_of(size, grid), means[..., 0], means[..., 1:]))
    if not world.leads:
        return None
    totals, domains = totals.reshape(*totals.shape[:2], *terms.shape, -1, 3), [*terms.domains.values()]
    lines = [*statement_lines(totals, grades, terms.zones, [] if domains == [ALL] else domains)]
    mining = (
        [_mining(request, terms, job, periods, level) for level in range(1, terms.levels)]
        if terms.periods
        else []
    )
    widest = terms.classes.widest if terms.classes else {}
    return Statement(terms.primary, grades, terms.metal_units, lines, widest, evidence, mining)


def _mining(request: Request, terms: Terms, job: Job, sums: np.ndarray, level: int) -> Mining:
    assert request.periods and job.report.schedule
    ore = {
        grade.name: inventory(own[:, :, level:].sum(axis=2), grade.is_recovered)
        for grade, own in zip(request.grades, sums, strict=True)
    }
    schedule = schedule_risk(
        job.report.schedule.file.name, tuple(request.periods.names), ore, request.specification
    )
    waste = sums[[*ore].index(terms.primary.name), :, :, :level, 0].sum(axis=2).T
    if not (value := terms.value):
        return Mining(schedule, waste, None, None)
    tonnes = ore[terms.primary.name].tonnes
    cash = ore[value.variable].metal - value.cost * tonnes - value.mining_cost * (tonnes + waste)
    return Mining(schedule, waste, cash, discounted(cash, value.discount_rate, value.periods_per_year))
