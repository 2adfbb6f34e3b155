"""One hole's core: the intervals of all its tables, laid side by side, and where it ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcsim.analysis.compositing import covering_intervals
from hpcsim.errors import InputError, option
from hpcsim.tools.drillholes.intervals import TOUCHING, IntervalTable
from hpcsim.tools.drillholes.sheets import DrillSheet

# Past a hole's end by over the first, an interval is reported; by over the second, it is cut off.
_ROUNDED, _SLIP = 0.051, 1.0


@dataclass(frozen=True, eq=False)
class Core:
    """One hole's values, rock types and texts, in consecutive pieces within which no table changes."""

    edges: np.ndarray  # [piece + 1], from 0 to the hole's end or its deepest interval
    rocks: np.ndarray  # [piece]
    values: np.ndarray  # [piece, column of numbers]
    labels: list[np.ndarray]  # [column of texts][piece]
    hidden: np.ndarray  # [column of numbers]: length times value of the rows that lost overlaps
    is_voided: np.ndarray  # [piece, column of numbers]: a negative value here was declared missing
    is_drilled: np.ndarray  # [piece]: not left out for lying past the hole's end


def lay_out(key: str, tables: Sequence[IntervalTable], end: float | None, keep_past_end: bool) -> Core:
    """Return one hole's `Core` from its intervals in all the tables, and report their problems.

    `end` is the hole's depth, if known.
    """
    own = [table.of(key) for table in tables]
    edges, spans = np.zeros(1), []
    for table, rows in zip(tables, own, strict=True):
        span = np.array([table.tops[rows], table.bottoms[rows]])
        spans.append(span if table.is_assay else _snapped(span, edges))
        edges = np.union1d(edges, spans[-1])
    blank = [table.bottoms[table.valid_rows(key)].max(initial=0.0) for table in tables]
    edges = np.union1d(edges, _snapped(np.array([end or 0.0, *blank]), edges))
    rocks, values, labels, hidden = np.full(len(edges) - 1, "", object), [], [], []
    voided = []
    for table, rows, span in zip(tables, own, spans, strict=True):
        shared = np.searchsorted(np.sort(span[0]), edges[:-1], side="right")
        shared -= np.searchsorted(np.sort(span[1]), edges[:-1], side="right")
        # Each column has its own winner, so that a repeat of one grade does not hide the others.
        is_by_column = (shared > 1).any() and (table.rule is not None or not table.is_assay)
        spread = partial(
            _values_by_piece, edges, span, None if is_by_column else covering_intervals(edges, *span)
        )
        if "rock" in table.sheet.columns:
            rocks = spread(table.rocks[rows], "")[0]
        labels += [spread(cells[rows], "")[0] for cells in table.labels.values()]
        for cells in table.values[rows].T:
            column, chosen = spread(cells, np.nan)
            won = np.bincount(chosen + 1, np.diff(edges), len(rows) + 1)[1:]
            values.append(column)
            hidden.append(np.nansum((span[1] - span[0] - won).round(9) * cells))
        voided += [
            covering_intervals(edges, *span[:, is_voided]) >= 0 for is_voided in table.is_voided[rows].T
        ]
    shape = len(values), len(rocks)
    limit = _depth_limit(key, tables, end or np.inf, keep_past_end)
    return Core(
        edges,
        rocks,
        np.reshape(values, shape).T,
        labels,
        np.array(hidden),
        is_voided=np.array(voided, bool).reshape(shape).T,
        is_drilled=(edges[:-1] + edges[1:]) / 2 < limit,
    )


def _values_by_piece(
    edges: np.ndarray, span: np.ndarray, chosen: np.ndarray | None, cells: np.ndarray, empty: str | float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each piece's value from a column's `cells`, or `empty`, and the row that it comes from, or -1.

    That row is the `chosen` one, or without `chosen` the first that covers the piece and has a value. `span`
    has the rows' tops and bottoms.
    """
    if chosen is None:
        rows = np.flatnonzero(cells != "" if empty == "" else np.isfinite(cells))
        chosen = np.append(rows, -1)[covering_intervals(edges, *span[:, rows])]
    return np.append(cells, np.array([empty], cells.dtype))[chosen], chosen


def _snapped(depths: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the `depths`, each moved onto any of the `edges` that it all but touches.

    Tables that round one depth differently must not leave a sliver between them.
    """
    near = edges[np.minimum(np.searchsorted(edges, depths - TOUCHING), len(edges) - 1)]
    return np.where(np.abs(near - depths) <= TOUCHING, near, depths.round(9))


def read_ends(collar: DrillSheet) -> dict[str, float]:
    """Return the total depth of each hole that has one in the collar table, by the hole's key."""
    if "end" not in collar.columns:
        if collar.request.keep_past_end:
            remedy = f"Name their column with {option('columns', {'end': 'NAME'})}."
            raise InputError("the collars have no depths", remedy, place=option("keep_past_end"))
        return {}
    try:
        depths = collar.numbers("end")
    except InputError as error:
        if collar.named("end"):
            raise
        collar.table.warn(
            f"No interval is checked against its hole's depth, since on {error.place}, {error.cause}.",
            affects=(),
            remedy=error.remedy,
        )
        return {}
    deepest = {key: float(np.nan_to_num(depths[rows]).max()) for key, rows in collar.rows.items()}
    return {key: depth for key, depth in deepest.items() if depth > 0}


def _depth_limit(key: str, tables: Sequence[IntervalTable], end: float, keep: bool) -> float:
    """Return the depth below which a hole's intervals are left out, or inf. Report any past its `end`."""
    own = [(table, table.valid_rows(key)) for table in tables]
    past = [(table, row) for table, rows in own for row in rows[table.bottoms[rows] > end + _ROUNDED]]
    limit, action = np.inf, "kept, as asked" if keep else "used as given"
    if not keep and any(table.bottoms[row] > end + _SLIP for table, row in past):
        limit, action = end, f"what lies past it is left out, unless you give {option('keep_past_end', True)}"
    for table, row in past:
        detail = f"{table.span(row)}, in a hole that ends at {end:.10g}"
        table.sheet.report("past the end of the hole", row, detail, action)
    return limit
