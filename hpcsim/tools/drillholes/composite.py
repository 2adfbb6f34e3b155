"""The steps of compositing, in order: read the tables, place the holes, cut them, balance, and write."""

from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcsim.digest import digesting
from hpcsim.errors import InputError, as_texts, called_without_job, counted, expect, line_at, option
from hpcsim.io.destination import check_destinations, check_is_no_job, expand_home, write_together
from hpcsim.io.spreadsheet import write_csv
from hpcsim.io.tables.numbers import Negative
from hpcsim.io.tables.reader import TableSource
from hpcsim.io.tables.remarks import log_reading
from hpcsim.journal import Journal
from hpcsim.tools.columns import parse_roles
from hpcsim.tools.drillholes.balance import Balance
from hpcsim.tools.drillholes.carried import collar_texts, split_codes
from hpcsim.tools.drillholes.choices import CoreTotals, refuse_choices
from hpcsim.tools.drillholes.core import lay_out, read_ends
from hpcsim.tools.drillholes.cutting import Cutter
from hpcsim.tools.drillholes.intervals import read_intervals
from hpcsim.tools.drillholes.request import Compositing, role_options
from hpcsim.tools.drillholes.sheets import DrillSheet, Finding, read_sheets
from hpcsim.tools.drillholes.surveys import LEFT_OUT, Surveys, read_collars

if TYPE_CHECKING:
    from pandas import DataFrame

_REMEDIES = {
    "hole without assays": (
        "If such a hole is barren, give it an assay row of 0, since barren holes close off the ore. "
        "One that was abandoned or is not yet assayed needs nothing."
    ),
    "gap": "Core that was passed over needs nothing. If rows are missing from the table, add them.",
    "unknown hole": "Correct its name, or add it to the collar table.",
    "no survey": "If it is not vertical, add its angles to the survey table.",
}


def problems_path(output: Path) -> Path:
    """Return the path of the list of problems that is written beside the composites at `output`."""
    return output.with_name(f"{output.stem}.problems.csv")


