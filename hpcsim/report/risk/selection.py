"""The pass of a statement, which selects the ore among mining units and sums it.

Windows hold whole units, and do not depend on the memory. Realizations take turns within a window.
"""

from collections.abc import Iterator
from functools import partial
from math import prod

import numpy as np

from hpcsim.analysis.risk.classification import CLASSES, COUNTED
from hpcsim.analysis.risk.figures import Grade, schedule_risk
from hpcsim.analysis.risk.results import CONFIDENCE, Inventory
from hpcsim.analysis.risk.statement import (
    ALL,
    Evidence,
    Mining,
    Money,
    Statement,
    class_evidence,
    statement_lines,
)
from hpcsim.analysis.risk.sums import add_by_class, add_pieces, inventory, new_sums
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.windows import Window, shape_of
from hpcsim.job.schema import Job
from hpcsim.model.model import Output
from hpcsim.parallel.layout import in_turn
from hpcsim.parallel.team import Team
from hpcsim.report.risk.ground import Pieces
from hpcsim.report.risk.panels import blocks_of, owners, panel_groups, read_in_parts
from hpcsim.report.risk.request import Request
from hpcsim.report.risk.rock_shares import graded_shares
from hpcsim.report.risk.summary import DESTINATION, PROFIT, UNCOUNTED_PROFIT, SummaryWriter
from hpcsim.report.risk.terms import Terms
from hpcsim.report.risk.variables import Values, read_window
from hpcsim.report.risk.weighing import warn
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


