"""What the columns of a table are for, told by their usual names, when there is no job to say."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from hpcsim.errors import InputError, by_caller, counted, option, suggest, table_setting
from hpcsim.io.tables import Table
from hpcsim.io.tables.cells import shown
from hpcsim.io.tables.names import first_word
from hpcsim.io.tables.reader import TableSource, open_table
from hpcsim.io.tables.table import SeveralSheets
from hpcsim.io.usual_names import DEGREES, USUAL, columns_of, fits, fits_qualified, usual_columns, words_of

_BOOKKEEPING = (
    r"id|identification|index|n[or]|number|sample(?:id|no|number|east|west)?|sampid|amostra|muestra|lote"
    r"|batch|date|year|length|len|interval|comp|weights?|wt|declustering|column\d+|west"
)
_NUMBER = re.compile(r"[<>=\s]*[-+\u2212]?[.,]?\d[\d.,' ]*(?:[eEdD][-+]?\d+)?")
_WITH_UNIT = re.compile(rf"{_NUMBER.pattern}\s*(?:%|pp[mb]|g/t|oz/t)", re.IGNORECASE)
_ROCK_WORD = re.compile(r"\w*domain|dom|dominio|zon[ea]|lith\w*|lito\w*|rock\w*|roch?a|facies|geol\w*")
_CODE_WORD = re.compile(
    r"\w*code|cod|codigo|\w*type|tipo|class|flag|id|unit|seam|weath\w*|oxidation|alter\w+|strat\w*"
)
_GRADE_WORD = re.compile("pp[mb]|pct|gpt|grade")
_DENSITY = re.compile(
    r"\b(?:dry|wet|bulk|rock|core|insitu|is|calc|meas|lab|avg?)*"
    r"(?:dens(?:ity|ities|idade?|ite|ita)?|den|dichte|rohdichte|s ?g|spgr|sp gr|d?b ?d|rho[bz]?)"
    r"(?:dry|wet|bulk|calc|meas|lab|avg?|final|pulp|tm3|gcc|gcm3)*\d*\b"
    r"|density|densidad|spec(?:ific)? ?grav|(?:peso|massa|masa|gravedad) ?esp|masse ?vol|tonnage ?factor"
    r"|unit ?weight|\b(?:t|kg|g|gr|lb) ?(?:m3|cm3|cc|ft3)\b"
)
_PROPERTY = re.compile(
    r"\b(?:(?:core)?recov\w*|(?:core)?rec|recupera\w+|rqd|tcr|moisture|h?umidade?|humedad|porosi\w+"
    r"|mag ?sus\w*|suscep\w+|hardness|b ?wi|ucs|ph)\b"
)
_FEW_WORDS = 5


def open_best_sheet(
    source: TableSource, title: str, dialect: Mapping[str, Any], suits: Callable[[Table], int]
) -> tuple[Table, str | None]:
    """Open a table, choosing among a workbook's sheets by their columns. Return it and any sheet so chosen.

    `suits` rates a sheet, with 0 for one that does not suit at all. Among those that suit, one that has the
    table's `title` in its name comes first, and then the best rated. A tie is refused.
    """
    try:
        return open_table(source, title, **dialect), None
    except SeveralSheets as several:
        tables, merits = {}, {}
        for name in several.titles:
            with suppress(InputError):
                tables[name] = open_table(source, title, **{**dialect, "sheet": name})
                if merit := suits(tables[name]):
                    merits[name] = title.rstrip("s0123456789") in name.casefold(), merit
        if len(best := [name for name in merits if merits[name] == max(merits.values())]) == 1:
            return tables[best[0]], best[0]
        cause = f"{'several sheets have' if best else 'no sheet has'} the usual columns of the {title} table"
        choice = option("sheet", "NAME" if title == "samples" else {title: "NAME"})
        remedy = f"Choose with {choice}, from {', '.join(map(repr, (best or several.titles)[:30]))}."
        raise InputError(cause, remedy, several.file) from None


def given_column(table: Table, name: str) -> str:
    """Return the table's name for a column that a user gave as text, by its name or by its number."""
    return table.find(int(name) if re.fullmatch("[0-9]{1,9}", name) and name not in table.names else name)


