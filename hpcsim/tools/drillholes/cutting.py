"""From each hole's core to the rows of the output."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hpcsim.analysis import compositing
from hpcsim.errors import InputError
from hpcsim.geometry.desurvey import offsets
from hpcsim.tools.drillholes.balance import Balance, Coverage, metal
from hpcsim.tools.drillholes.core import depth_limit, lay_out
from hpcsim.tools.drillholes.intervals import Intervals
from hpcsim.tools.drillholes.request import Compositing

MOST_COMPOSITES = 5_000_000


class Cutter:
    def __init__(self, tables: Sequence[Intervals], ends: dict[str, float], request: Compositing):
        self.tables, self.ends, self.request = tables, ends, request
        self.has_rock = any("rock" in table.sheet.columns for table in tables)
        self.is_grade = np.concatenate([table.is_grade for table in tables])
        self.header, names = _header(tables, self.has_rock)
        self.balance = Balance(names)
        self.coverage = Coverage([name for name, kept in zip(names, self.is_grade, strict=True) if kept])
        self.balance.assays += np.concatenate([metal(table.lengths, table.values) for table in tables])
        self.room = MOST_COMPOSITES * request.length
        for table in tables:
            if table.makes_composites and table.lengths.sum() > self.room:
                line = table.sheet.table.lines[table.lengths.argmax()]
                raise _too_many(f"the longest interval, on line {line}", table)

    def leave_out(self, key: str) -> None:
        own = [(table, table.sheet.rows.get(key, [])) for table in self.tables]
        self.balance.unplaced += np.concatenate([metal(t.lengths[rows], t.values[rows]) for t, rows in own])

    def rows(
        self, key: str, collar: np.ndarray, stations: tuple[np.ndarray, np.ndarray]
    ) -> Iterator[list[Any]]:
        request, balance, is_grade = self.request, self.balance, self.is_grade
        name = next(t.sheet.holes[t.sheet.rows[key][0]] for t in self.tables if key in t.sheet.rows)
        core = lay_out(key, self.tables, self.ends.get(key, 0.0))
        tops, bottoms, lengths, values = core.edges[:-1], core.edges[1:], np.diff(core.edges), core.values
        limit = depth_limit(key, self.tables, self.ends.get(key, np.inf), request.keep_past_end)
        drilled = (tops + bottoms) / 2 < limit
        balance.overlaps += core.hidden
        balance.past_end += metal(lengths * ~drilled, values)
        values[~drilled] = np.nan
        self.coverage.add(lengths * drilled, core.rocks, np.isnan(values[:, is_grade]))
        if not np.isnan(request.unsampled_grade):
            lacking = np.isnan(values) & is_grade & drilled[:, None]
            values[lacking] = request.unsampled_grade
            balance.unsampled += metal(lengths, lacking * request.unsampled_grade)
            self.room -= lengths[drilled].sum()
            if self.room < 0:
                raise _too_many(f"the depths of hole {name!r}", self.tables[0])
        known = drilled & (np.isfinite(values[:, is_grade]).any(axis=1) | (core.rocks != ""))
        if not known.any():
            balance.outside += metal(lengths, values)
            return

        cut = compositing.cut(
            tops[known], bottoms[known], core.rocks[known], request.length, request.merge_under
        )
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
        texts = [*[cut.rocks] * self.has_rock, *map(shares.longest, core.labels)]
        for at in np.flatnonzero(kept):
            cells = [float(f"{value + 0.0:.13g}") for value in numbers[at].tolist()]
            yield [name, *cells[:6], *(column[at] for column in texts), *cells[6:]]


def _too_many(suspect: str, table: Intervals) -> InputError:
    remedy = f"Give a greater --length, or check {suspect}."
    return InputError(f"there would be over {MOST_COMPOSITES:,} composites", remedy, table.sheet.table.path)


def _header(tables: Sequence[Intervals], has_rock: bool) -> tuple[list[str], list[str]]:
    """All the output's columns, and its numbers. A further table's name that is taken gets the file's too."""
    header = ["hole", "x", "y", "z", "from", "to", "length", *["rock"] * has_rock]
    names: list[str] = []
    for table in tables:
        taken, stem = {name.casefold() for name in (*header, *names)}, table.sheet.table.path.stem.strip("<>")
        for own, into in ((table.labels, header), (table.names, names)):
            into += [f"{stem}_{n}" if n.casefold() in taken and not table.is_assay else n for n in own]
    header += [*names, *(f"{name}_length" for name in names)]
    name, count = Counter(header).most_common(1)[0]
    if count > 1:
        remedy = "Rename the column, or leave it out of --grades."
        raise InputError(f"the output would have two columns {name!r}", remedy, tables[0].sheet.table.path)
    return header, names