class _Sums:
    """[variable, realization, cell, level, 3], for only the `cells` that a window has."""

    def __init__(self, request: Request, terms: Terms, cells: np.ndarray, grades: list[Grade] | None = None):
        self.cells, self.grades = np.unique(cells), grades or request.grades
        self.sums = np.zeros((len(self.grades), request.realizations, len(self.cells), terms.levels, 3))

    def add(self, units: _Units, pieces: Pieces) -> None:
        """The pieces' codes are cells, and their shares are of the block's tonnes."""
        cells, shares = (
            self.cells.searchsorted(pieces.codes) * self.sums.shape[3],
            np.atleast_2d(pieces.shares),
        )
        for grade, own in zip(self.grades, self.sums[:, units.rows], strict=True):
            masses, sums = (units.tonnes, units.mass(grade)), own.reshape(len(own), own[0].size // 3, 3)
            add_pieces(units.values(grade), *masses, units.levels, pieces.places, cells, shares, sums)


def _select(
    request: Request, terms: Terms, result: StoredResult, window: Window
) -> tuple[list[_Sums], dict[str, np.ndarray]]:
    weighing, graded, grades = request.weighing, [*terms.domains], request.grades
    densities = weighing.density if isinstance(weighing.density, np.ndarray) else np.ones(max(graded) + 1)
    places, codes, shares = terms.ground.pieces(window)
    zones, domains = np.divmod(codes, terms.ground.domains)
    if not weighing.has_geology:
        shares = shares * densities[domains]
    shares = shares / np.bincount(places, shares)[places]  # Now of the block's tonnes.
    size = prod(shape_of(window))
    classes = terms.classes.codes.read(window).ravel().clip(0) if terms.classes else np.zeros(size, np.int8)
    cells = np.ravel_multi_index((zones, np.searchsorted(graded, domains), classes[places]), terms.shape)
    steps = terms.shape[2] * np.arange(
        len(graded) if weighing.has_geology else 1
    )  # To each rock type's cells.
    statement = _Sums(request, terms, np.unique(cells)[:, None] + steps)
    periods = _pieces(window, *(request.periods[:2] if request.periods else ([], [])))
    listed = [periods._replace(codes=periods.codes * terms.shape[2] + classes[periods.places])]
    listed += [_pieces(window, [each.codes], []) for each in terms.volumes]
    others, profit = _other_sums(request, terms, [each.codes for each in listed]), np.zeros(size)
    for units in _turns(request, terms, result, window):
        for sums, pieces in zip(others, listed, strict=True):
            sums.add(units, pieces)
        if weighing.has_geology:
            masses = graded_shares(result, window, units.rows, graded)
            masses *= densities[graded, None, None]
            masses /= np.maximum(sum(masses), 1e-300)
            for step, own in zip(steps, masses, strict=True):
                statement.add(units, Pieces(places, cells + step, own.take(places, axis=1) * shares))
        else:
            statement.add(units, Pieces(places, cells, shares))
        if value := terms.value:
            grade = next(each for each in grades if each.name == value.variable)
            for row in np.nan_to_num(units.mass(grade) * units.values(grade) - value.cost * units.tonnes):
                profit += row
    maps = {}
    if terms.value:
        is_left, own = np.bincount(places, minlength=len(profit)) > 0, owners(window, terms.unit)
        expected = np.where(is_left, profit / request.realizations, np.nan)
        maps[PROFIT] = np.where(classes < COUNTED, expected, np.nan)
        if terms.classes:
            maps[UNCOUNTED_PROFIT] = np.where(classes < COUNTED, np.nan, expected)
        maps[DESTINATION] = np.where(is_left, np.bincount(own, profit)[own] > 0, -1)
    return [statement, *others], maps


def _other_sums(request: Request, terms: Terms, cells: list[np.ndarray]) -> list[_Sums]:
    """For the classes of each period, and then for each size of production volume."""
    return [
        _Sums(request, terms, cells[0]),
        *(_Sums(request, terms, each, [terms.primary]) for each in cells[1:]),
    ]


def _pieces(window: Window, layers: list[BlockField], parts: list[BlockField]) -> Pieces:
    codes = np.array([each.read(window) for each in layers], np.int64).ravel()
    shares = np.array([each.read(window) for each in parts]).ravel() if parts else np.ones(len(codes))
    return Pieces(np.flatnonzero(codes >= 0) % prod(shape_of(window)), codes[codes >= 0], shares[codes >= 0])


def measure_statement(
    request: Request,
    job: Job,
    result: StoredResult,
    world: Team,
    writer: SummaryWriter | None,
    notes: list[str],
) -> Statement | None:
    """Collective. Rank 0 has the `writer`, adds the windows' sums in their order, and gets it."""
    if not (terms := request.terms):
        return None
    read_in_parts(result)
    grades, grid, active = request.grades, request.grid, request.weighing.domains.active
    counts = [prod(terms.shape), terms.periods * terms.shape[2]]
    counts += [len(each.classes) for each in terms.volumes]
    cells = [np.arange(count if world.leads else 0) for count in counts]
    sums = [_Sums(request, terms, cells[0]), *_other_sums(request, terms, cells[1:])]
    windows = (blocks_of(group, terms.unit, grid) for group in panel_groups(grid, terms.unit, grid.blocks))
    windows = (each for each in windows if active.read(each).any())
    for window, (found, maps) in in_turn(world, windows, partial(_select, request, terms, result)):
        assert writer is not None
        for total, own in zip(sums, found, strict=True):
            total.sums[:, :, own.cells] += own.sums
        for name, values in maps.items():
            writer.write(name, window, values.reshape(shape_of(window)))
    if not world.leads:
        return None
    totals, periods, *volumes = (each.sums for each in sums)
    evidence = [
        class_evidence(each.name, each.lengths, each.classes, own[0])
        for each, own in zip(terms.volumes, volumes, strict=True)
    ]
    totals, domains = totals.reshape(*totals.shape[:2], *terms.shape, -1, 3), [*terms.domains.values()]
    lines = [*statement_lines(totals, grades, terms.zones, [] if domains == [ALL] else domains)]
    periods = periods.reshape(*periods.shape[:2], terms.periods, terms.shape[2], terms.levels, 3)
    mining = (
        [_mining(request, terms, job, periods, level) for level in range(1, terms.levels)]
        if terms.periods
        else []
    )
    tonnes = totals[..., 0].reshape(len(grades), -1).sum(axis=1)
    for grade, lacking in zip(grades, 1 - tonnes / max(tonnes.max(), 1e-300), strict=True):
        if lacking > 1e-9:
            outcome = "is never ore" if grade.name == terms.primary.name else "is in none of its figures"
            warn(f"{lacking:.2%} of the tonnage has no {grade.name}, and {outcome}.", notes)
    if job.report.classification and job.report.classification.volumes:
        _warn_of_weak_classes(evidence, notes)
    widest = terms.classes.widest if terms.classes else {}
    return Statement(terms.primary, grades, terms.metal_units, lines, widest, evidence, mining)


def _warn_of_weak_classes(evidence: list[Evidence], notes: list[str]) -> None:
    """Measured is judged on the smallest volume and Indicated on the next, at the lowest cutoff."""
    for code, own in enumerate(sorted(evidence, key=lambda each: prod(each.lengths))[:2]):
        if (chance := own.chances[code, 0, 2]) < CONFIDENCE - 0.005:
            warn(
                f"{CLASSES[code].capitalize()} misses the rule of 15% at 90%: the metal of a volume "
                f"({own.name}) lies within 15% with a chance of {chance:.0%}. Tighten that class's spacing.",
                notes,
            )


def _mining(request: Request, terms: Terms, job: Job, sums: np.ndarray, level: int) -> Mining:
    """Return the plan at one cutoff, from `sums` [variable, realization, period, class, level, 3]."""
    assert request.periods and job.report.schedule

    def ore_of(classes: slice) -> dict[str, Inventory]:
        return {
            grade.name: inventory(own[:, :, classes, level:].sum(axis=(2, 3)), grade.is_recovered)
            for grade, own in zip(request.grades, sums, strict=True)
        }

    ore, primary = ore_of(slice(None)), terms.primary.name
    schedule = schedule_risk(
        job.report.schedule.file.name, tuple(request.periods.names), ore, request.specification
    )
    waste = sums[[*ore].index(primary), :, :, :, :level, 0].sum(axis=(2, 3)).T
    uncounted = {CLASSES[code]: ore_of(slice(code, code + 1)) for code in range(COUNTED, terms.shape[2])}
    tonnes = {name: own[primary].tonnes for name, own in uncounted.items()}
    if not (value := terms.value):
        return Mining(schedule, waste, None, tonnes, {})

    def money_of(own: dict[str, Inventory], mined: np.ndarray | float = 0.0) -> Money:
        cash = own[value.variable].metal - value.cost * own[primary].tonnes - value.mining_cost * mined
        return Money.of(cash, value.discount_rate, value.periods_per_year)

    money = money_of(ore_of(slice(COUNTED)), ore[primary].tonnes + waste)
    return Mining(schedule, waste, money, tonnes, {name: money_of(own) for name, own in uncounted.items()})