def usual_column(table: Table, role: str, key: str) -> str | None:
    """Return the one column that has a usual name for a `role`, or None. Refuse a table with several.

    A role is what the column holds, such as "x" or "hole". The error suggests `--column KEY=NAME`, with this
    `key`.
    """
    found = usual_columns(columns_of(table), role, degrees=True)
    if len(found) > 1:
        cause = f"both {found[0]!r} and {found[1]!r} could be the {role} column"
        raise InputError(cause, f"Choose with {option('columns', {key: 'NAME'})}.", table.path)
    return found[0] if found else None


def no_column(table: Table, options: Mapping[str, str]) -> InputError:
    """Return, for the caller to raise, the error for roles that no column has a usual name for.

    `options` has each such role, with what --column calls it.
    """
    names, one = ", ".join(map(repr, table.names[:30])), len(options) == 1
    listed = option("columns", dict.fromkeys(options.values(), "NAME"))
    remedy = f"Name {'it' if one else 'them'} with {listed}. The columns are {names}."
    return InputError(f"no column has a usual name for {', '.join(map(repr, options))}", remedy, table.path)


def names_a_grade(name: str) -> bool:
    """Say whether a column's name marks it as a grade, by a unit such as % or ppm or by the word "grade"."""
    return "%" in name or any(map(_GRADE_WORD.fullmatch, words_of(name)))


def names_rocks(name: str) -> bool:
    """Say whether a column's name suggests rock types or domains, like "lookup_domain" or "Tipo de roca"."""
    return any(map(_ROCK_WORD.fullmatch, words_of(name))) and not names_a_grade(name)


def names_a_property(name: str) -> bool:
    """Tell whether a column holds density, recovery or the like, which is not zero in barren rock."""
    spellings = {" ".join(words_of(name)), " ".join(words_of(name.casefold()))}
    return any(
        _PROPERTY.search(words) or (_DENSITY.search(words) and not names_a_grade(name)) for words in spellings
    )


def is_bookkeeping(name: str) -> bool:
    """Say whether a column's name is that of an identifier, a date, a length, a weight or the like."""
    return fits(_BOOKKEEPING, name)


def has_role(name: str, *roles: str) -> bool:
    """Say whether a column's name is a usual one for any of the `roles`, such as "x" or "hole"."""
    patterns = [pattern for role in roles for pattern in (*USUAL[role], DEGREES.get(role)) if pattern]
    return any(fits(each, name) for each in patterns) or any(fits_qualified(role, name) for role in roles)


@contextmanager
def unrecorded(table: Table) -> Iterator[None]:
    """Discard the notes and warnings that a table gains within this context.

    It serves for a look at columns that nobody asked for.
    """
    notes, warnings = len(table.notes), len(table.warnings)
    try:
        yield
    finally:
        del table.notes[notes:], table.warnings[warnings:]


def grade_candidates(table: Table, taken: Sequence[str | None], missing: Sequence[str]) -> list[str]:
    """Return the columns that may be grades: mostly numbers, with no role and no name such as SampleID.

    Those that are `taken` are left out. The table gets a warning for each column that seems to be a grade,
    but has too many cells of text, such as a laboratory's codes.
    """
    found = []
    for name in columns_of(table):
        may_be_element = first_word(name) == "y" and not ({"x", "X"} & {*table.names}) - {*taken}
        if name in taken or is_bookkeeping(name) or (has_role(name, *USUAL) and not may_be_element):
            continue
        if name.endswith("_length") and name.removesuffix("_length") in table.names:
            continue
        try:
            with unrecorded(table):
                cells = Counter(table.labels(name, missing=missing).tolist())
        except InputError:  # Uncalculated formulas, of which the user hears when the grade is read.
            found.append(name)
            continue
        del cells[""]
        numbers = Counter({cell: count for cell, count in cells.items() if _NUMBER.fullmatch(cell)})
        if _holds_codes(name, numbers):
            continue
        if 2 * numbers.total() > cells.total():
            if measure := _measure_of_interval(table, name, missing):
                table.notes.append(f"Column {name!r} is the {measure} of each interval, and is no grade.")
            else:
                found.append(name)
        elif doubt := _why_not_a_grade(numbers, cells - numbers):
            cause, remedy = doubt
            table.warn(f"Column {name!r} is not taken as a grade, since {cause}.", affects=(), remedy=remedy)
    return found