def composite(
    collar: TableSource,
    assay: TableSource,
    length: float,
    *,
    survey: "TableSource | None" = None,
    intervals: "TableSource | Sequence[TableSource] | None" = (),
    output: str | Path | None = None,
    min_length: float | None = None,
    columns: Mapping[str, str | int] | None = None,
    rock: str | None = None,
    grades: Sequence[str] = (),
    codes: Sequence[str] = (),
    no_rock: bool = False,
    dip_down: str | None = None,
    dip_from: str | None = None,
    negative: Negative | None = None,
    unsampled: str | float | None = None,
    unlogged: str | int | None = None,
    remainders: str = "spread",
    where: str | None = None,
    prefer: str | None = None,
    keep_outlying: bool = False,
    keep_past_end: bool = False,
    missing: Sequence[str | float] = (),
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Mapping[str, str | int] | None = None,
    overwrite: bool = False,
) -> "DataFrame":
    """Desurvey drill holes, and composite their assays into samples.

    Bad input raises `InputError`. Each kind of problem in the tables is a warning of the logger "hpcsim".
    Where `negative`, `unsampled` or `unlogged` matters and is not given, one error lists all that are needed.

    Parameters
    ----------
    collar, assay, survey
        DataFrames, or the paths of tables. Their columns are found by their usual names. Without `survey`,
        the angles come from the assay or collar rows.
    length
        The length of a composite, in the tables' unit.
    intervals
        A further table of intervals, such as lithology or density, or a list of them. Their texts take the
        longest value in a composite, and their numbers are weighted by length.
    output
        A CSV file to write the composites to as well, with their problems beside it.
    min_length
        The least assayed length that is kept. By default all is kept, unless `remainders` is "drop" or
        "merge", which keep half of `length`.
    columns
        Columns with unusual names, by role, as in `{"hole": "BHID", "survey.depth": "AT"}`.
    rock, no_rock
        The column of rock types, in any table, at whose contacts composites end; or composite across them.
    grades
        The default is every other column of numbers.
    codes
        Columns that take their longest value, though they hold numbers or are in the assay table.
        Those of the collar table are carried along. A column of sources, such as the type of hole,
        is carried along unasked.
    dip_down
        The dips that point down: "positive", "negative" or "both". The default is what the tables show.
    dip_from
        "level", or "vertical" where 0 is straight down.
    negative
        What negative grades mean: "detection-limit", which reads -0.05 as <0.05, "missing" or "keep".
    unsampled
        What unassayed core counts as: "missing", or a grade. Density is never filled.
    unlogged
        The rock type of core that has none, or "missing" to leave it so.
    remainders
        "spread" cuts each run into equal lengths near `length`. "drop" and "merge" cut exact lengths from its
        top, and drop a short remainder or join it to the composite above it.
    where
        A condition on the collar table that chooses the holes, as in "Year >= 2005 and Type == 'DDH'".
    prefer
        The assay rows that win overlaps: "higher", "first", "last", "shorter", "longer", or by a column, as
        in "Method=FA,AAS", "max:Year" and "min:Priority".
    keep_outlying, keep_past_end
        Use collars that lie far from the rest, and intervals below the depth that the collar table gives.
    missing
        Numbers or words that mean no value, beyond the built-in ones.
    separator, decimal, encoding
        How the files are read. By default these are detected.
    sheet
        A workbook's sheet for some tables, as in `{"assay": "Assays"}`. By default its columns find it.
    overwrite
        Replace the output if it exists.

    Returns
    -------
    pandas.DataFrame
        A row per composite: hole, x, y, z, from, to, length, any texts, the grades and their lengths.
        `attrs["problems"]` lists what was wrong, and what was done about it.
    """
    from pandas import DataFrame

    expect(Real, "Give a number.", length=length, min_length=0 if min_length is None else min_length)
    expect(Mapping | None, 'Give a dictionary, as in {"hole": "BHID"}.', columns=columns)
    expect(Mapping | None, 'Give a dictionary, as in {"assay": "Assays"}.', sheet=sheet)
    dialect = {"separator": separator, "decimal": decimal, "encoding": encoding}
    expect(str | None, "Give a text, or None to have it detected.", **dialect)
    pairs = [*(columns or {}).items(), *([] if rock is None else [("rock", rock)])]
    expect(str | None, 'Give a text, as in "last".', prefer=prefer)
    expect(str | Integral | None, 'Give a name, as in "waste".', unlogged=unlogged)
    expect(str | None, 'Give a text, as in "Year >= 2005".', where=where)
    further = (
        [] if intervals is None else [*intervals] if isinstance(intervals, list | tuple) else [intervals]
    )
    request = Compositing(
        collar,
        assay,
        length,
        survey=survey,
        intervals=further,
        min_length=min_length,
        columns=parse_roles([f"{role}={name}" for role, name in pairs], role_options(len(further))),
        grades=as_texts(grades),
        codes=as_texts(codes),
        ignore_rock=no_rock,
        dip_down=dip_down,
        dip_from=dip_from,
        negative=negative,
        unsampled=unsampled,
        unlogged=None if unlogged is None else str(unlogged),
        remainders=remainders,
        where=where,
        prefer=prefer,
        keep_outlying=keep_outlying,
        keep_past_end=keep_past_end,
        missing=as_texts(missing),
        dialect=dialect,
        sheets=sheet or {},
    )
    path = None if output is None else expand_home(output)
    header, rows, problems, _ = composite_holes(request, path, overwrite)
    frame = DataFrame(rows, columns=header)
    frame.attrs["problems"] = [each._asdict() for each in problems]
    return frame


