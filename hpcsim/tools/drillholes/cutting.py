"""The cutting of each hole's core into composites, which are the rows of the output."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any

import numpy as np

from hpcsim.analysis import compositing
from hpcsim.errors import InputError, option
from hpcsim.geometry.desurvey import offsets
from hpcsim.io.tables import label_key
from hpcsim.tools.drillholes.balance import Balance, Coverage, metal
from hpcsim.tools.drillholes.core import Core
from hpcsim.tools.drillholes.intervals import IntervalTable
from hpcsim.tools.drillholes.request import Compositing

MOST_COMPOSITES = 5_000_000


class Cutter:
    """The maker of composites, hole by hole, with their `header`, metal `balance` and assay `coverage`."""

    def __init__(self, tables: Sequence[IntervalTable], request: Compositing):
        self.tables, self.request = tables, request
        self.has_rock = any("rock" in table.sheet.columns for table in tables)
        self.is_grade = np.concatenate([table.is_grade for table in tables])
        self.is_fillable = np.concatenate([table.is_fillable for table in tables])
        self.unlogged = _unlogged_rock(tables, request, self.has_rock)
        self.header, names = _header(tables, self.has_rock)
        self.balance = Balance(names)
        self.coverage = Coverage([*compress(names, self.is_fillable)])
        self.balance.assays += np.concatenate([metal(table.lengths, table.values) for table in tables])
        self.room = MOST_COMPOSITES * request.length
        for table in tables:
            if table.makes_composites and table.lengths.sum() > self.room:
                line = table.sheet.table.line(table.lengths.argmax())
                raise _too_many(f"the longest interval, on {line}", table)

    def leave_out(self, key: str) -> None:
        """Enter the metal of a hole that gets no composites in the balance."""
        own = [(table, table.sheet.rows.get(key, [])) for table in self.tables]
        self.balance.unplaced += np.concatenate([metal(t.lengths[rows], t.values[rows]) for t, rows in own])

    def rows(
        self, key: str, core: Core, collar: np.ndarray, stations: tuple[np.ndarray, np.ndarray]
    ) -> Iterator[list[Any]]:
        """Yield one hole's composites as rows under `header`, and enter their metal in the balance.

        `collar` has the hole's coordinates, and `stations` the depths and tangents of its survey.
        """
        request, balance, is_grade = self.request, self.balance, self.is_grade
        name = next(t.sheet.holes[t.sheet.rows[key][0]] for t in self.tables if key in t.sheet.rows)
        tops, bottoms, lengths = core.edges[:-1], core.edges[1:], np.diff(core.edges)
        drilled = core.is_drilled
        balance.overlaps += core.hidden
        balance.past_end += metal(lengths * ~drilled, core.values)
        values = np.where(drilled[:, None], core.values, np.nan)
        self.coverage.add(lengths * drilled, core.rocks, np.isnan(values[:, self.is_fillable]))
        rocks = np.where(core.rocks == "", self.unlogged, core.rocks)
        if not np.isnan(request.unsampled_grade):
            lacking = np.isnan(values) & self.is_fillable & drilled[:, None]
            values[lacking] = request.unsampled_grade
            balance.unsampled += metal(lengths, lacking * request.unsampled_grade)
        known = drilled & (np.isfinite(values[:, is_grade]).any(axis=1) | (rocks != ""))
        if not known.any():
            balance.outside += metal(lengths, values)
            return
        self.room -= lengths[known].sum()
        if self.room < 0:
            raise _too_many(f"the depths of hole {name!r}", self.tables[0])

        intervals = tops[known], bottoms[known], rocks[known]
        if request.remainders == "spread":
            cut = compositing.cut_evenly(*intervals, request.length, request.shortest)
        else:
            cut = compositing.cut_from_top(*intervals, request.length, request.merge_under)
        shares = compositing.Shares(cut, core.edges)
        assayed, sums = shares.sums(np.isfinite(values)), shares.sums(values)
        slack = compositing.ROUNDING * request.length
        least = max(request.shortest - slack, slack)
        has = assayed >= np.where(is_grade, least, slack)
        kept = has[:, is_grade].any(axis=1) | ((cut.rocks != "") & (cut.lengths >= least))
        has &= kept[:, None]
        balance.composites += (sums * has).sum(axis=0)
        balance.short += (sums * ~has).sum(axis=0)
        balance.outside += metal(shares.outside, values)
        means = np.divide(sums, assayed, out=np.full(has.shape, np.nan), where=has)
        places = collar + offsets(*stations, (cut.tops + cut.bottoms) / 2)
        position = places.round(6), cut.tops, cut.bottoms, cut.lengths.round(10)
        numbers = np.column_stack([*position, means, np.where(has, assayed, np.nan)])
        texts = [*([cut.rocks] if self.has_rock else []), *map(shares.longest, core.labels)]
        for at in np.flatnonzero(kept):
            cells = [float(f"{value + 0.0:.13g}") for value in numbers[at].tolist()]
            yield [name, *cells[:6], *(column[at] for column in texts), *cells[6:]]


def _unlogged_rock(tables: Sequence[IntervalTable], request: Compositing, has_rock: bool) -> str:
    """Return the type that unlogged core gets, spelt as in the logs if they have it, or "" for none."""
    if (name := request.unlogged_rock) is None:
        return ""
    if not has_rock:
        remedy = f"Name their column with {option('rock')}, or leave this option out."
        raise InputError("no column of rock types is in use", remedy, place=option("unlogged"))
    logged = {label_key(rock): rock for table in tables for rock in set(table.rocks)}
    return logged.get(label_key(name), name)


def _too_many(suspect: str, table: IntervalTable) -> InputError:
    """Return the error for too many composites, which asks the user to check the `suspect` rows."""
    remedy = f"Give a greater {option('length')}, or check {suspect}."
    return InputError(f"there would be over {MOST_COMPOSITES:,} composites", remedy, table.sheet.table.path)


def _header(tables: Sequence[IntervalTable], has_rock: bool) -> tuple[list[str], list[str]]:
    """Return the names of all the output's columns, and those of its columns of averaged numbers.

    A further table's column whose name is taken gets its file's name in front.
    """
    header = ["hole", "x", "y", "z", "from", "to", "length", *(["rock"] if has_rock else [])]
    names: list[str] = []
    for table in tables:
        taken, stem = {name.casefold() for name in (*header, *names)}, table.sheet.table.path.stem.strip("<>")
        for own, into in ((table.labels, header), (table.names, names)):
            into += [f"{stem}_{n}" if n.casefold() in taken and not table.is_assay else n for n in own]
    header += [*names, *(f"{name}_length" for name in names)]
    name, count = Counter(header).most_common(1)[0]
    if count > 1:
        remedy = f"Rename the column, or leave it out of {option('grades')}."
        raise InputError(f"the output would have two columns {name!r}", remedy, tables[0].sheet.table.path)
    return header, names
