"""The statistics of an assessment as plain tables. The first row of each is its header."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, product

import numpy as np

from hpcsim.io.spreadsheet import Row
from hpcsim.resource.assessment import Assessment, Nearest
from hpcsim.resource.classes import CLASSES
from hpcsim.resource.curves import Curves
from hpcsim.resource.figures import FIGURES, Amounts, chance_near_mean, figures
from hpcsim.resource.groupings import ALL
from hpcsim.resource.intercepts import Intercepts
from hpcsim.resource.planning import Money, Schedule
from hpcsim.resource.reconciliation import Reconciliation
from hpcsim.resource.statement import Statement
from hpcsim.resource.terms import MetalUnit, Terms

_QUANTITIES = ("tonnes", "grade", "metal")
Rows = Iterator[Row]


def grade_tonnage_rows(curves: Mapping[str, Curves]) -> Rows:
    """Yield the header and the rows of grade_tonnage.csv, by variable, cutoff and realization."""
    quantities = _quantities([each.table for each in curves.values()])
    yield ["variable", "cutoff", "realization", *quantities]
    for name, each in curves.items():
        table = np.stack([_column(each.table[1:], quantity) for quantity in quantities], axis=-1)
        for cutoff, own in zip(each.cutoffs.values.tolist(), table, strict=True):
            for realization, row in enumerate(own.tolist()):
                yield [name, cutoff, realization, *row]


def schedule_rows(schedule: Schedule) -> Rows:
    """Yield the header and the rows of schedule.csv, by period and variable."""
    quantities, tables = _quantities([*schedule.variables.values()]), {}
    chances = ["limit_miss_chance", "specification_miss_chance"] if schedule.limits else []
    yield ["period", "variable", *_headings(quantities, (*FIGURES, "within_15")), *chances]
    for name, amounts in schedule.variables.items():
        columns = []
        for values in (_column(amounts, quantity) for quantity in quantities):
            columns += [*figures(values), chance_near_mean(values)]
        if schedule.miss_chance is not None:
            none = np.full(len(schedule.periods), np.nan)
            columns += [schedule.miss_chances.get(name, none), schedule.miss_chance]
        tables[name] = np.transpose(columns).tolist()
    for (row, period), name in product(enumerate(schedule.periods), tables):
        yield [period, name, *tables[name][row]]


def statement_rows(statement: Statement, terms: Terms) -> Rows:
    """Yield the header and the rows of statement.csv, by line, cutoff and variable."""
    yield [
        *statement.lines[0].labels,
        "cutoff",
        "variable",
        *_headings(_QUANTITIES),
        "grade_unit",
        "metal_unit",
        *_headings(["product_tonnes"] if terms.weights.has_products else []),
    ]
    variables = [terms.variables[name] for name in statement.variables]
    for (labels, found), (at, cutoff) in product(statement.lines, enumerate(statement.cutoffs.tolist())):
        for number, each in enumerate(variables):
            metal = metal_unit_of(terms, each.name)
            numbers = found[:, :, at, number] / [[1], [1], [metal.size]]
            row = [*labels.values(), cutoff, each.name, *numbers.ravel().tolist(), each.units, metal.name]
            if each.mass:  # The "metal" of a mass is its product.
                own = found[2, :, at, statement.variables.index(each.mass)] / terms.weights.full_mass
                row += own.tolist()
            elif terms.weights.has_products:
                row += [np.nan] * len(FIGURES)
            yield row


def nearest_rows(both: Nearest, terms: Terms) -> Rows:
    """Yield the nearest-neighbour model's figures beside the simulated means. The first cutoff is empty."""
    simulated = [f"simulated_{each}" for each in _QUANTITIES]
    yield ["zone", "class", "cutoff", "variable", *_QUANTITIES, *simulated, "grade_unit", "metal_unit"]
    for lines in zip(both.nearest.lines, both.simulated.lines, strict=True):
        for (at, cutoff), (number, name) in product(
            enumerate([None, *terms.ore.cutoffs]), enumerate(terms.variables)
        ):
            metal = metal_unit_of(terms, name)
            numbers = np.ravel(
                [each.figures[:, 0, at, number] / [1, 1, metal.size] for each in lines]
            ).tolist()
            yield [
                lines[0].zone,
                lines[0].category,
                cutoff,
                name,
                *numbers,
                terms.variables[name].units,
                metal.name,
            ]


def intercept_rows(intercepts: Intercepts, terms: Terms) -> Rows:
    """Yield a header, and a row for each intercept with its position, lengths and grades."""
    yield ["hole", "x", "y", "z", "length", "true_thickness", "accumulation", *intercepts.grades]
    columns = [intercepts.lengths, intercepts.thicknesses, intercepts.accumulations(terms.primary)]
    numbers = np.column_stack([intercepts.middles, *columns, *intercepts.grades.values()]).tolist()
    yield from ([hole, *row] for hole, row in zip(intercepts.holes, numbers, strict=True))


