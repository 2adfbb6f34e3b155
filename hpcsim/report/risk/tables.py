"""The report's tables in CSV."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain, product
from pathlib import Path

import numpy as np

from hpcsim.analysis.risk.classification import CLASSES
from hpcsim.analysis.risk.results import Inventory, Risk, Schedule, chance_near_mean
from hpcsim.analysis.risk.statement import ALL, FIGURES, MetalUnit, Money, Statement, figures
from hpcsim.io.spreadsheet import Row, write_csv
from hpcsim.report import folder

_QUANTITIES = ("tonnes", "grade", "metal")
Rows = Iterator[Row]  # The first is the header.


def write_tables(
    paths: Mapping[str, Path], risk: Risk, statement: Statement | None, title: str, caveats: list[str]
) -> None:
    """Those that have `paths`. The workbook has the `caveats` among its notes."""
    tables = {folder.GRADE_TONNAGE: _grade_tonnage(risk)}
    if risk.schedule:
        tables[folder.SCHEDULE] = _schedule(risk.schedule)
    if statement:
        from hpcsim.report.pages.workbook import write_statement

        own = _statement_tables(statement, risk.tonnes_unit)
        sheets = {heading: [*rows] for name, (heading, rows) in own.items() if name in paths}
        write_statement(
            paths[folder.WORKBOOK], statement, replace(risk, notes=risk.notes + caveats), title, sheets
        )
        tables |= {name: iter(sheets[heading]) for name, (heading, _) in own.items() if name in paths}
    for name, rows in tables.items():
        write_csv(paths[name], [*map(str, next(rows))], rows)


def _statement_tables(statement: Statement, unit: str) -> dict[str, tuple[str, Rows]]:
    return {
        folder.STATEMENT: ("All figures", _statement(statement, unit)),
        folder.EVIDENCE: ("Classification", _evidence(statement)),
        folder.ORE_SCHEDULE: ("Ore schedule", _ore_schedule(statement)),
        folder.CASH_FLOW: ("Cash flow", _cash_flow(statement)),
    }


def _grade_tonnage(risk: Risk) -> Rows:
    quantities = _quantities([each.above for each in risk.variables])
    yield ["variable", "cutoff", "realization", *quantities]
    for variable in risk.variables:
        table = np.stack([_column(variable.above, name) for name in quantities], axis=-1)
        for cutoff, own in zip(variable.cutoffs.tolist(), table, strict=True):
            for realization, row in enumerate(own.tolist()):
                yield [variable.name, cutoff, realization, *row]


def _schedule(schedule: Schedule) -> Rows:
    quantities = _quantities([*schedule.variables.values()])
    misses, tables = {limit.variable: limit.miss_chance for limit in schedule.limits}, {}
    chances = ["limit_miss_chance", "specification_miss_chance"] if misses else []
    yield ["period", "variable", *_headings(quantities, (*FIGURES, "within_15")), *chances]
    for name, inventory in schedule.variables.items():
        columns = []
        for values in (_column(inventory, quantity) for quantity in quantities):
            columns += [*figures(values), chance_near_mean(values)]
        if schedule.miss_chance is not None:
            columns += [misses.get(name, np.full(len(schedule.periods), np.nan)), schedule.miss_chance]
        tables[name] = np.transpose(columns).tolist()
    for (row, period), name in product(enumerate(schedule.periods), tables):
        yield [period, name, *tables[name][row]]


def _statement(statement: Statement, unit: str) -> Rows:
    yield [
        "zone",
        "domain",
        "class",
        "cutoff",
        "variable",
        *_headings(_QUANTITIES),
        "grade_unit",
        "metal_unit",
    ]
    for *names, found in statement.lines:
        for (at, cutoff), (number, grade) in product(
            enumerate(statement.primary.cutoffs.tolist()), enumerate(statement.grades)
        ):
            metal = statement.metal_units.get(grade.name) or MetalUnit(
                f"{unit} x {grade.units or 'grade'}", 1.0
            )
            numbers = found[at, number] / [[1], [1], [metal.size]]
            yield [*names, cutoff, grade.name, *numbers.ravel().tolist(), grade.units, metal.name]


def _evidence(statement: Statement) -> Rows:
    yield ["class", "spacing", "volume", "cutoff", "volume_tonnes", *_headings(_QUANTITIES, ("within_15",))]
    cutoffs = enumerate(statement.primary.cutoffs.tolist())
    for (code, name), own, (at, cutoff) in product(enumerate(CLASSES), statement.evidence, cutoffs):
        numbers = [own.tonnes[code, at].item(), *own.chances[code, at].tolist()]
        yield [name, statement.spacings.get(name), own.name, cutoff, *numbers]


def _ore_schedule(statement: Statement) -> Rows:
    for at, (cutoff, mining) in enumerate(
        zip(statement.primary.cutoffs.tolist(), statement.mining, strict=True)
    ):
        header, *rows = _schedule(mining.ore)
        masses = {"waste": mining.waste, **mining.uncounted_tonnes}
        yield from [] if at else [["cutoff", *header, *_headings([f"{name}_tonnes" for name in masses])]]
        columns = np.vstack([figures(each) for each in masses.values()])
        others = columns.T.repeat(len(statement.grades), axis=0).tolist()
        yield from ([cutoff, *row, *own] for row, own in zip(rows, others, strict=True))


def _cash_flow(statement: Statement) -> Rows:
    kinds = ["cash_flow", "present_value"]
    apart = [f"{name}_{kind}" for name in statement.mining[0].uncounted_money for kind in kinds]
    yield ["cutoff", "period", *_headings(kinds), "loss_chance", *_headings(apart)]
    for cutoff, mining in zip(statement.primary.cutoffs.tolist(), statement.mining, strict=True):
        assert mining.money is not None
        cash, present = _with_totals(mining.money)
        columns = [figures(cash), figures(present), (present < 0).mean(axis=1)]
        columns += [figures(each) for own in mining.uncounted_money.values() for each in _with_totals(own)]
        for period, row in zip(chain(mining.ore.periods, [ALL]), np.vstack(columns).T.tolist(), strict=True):
            yield [cutoff, period, *row]


def _with_totals(money: Money) -> list[np.ndarray]:
    """Return the cash flows and the present values, each with its sum over the periods as a last row."""
    return [np.vstack([each, each.sum(axis=0)]) for each in money]


def _headings(quantities: list[str] | tuple[str, ...], kinds: tuple[str, ...] = FIGURES) -> list[str]:
    return [f"{name}_{kind}" for name in quantities for kind in kinds]


def _quantities(inventories: list[Inventory]) -> list[str]:
    has_recovery = any(each.product_tonnes is not None for each in inventories)
    return [*_QUANTITIES, "product_tonnes"] if has_recovery else [*_QUANTITIES]


def _column(inventory: Inventory, quantity: str) -> np.ndarray:
    values = getattr(inventory, quantity)
    return np.full(inventory.tonnes.shape, np.nan) if values is None else values