def _measure_of_interval(table: Table, name: str, missing: Sequence[str]) -> str | None:
    """Return "middle", "length", "top" or "bottom" if a column only repeats that of each interval, or None.

    The values decide, by comparison with the columns from and to.
    """
    ends = [usual_columns(columns_of(table), role) for role in ("from", "to")]
    if not all(ends) or names_a_grade(name):
        return None
    try:
        with unrecorded(table):
            values, top, bottom = (
                table.numbers(n, kind="signed", missing=missing) for n in (name, ends[0][0], ends[1][0])
            )
    except InputError:
        return None
    is_known = np.isfinite(values + top + bottom)
    # A few values, or one value under an element's name, may be equal to the length by chance.
    if len(first_word(name)) <= 4 and len(np.unique(values[is_known])) < 4:
        return None
    measures = {"middle": (top + bottom) / 2, "length": bottom - top, "top": top, "bottom": bottom}
    for measure, own in measures.items():
        gaps = np.abs(values - own)[is_known]
        if len(gaps) > 1 and np.mean(gaps <= np.minimum(0.051, 0.1 * own[is_known] + 1e-9)) >= 0.95:
            return measure
    return None


def _holds_codes(name: str, numbers: Counter[str]) -> bool:
    """Say whether a column has only whole numbers, and a name that suggests rock types or other codes."""
    is_named = names_rocks(name) or (
        any(map(_CODE_WORD.fullmatch, words_of(name))) and not names_a_grade(name)
    )
    return is_named and bool(numbers) and all(cell.lstrip("-").isdigit() for cell in numbers)


def _why_not_a_grade(numbers: Counter[str], words: Counter[str]) -> tuple[str, str] | None:
    """Return why a column with much text was passed over, and the remedy, if it seems meant as a grade.

    `numbers` and `words` count its cells of each kind.
    """
    common = [word for word, _ in words.most_common(_FEW_WORDS)]
    if with_unit := next(filter(_WITH_UNIT.fullmatch, common), None):
        return f"cells such as {shown(with_unit)} have a unit", "If it is one, move the unit to its name."
    if numbers and (len(words) <= _FEW_WORDS or len(numbers) > len(words)):
        return (
            f"beside {counted(numbers.total(), 'number')} it has {counted(words.total(), 'cell')} "
            f"such as {', '.join(map(shown, common))}",
            f"If those mean no value, list them in {table_setting('missing')}. "
            "Below a detection limit, write as in <0.01.",
        )
    return None


def parse_roles(pairs: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """Parse the texts of --column ROLE=NAME into names by role. Refuse an unknown or conflicting role."""
    roles: dict[str, str] = {}
    for pair in pairs:
        role, _, name = (part.strip() for part in pair.partition("="))
        if not name:
            example = by_caller(shell="x=East", python='{"x": "East"}')
            raise InputError(
                f"{pair!r} names no column", f"Write it as in {example}.", place=option("columns")
            )
        if (role := role.casefold()) not in known:
            raise InputError(
                f"{role!r} is not a role", suggest(role, known, "roles"), place=option("columns")
            )
        if roles.setdefault(role, name) != name:
            raise InputError(f"{role} is given twice", "Keep one.", place=option("columns"))
    return roles


def check_distinct(table: Table, columns: Mapping[str, str | None]) -> None:
    """Refuse a choice of `columns` by role in which one column has two roles."""
    roles: dict[str, str] = {}
    for role, name in columns.items():
        if name is not None and roles.setdefault(name, role) != role:
            cause = f"column {name!r} would be both {roles[name]} and {role}"
            raise InputError(
                cause, f"Name the columns with {option('columns', {'ROLE': 'NAME'})}.", table.path
            )