@digesting()
def composite_holes(
    request: Compositing, output: Path | None, overwrite: bool = False
) -> tuple[list[str], list[list[Any]], list[Finding], Balance]:
    """Composite the requested tables, and return the header, the rows, the problems and the metal balance.

    With an `output`, the rows are written there as CSV, and the problems beside them.
    """
    check_destinations(
        [output, problems_path(output)] if output else [], overwrite, [*request.files.values()]
    )
    if output:
        check_is_no_job(output)
    journal = Journal()
    findings: list[Finding] = []
    with called_without_job():
        sheets = read_sheets(request, findings, journal)
        try:
            request, carried = split_codes(sheets, request)
            texts = collar_texts(sheets["collar"], carried)
            tables = assays, *_ = read_intervals(sheets, request, journal)
            cutter, ends = Cutter(tables, request), read_ends(sheets["collar"])
            deepest = float(np.median(assays.bottoms[assays.valid]))
            collars = read_collars(sheets["collar"], sheets["assay"], deepest)
            surveys = Surveys(sheets, (assays.tops + assays.bottoms) / 2, journal)
        finally:  # What was dropped in reading may be why the tables are refused.
            for table in (sheet.table for sheet in sheets.values()):
                log_reading(journal, table.path.name, table)
    cored = {key for table in tables if table.makes_composites for key in table.sheet.rows}
    _match_holes(sheets, cored)

    cores, paths = {}, {}
    for key in dict.fromkeys(key for table in tables for key in table.sheet.rows):
        if key in collars and key in cored and (stations := surveys.of(key)):
            cores[key], paths[key] = lay_out(key, tables, ends.get(key), request.keep_past_end), stations
        else:
            cutter.leave_out(key)

    taken, balance = {name.casefold() for name in cutter.header}, cutter.balance
    header = [*cutter.header, *(f"collar_{name}" if name.casefold() in taken else name for name in carried)]
    if carried:
        journal.note(f"{request.files['collar'].name}: composites take their hole's {', '.join(carried)}.")
    _warn_of(findings, sheets, request, journal)
    refuse_choices([*surveys.choices, *CoreTotals(cores.values(), tables, balance.names).choices(request)])
    rows = [
        row + texts[key]
        for key, core in cores.items()
        for row in cutter.rows(key, core, collars[key], paths[key])
    ]
    if not rows:
        remedy = (
            "Check that the tables name the same holes, "
            f"and that {option('length')} and {option('min_length')} suit them."
        )
        raise InputError("no composite is left", remedy, request.files["assay"])
    cutter.coverage.warn(request, cutter.has_rock, journal)
    balance.warn(request, journal)
    if output:
        problems = partial(write_csv, header=Finding._fields, rows=findings)
        write_together(
            {problems_path(output): problems, output: partial(write_csv, header=header, rows=rows)}
        )
    journal.note(f"{counted(len(rows), 'composite')} in {counted(len({row[0] for row in rows}), 'hole')}.")
    return header, rows, findings, balance


def _match_holes(sheets: Mapping[str, DrillSheet], cored: set[str]) -> None:
    """Report rows with no hole name, holes that are not in the collar table, and collars with no assays.

    `cored` has the keys of the holes that any table gives grades or rock types.
    """
    collar = sheets["collar"]
    for sheet in sheets.values():
        for key, rows in sheet.rows.items():
            if not key:
                for row in rows:
                    sheet.report("row without a hole", row, "no name", "the row is left out")
            elif key not in collar.rows:
                detail = f"not in {collar.table.path.name}; {counted(len(rows), 'row')}"
                sheet.report("unknown hole", rows[0], detail, "its rows are left out")
            elif sheet is collar and key not in sheets["assay"].rows:
                action = "it is composited from the other tables" if key in cored else "it has no composites"
                sheet.report("hole without assays", rows[0], "no rows", action)


def _warn_of(
    findings: list[Finding], sheets: Mapping[str, DrillSheet], request: Compositing, journal: Journal
) -> None:
    """Give one warning for each kind of problem, with its count, what was done, and its first case.

    Its effect is the share of the table's rows that have the problem, or of the holes where these are lost.
    Gaps are only noted once the user has said what unassayed core counts as.
    """
    kinds: dict[str, dict[str, list[Finding]]] = {}
    for finding in findings:
        kinds.setdefault(finding.problem, {}).setdefault(finding.action, []).append(finding)
    for problem, actions in kinds.items():
        effect, first = 0.0, next(iter(actions.values()))[0]
        for action, own in actions.items():
            if action == LEFT_OUT or problem == "unknown hole":
                effect += len({each.hole for each in own}) / len(sheets["collar"].rows)
            else:
                sizes = (len(each.table) for each in sheets.values() if each.table.path.name == own[0].file)
                effect += len(own) / max(sizes)
        done = [f"{action} ({len(own):,})" if len(actions) > 1 else action for action, own in actions.items()]
        text = (
            f"{sum(map(len, actions.values())):,} x {problem}: {'; '.join(done)}. "
            f"First: hole {first.hole!r}, {first.file} {line_at(first.file, first.line)}, {first.detail}."
        )
        remedy = _REMEDIES.get(problem, "Correct the tables where that is wrong.")
        if problem == "gap" and request.unsampled is not None:
            journal.note(text, remedy=remedy)
        else:
            journal.warn(text, effect=min(effect, 1), remedy=remedy)