def metal_unit_of(terms: Terms, name: str) -> MetalUnit:
    """Return the unit in which the tables give a variable's metal."""
    plain = MetalUnit(f"{terms.weights.tonnes_unit} x {terms.variables[name].units or 'grade'}", 1.0)
    return terms.metal_units.get(name, plain)


def evidence_rows(assessment: Assessment) -> Rows:
    """Yield a header, and the chances of being within 15% by class, production volume and cutoff."""
    yield ["class", "spacing", "volume", "cutoff", "volume_tonnes", *_headings(_QUANTITIES, ("within_15",))]
    terms = assessment.terms
    for (code, name), own, (at, cutoff) in product(
        enumerate(CLASSES), assessment.evidence, enumerate(terms.ore.cutoffs)
    ):
        numbers = [own.tonnes[code, at].item(), *own.chances[code, at].tolist()]
        yield [name, terms.classes.widest.get(name) if terms.classes else None, own.name, cutoff, *numbers]


def ore_schedule_rows(assessment: Assessment) -> Rows:
    """Yield a header, and the scheduled ore and waste by cutoff, period and variable."""
    for at, (cutoff, plan) in enumerate(zip(assessment.terms.ore.cutoffs, assessment.plans, strict=True)):
        header, *rows = schedule_rows(plan.ore)
        masses = {"waste": plan.waste, **plan.uncounted_tonnes}
        if not at:
            yield ["cutoff", *header, *_headings([f"{name}_tonnes" for name in masses])]
        columns = np.vstack([figures(each) for each in masses.values()])
        others = columns.T.repeat(len(plan.ore.variables), axis=0).tolist()
        yield from ([cutoff, *row, *own] for row, own in zip(rows, others, strict=True))


def reconciliation_rows(found: Reconciliation) -> Rows:
    """Yield each period's actual figures beside the predicted ones. The last period is the total."""
    yield ["period", "quantity", "actual", "predicted", "ratio", "percentile", *FIGURES[1:], "unit"]
    for (at, period), each in product(enumerate(found.periods), found.quantities):
        unit = metal_unit_of(found.terms, each.variable)
        if each.kind != "metal":
            unit = MetalUnit(
                "t" if each.kind == "tonnes" else found.terms.variables[each.variable].units, 1.0
            )
        actual, mean, *spread = (np.append(each.actual[at], each.figures[:, at]) / unit.size).tolist()
        ranks = each.ratios[at].item(), each.percentiles[at].item()
        yield [period, each.name, actual, mean, *ranks, *spread, unit.name]


def cash_flow_rows(assessment: Assessment) -> Rows:
    """Yield a header, and the cash flow and its present value by cutoff and period, with totals."""
    kinds = ["cash_flow", "present_value"]
    apart = [f"{name}_{kind}" for name in assessment.plans[0].uncounted_money for kind in kinds]
    yield ["cutoff", "period", *_headings(kinds), "loss_chance", *_headings(apart)]
    for cutoff, plan in zip(assessment.terms.ore.cutoffs, assessment.plans, strict=True):
        assert plan.money is not None
        cash, present = _with_totals(plan.money)
        columns = [figures(cash), figures(present), (present < 0).mean(axis=1)]
        columns += [figures(each) for own in plan.uncounted_money.values() for each in _with_totals(own)]
        for period, row in zip(chain(plan.ore.periods, [ALL]), np.vstack(columns).T.tolist(), strict=True):
            yield [cutoff, period, *row]


def _with_totals(money: Money) -> list[np.ndarray]:
    """Return the cash flows and the present values, each with its sum over the periods as a last row."""
    return [np.vstack([each, each.sum(axis=0)]) for each in money]


def _headings(quantities: Sequence[str], kinds: Sequence[str] = FIGURES) -> list[str]:
    return [f"{name}_{kind}" for name in quantities for kind in kinds]


def _quantities(every: list[Amounts]) -> list[str]:
    """Return the names of the quantities to list, which include a product's tonnes if there are any."""
    return [*_QUANTITIES, "product_tonnes"] if any(each.is_recovered for each in every) else [*_QUANTITIES]


def _column(amounts: Amounts, quantity: str) -> np.ndarray:
    """Return one quantity of some `amounts`. A product's tonnes are NaN for a grade of the rock."""
    if quantity != "product_tonnes":
        return getattr(amounts, quantity)
    return amounts.mass if amounts.is_recovered else np.full(amounts.mass.shape, np.nan)
