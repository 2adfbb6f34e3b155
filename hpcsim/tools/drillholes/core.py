"""One hole's core: the intervals of all its tables, laid side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcsim.analysis.compositing import winners
from hpcsim.tools.drillholes.intervals import TOUCHING, Intervals


@dataclass(frozen=True, eq=False)
class Core:
    """It is in pieces, within which no table changes."""

    edges: np.ndarray  # [piece + 1], from 0 to the hole's end or its deepest interval
    rocks: np.ndarray  # [piece]
    values: np.ndarray  # [piece, column of numbers]
    labels: list[np.ndarray]  # [column of texts][piece]
    hidden: np.ndarray  # [column of numbers]: length times value of the rows that lost overlaps


def lay_out(key: str, tables: Sequence[Intervals], end: float) -> Core:
    own = [table.of(key) for table in tables]
    edges, spans = np.zeros(1), []
    for table, rows in zip(tables, own, strict=True):
        span = np.array([table.tops[rows], table.bottoms[rows]])
        spans.append(span if table.is_assay else _snapped(span, edges))
        edges = np.union1d(edges, spans[-1])
    blank = [table.bottoms[table.valid_rows(key)].max(initial=0.0) for table in tables]
    edges = np.union1d(edges, _snapped(np.array([end, *blank]), edges))
    rocks, values, labels, hidden = np.full(len(edges) - 1, "", object), [], [], []
    for table, rows, span in zip(tables, own, spans, strict=True):
        best = winners(edges, *span)
        shared = np.searchsorted(np.sort(span[0]), edges[:-1], side="right")
        shared -= np.searchsorted(np.sort(span[1]), edges[:-1], side="right")
        # Each column has its own winner, so that a repeat of one grade does not hide the others.
        is_by_column = (shared > 1).any() and (table.rule is not None or not table.is_assay)
        laid = _Layer(edges, span, best, bool(is_by_column))
        if "rock" in table.sheet.columns:
            rocks = laid.spread(table.rocks[rows], "")[0]
        labels += [laid.spread(cells[rows], "")[0] for cells in table.labels.values()]
        for cells in table.values[rows].T:
            spread, chosen = laid.spread(cells, np.nan)
            won = np.bincount(chosen + 1, np.diff(edges), len(rows) + 1)[1:]
            values.append(spread)
            hidden.append(np.nansum((span[1] - span[0] - won).round(9) * cells))
    return Core(edges, rocks, np.reshape(values, (len(values), len(rocks))).T, labels, np.array(hidden))


@dataclass(frozen=True, eq=False)
class _Layer:
    edges: np.ndarray
    span: np.ndarray  # [top or bottom, row]
    best: np.ndarray  # [piece]: the winning row, or -1
    is_by_column: bool

    def spread(self, cells: np.ndarray, empty: str | float) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's cell of a column, and the row that it is from."""
        chosen = self.best
        if self.is_by_column:
            rows = np.flatnonzero(cells != "" if empty == "" else np.isfinite(cells))
            chosen = np.append(rows, -1)[winners(self.edges, *self.span[:, rows])]
        return np.append(cells, np.array([empty], cells.dtype))[chosen], chosen


def _snapped(depths: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Tables that round one depth differently must not leave a sliver between them."""
    near = edges[np.minimum(np.searchsorted(edges, depths - TOUCHING), len(edges) - 1)]
    return np.where(np.abs(near - depths) <= TOUCHING, near, depths.round(9))
