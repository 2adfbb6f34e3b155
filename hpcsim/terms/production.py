"""Reading the table of what the mill was fed in each period."""

from dataclasses import replace

import numpy as np

from hpcsim.errors import InputError, option, override, suggest
from hpcsim.io.tables import Table, label_key
from hpcsim.io.tables.reader import TableSource, open_table
from hpcsim.io.tables.remarks import log_reading
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, some_lines
from hpcsim.resource.reconciliation import Production
from hpcsim.resource.terms import Terms

_PERIOD, _TONNES = "period", "tonnes"
_MOST_LISTED = 12  # Periods in a message.


def before_mining(job: Job) -> Job:
    """Return the job without its depletion and classes, for counting the ground that has been mined."""
    return job.model_copy(
        update={"report": job.report.model_copy(update={"depleted": None, "classification": None})}
    )


def read_production(source: TableSource, terms: Terms) -> Production:
    """Return the mill's feed from a table with a row for each period, and its tonnes and any grades.

    A row with no figure is left out.
    """
    _check_terms(terms)
    table, journal = open_table(source, "actual", has_settings=False), Journal(is_quiet=True)
    columns = _grade_columns(table, terms)
    tonnes = table.numbers(_TONNES, kind="signed")
    grades = {name: table.numbers(column, kind="signed") for name, column in columns.items()}
    is_given = np.isfinite([tonnes, *grades.values()]).sum(axis=0) > 0
    _check_figures(table, terms, tonnes, grades, is_given)
    rows = np.flatnonzero(is_given)
    periods = _periods(table, terms, rows)
    name, rows = table.path.name, rows[np.argsort(periods)]
    log_reading(journal, name, table)
    if len(blank := table.lines[~is_given]):
        journal.note(f"{name}: rows with no figure are left out ({some_lines(blank, table.path)}).")
    for variable, values in grades.items():
        if len(lines := table.lines[(tonnes > 0) & np.isnan(values)]):
            where = some_lines(lines, table.path)
            journal.note(f"{name}: the total of {variable} leaves out the periods that lack it ({where}).")
    own = {variable: values[rows] for variable, values in grades.items() if np.isfinite(values).any()}
    for variable in own:
        if (mass := terms.variables[variable].mass) and mass not in own:
            cause = f"{variable} is a grade of a product, and the table lacks that product's mass"
            raise InputError(cause, f"Add the column {mass!r}.", table.path)
    # What is odd in this table moves no figure of the statement.
    notes = [replace(each, affects=(), effect=None) for each in journal.entries]
    return Production(table.path, np.sort(periods), tonnes[rows], own, notes)


def _check_terms(terms: Terms) -> None:
    """Refuse terms that cannot predict production, since they have no grades, schedule or density."""
    place = option("actual")
    if not terms.variables:
        raise InputError("the result has no grades", "Leave out this option.", place=place)
    if not terms.periods:
        remedy = f"Give the period in which each block was mined, with {option('schedule')}."
        raise InputError("the job has no schedule to predict production from", remedy, place=place)
    if not terms.weights.density:
        remedy = f"Give one, as with {override('report.density=2.7')}."
        raise InputError("the job has no density, and so predicts no tonnes", remedy, place=place)


def _grade_columns(table: Table, terms: Terms) -> dict[str, str]:
    """Return the column of each variable that has one, with the primary first. Refuse any other column."""
    taken, columns = [table.find(_PERIOD), table.find(_TONNES)], dict[str, str]()
    # A column that has a variable's very name is not also another's by its first word.
    for name in sorted(terms.variables, key=lambda name: (name not in table.names, -len(name))):
        if table.has(name) and (column := table.find(name)) not in taken:
            taken.append(columns.setdefault(name, column))
    for column in (each.name for each in table.columns):
        if column not in taken:
            remedy = f"{suggest(column, terms.variables, 'variables')} Rename the column, or remove it."
            raise InputError(f"column {column!r} is no variable of the result", remedy, table.path)
    order = sorted(terms.variables, key=lambda name: name != terms.primary)
    return {name: columns[name] for name in order if name in columns}


def _check_figures(
    table: Table, terms: Terms, tonnes: np.ndarray, grades: dict[str, np.ndarray], is_given: np.ndarray
) -> None:
    """Refuse a table of production with no figures, grades without tonnes, or negative figures."""
    if not is_given.any():
        raise InputError("no row has any tonnes", "Give the tonnes of each period so far.", table.path)
    faults = {
        ("a period has grades and no tonnes", "Give its tonnes."): is_given & np.isnan(tonnes),
        ("the tonnes are negative", "Correct them."): tonnes < 0,
    }
    for name, values in grades.items():
        if not terms.variables[name].formula:
            faults[f"{name} is negative", "Correct it, or leave the cell empty."] = values < 0
    for (cause, remedy), is_faulty in faults.items():
        if is_faulty.any():
            raise InputError(cause, remedy, table.path, some_lines(table.lines[is_faulty], table.path))


def _periods(table: Table, terms: Terms, rows: np.ndarray) -> np.ndarray:
    """Return the position of each of these `rows` among the periods of the schedule."""
    assert terms.periods is not None
    labels, known = table.labels(_PERIOD), terms.periods.labels
    positions, found = {label_key(name): at for at, name in enumerate(known)}, dict[int, int]()
    for row in rows.tolist():
        if not (name := labels[row]):
            raise InputError(
                "this row has no period", "Name it, or remove the row.", table.path, table.line(row)
            )
        if (at := positions.get(label_key(name))) is None:
            listed = ", ".join([*map(repr, known[:_MOST_LISTED]), *(["..."] if known[_MOST_LISTED:] else [])])
            remedy = f"Its periods are {listed}. Correct it, and remove any row of totals."
            cause = f"the schedule {terms.schedule_name} has no period {name!r}"
            raise InputError(cause, remedy, table.path, table.line(row))
        if found.setdefault(at, row) != row:
            lines = some_lines(table.lines[[found[at], row]], table.path)
            remedy = "Add its tonnes up in one row, with their mean grades by tonnes."
            raise InputError(f"the period {name!r} is given twice", remedy, table.path, lines)
    return np.array([*found])
