"""A mine's own block model, row by row, with a result's columns added."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.sub_blocks import Overlaps, SubBlocks
from hpcsim.geometry.windows import Window
from hpcsim.io.domains.places import PLACE_KEYS, BlockRows
from hpcsim.io.domains.reader import BlockModelFile
from hpcsim.io.domains.rows import row_boxes
from hpcsim.io.domains.subject import Subject
from hpcsim.io.tables import Table
from hpcsim.io.tables.cells import is_number
from hpcsim.io.tables.remarks import log_reading
from hpcsim.journal import Journal
from hpcsim.model.model import Output
from hpcsim.results.export.blocks import BlockModel, ExportVariable, PartValues, mining_names
from hpcsim.results.export.text import SINGLE, RowFormat, quoted
from hpcsim.results.format import name_of

_ADDITIVE = ("volume", "tonnes")  # In an older summary, these maps do not say how they lie within blocks.
_RUN = 2**14
_ROWS = Subject("row", None)


class _Pieces(NamedTuple):
    """The intersections of a mine's rows with the parts of a result's blocks, in the order of the blocks."""

    rows: np.ndarray
    blocks: np.ndarray
    shares: np.ndarray  # The piece's share of its block's volume.
    codes: np.ndarray  # The code of its part of the block.
    is_whole: np.ndarray  # Whether the row has all the simulated ground of the block.


@dataclass(frozen=True, eq=False)
class MineRows:
    """The rows of a mine's block model, and where each of them lies in a result's blocks."""

    table: Table
    boxes: SubBlocks  # A row that repeats another's place has the code -1.
    nodes: NodeCodes | None  # Each node's domain, if domains differ within blocks.
    overlaps: Overlaps  # The overlaps of the rows with the simulated ground of each block.
    fractions: np.ndarray  # [overlap]: its share of the block's simulated ground
    shares: np.ndarray  # [row]: how much of it is simulated
    has_commas: bool  # Whether the table's decimal marks are commas.
    _found: dict[NodeCodes | None, _Pieces] = field(default_factory=dict)

    @classmethod
    def read(
        cls, path: Path, keys: Mapping[str, Any], grid: Grid, nodes: NodeCodes | None, journal: Journal
    ) -> "MineRows":
        """Read a mine's block model from a table, and find how its rows overlap the blocks of `grid`.

        `keys` are the job's [domains], whose names of columns hold where this table has them too.
        """
        if (table := BlockModelFile(path, grid, _ROWS, has_settings=False).table) is None:
            raise InputError("a NetCDF file has no rows to add to", "Give the block model as a table.", path)
        given = [keys.get(key) for key in PLACE_KEYS]
        is_same = keys.get("file") and Path(keys["file"]).resolve() == path.resolve()
        given = [
            key if key and (is_same or isinstance(key, str)) and table.has(key) else None for key in given
        ]
        boxes = row_boxes(rows := BlockRows.of(table, None, given, _ROWS), grid)
        own, blocks, shares = overlaps = boxes.overlaps(grid, nodes)
        indices, is_first = grid.block_indices(blocks), boxes.codes[own] >= 0
        if repeats := len(np.unique(own[~is_first])):
            table.warn(
                f"Rows at another's place get no volume or tonnes ({counted(repeats, 'row')}).",
                affects=(),
                remedy="Remove the repeated rows from the block model.",
            )
        log_reading(journal, path.name, table)
        fractions = shares / (nodes.shares.at(indices) if nodes else 1)
        inside = np.bincount(own, shares, len(table)) / (boxes.highs - boxes.lows).prod(axis=1)
        cells = (cell for name in filter(None, rows.axes) for cell in table.cells(name)[:1000])
        has_commas = table.layout.separator not in ("", ",") and any(
            c.rfind(",") > c.rfind(".") for c in cells
        )
        return cls(table, boxes, nodes, overlaps, fractions, inside.clip(max=1), has_commas)

    @property
    def rows_in_cut_blocks(self) -> int:
        """The number of rows that have some, but not all, of a block with several domains."""
        if not self.nodes:
            return 0
        pieces = self._pieces(None)
        is_cut = self.nodes.has_contact.at(self.nodes.grid.block_indices(pieces.blocks))
        return len(np.unique(pieces.rows[is_cut & ~pieces.is_whole]))

    def writer(self, journal: Journal) -> Callable[[BlockModel, BinaryIO], None]:
        """Return a function that writes these rows to a file, with a block model's columns added."""
        return lambda model, file: self._write(model, file, self._values(model, journal))

    def _pieces(self, nodes: NodeCodes | None) -> _Pieces:
        """Return the pieces into which the blocks, and the codes of any `nodes`, cut the rows."""
        if nodes not in self._found:
            own, count = self.overlaps, len(self.table)
            rows, blocks, shares, codes = (
                _cut_by_code(self.boxes, nodes) if nodes else (*own, np.zeros(len(own.blocks), np.int16))
            )
            whole = (own.blocks * count + own.boxes)[self.fractions > 1 - 1e-6]
            self._found[nodes] = _Pieces(rows, blocks, shares, codes, np.isin(blocks * count + rows, whole))
        return self._found[nodes]

    def _values(self, model: BlockModel, journal: Journal) -> np.ndarray:
        """Return a model's float32 values as [column, row], and warn where rows and blocks fit badly."""
        columns, (boxes, blocks, _), count = model.columns(), self.overlaps, len(self.table)
        pieces = [self._pieces(each.parts.nodes if each.parts else None) for _, each, _ in columns]
        values = [np.empty(len(each.rows), np.float32) for each in pieces]
        weights: dict[int, np.ndarray] = {}  # By column, if its means do not go by volume alone.
        is_used, fractions = np.zeros(len(blocks), bool), self.fractions * (self.boxes.codes[boxes] >= 0)
        missed, simulated, first = 0.0, 0.0, 0
        for window in model.windows(len(columns)):
            is_active = ~np.isnan(columns[0][1].read(window, columns[0][2]))  # The domain comes first.
            span = [first, first + len(is_active)]
            for column, ((_, variable, realization), own) in enumerate(zip(columns, pieces, strict=True)):
                if len(own.blocks[some := slice(*own.blocks.searchsorted(span))]):
                    within = _Pieces._make(each[some] for each in own)
                    within = within._replace(blocks=within.blocks - first)
                    values[column][some], masses = _read(variable, window, realization, within)
                    if masses is not None:
                        weights.setdefault(column, np.zeros(len(own.rows)))[some] = masses
            some = slice(*blocks.searchsorted(span))
            is_used[some] = is_active[blocks[some] - first]
            covered = np.bincount(blocks[some] - first, fractions[some], len(is_active))
            missed += np.sum(1 - covered[is_active].clip(max=1))
            simulated, first = simulated + is_active.sum(), span[1]
        name, used = self.table.path.name, np.bincount(boxes, is_used, count)
        if not used.any():
            raise InputError(
                "no row lies in a simulated block", "Check that this is the right model.", self.table.path
            )
        journal.note(
            f"{name}: {np.count_nonzero(used):,} of {counted(count, 'row')} lie in simulated ground."
        )
        if missed > 1e-3 * simulated:
            journal.warn(
                f"{name}: no row covers {missed / simulated:.1%} of the simulated blocks, which is left out.",
                subject=name,
                affects=("tonnage", "metal"),
                effect=missed / simulated,
                remedy="Give a block model that covers all the simulated ground.",
            )
        if model.is_summary and (spanning := int(((used > 1) | self._spans_parts(model)).sum())):
            journal.warn(
                f"{name}: rows that span several blocks, or parts of one, have the mean of their variances, "
                "percentiles and probabilities, which overstates so large a volume's spread "
                f"({counted(spanning, 'row')}).",
                subject=name,
                affects=("range",),
                effect=spanning / np.count_nonzero(used),
                remedy="Export the realizations, and take the statistics of each row from those.",
            )
        found = np.array(
            [self._by_row(each[1], pieces[n], values[n], weights.get(n)) for n, each in enumerate(columns)]
        )
        for own, (_, variable, _) in zip(found, columns, strict=True):
            if variable.parts and variable.parts.is_additive:
                own[np.isnan(own) & (used > 0)] = 0  # These rows are mined out.
        return found

    def _spans_parts(self, model: BlockModel) -> np.ndarray:
        """Return for each row whether it has a mean of the grades of several parts of blocks."""
        grades = (each for each in model.variables if each.parts and not each.labels)
        if not any(each.parts and each.parts.nodes is self.nodes for each in grades):
            return np.zeros(len(self.table), bool)
        pieces = self._pieces(self.nodes)
        return np.bincount(pieces.rows[~pieces.is_whole], minlength=len(self.table)) > 1

    def _by_row(
        self, variable: ExportVariable, pieces: _Pieces, values: np.ndarray, weights: np.ndarray | None
    ) -> np.ndarray:
        """Return each row's sum or mean of its pieces' `values`, or the label of its largest piece."""
        shares = pieces.shares if weights is None else pieces.shares * weights
        is_known, found = ~np.isnan(values) & (shares > 0), np.full(len(self.table), np.nan, np.float32)
        rows, shares, values = pieces.rows[is_known], shares[is_known], values[is_known]
        is_first = self.boxes.codes[rows] >= 0
        if variable.labels:
            order = np.lexsort((-shares, rows))
            labelled, first = np.unique(rows[order], return_index=True)
            found[labelled] = values[order[first]]
        elif variable.is_map and variable.name == name_of(Output("share")):
            found[rows] = self.shares[rows]
        elif variable.parts and variable.parts.is_additive:
            found[rows] = np.bincount(rows, values * shares * is_first)[rows]
        elif variable.is_map and variable.name in _ADDITIVE:
            found[rows] = np.bincount(rows, values * self.fractions[is_known] * is_first)[rows]
        else:
            found[rows] = np.bincount(rows, values * shares)[rows] / np.bincount(rows, shares)[rows]
        return found

    def _write(self, model: BlockModel, file: BinaryIO, values: np.ndarray) -> None:
        """Write the mine's table with `values` [column, row] added, under names that it does not have yet."""
        table, columns = self.table, model.columns()
        separator = (
            ";" if self.has_commas else table.layout.separator if table.layout.separator in ";\t" else ","
        )
        separator, taken = separator or ",", {name.lower() for name in table.names}
        names = [name for name, _, _ in columns]
        renamed = mining_names(names, table.names)
        header = [
            *table.names,
            *(new if old.lower() in taken else old for old, new in zip(names, renamed, strict=True)),
        ]
        file.write((separator.join(map(quoted, header)) + "\n").encode())
        kinds = [[*map(quoted, variable.labels)] or SINGLE for _, variable, _ in columns]
        ours = RowFormat(kinds, separator, model.missing, "," if self.has_commas else ".")
        theirs = [table.cells(number) for number in range(1, len(table.names) + 1)]
        for start in range(0, len(table), _RUN):
            cells = ([_escaped(cell, separator) for cell in each[start : start + _RUN]] for each in theirs)
            added = ours.lines(values[:, start : start + _RUN]).to_pylist()
            file.write("".join(map(separator.join, zip(*cells, added, strict=True))).encode())


def _cut_by_code(boxes: SubBlocks, nodes: NodeCodes) -> tuple[np.ndarray, ...]:
    """Cut rows by blocks and by the codes of `nodes`. Return each piece's row, block, share and code."""
    grid = nodes.grid
    every = boxes.overlaps(grid, nodes)
    patterns = nodes.patterns.at(grid.block_indices(every.blocks))
    codes = np.where(patterns <= nodes.count, patterns - 1, -1)  # A block of one code needs no cutting.
    found = [[each[codes >= 0] for each in (*every, codes)]]
    for code in range(nodes.count):
        is_own = nodes.table == code
        is_mixed = is_own.any(axis=1) & (np.arange(len(is_own)) > nodes.count)
        if len(rows := np.unique(every.boxes[is_mixed[patterns]])):
            only = NodeCodes.of(nodes.patterns, (is_own & is_mixed[:, None]) - np.int16(1), 1)
            own = SubBlocks(boxes.lows[rows], boxes.highs[rows], boxes.codes[rows]).overlaps(grid, only)
            found.append([rows[own.boxes], own.blocks, own.shares, np.full(len(own.blocks), code)])
    columns = [*map(np.concatenate, zip(*found, strict=True))]
    order = np.argsort(columns[1], kind="stable")
    return tuple(each[order] for each in columns)


def _read(
    variable: ExportVariable, window: Window, realization: int, pieces: _Pieces
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a variable's value in each of the `pieces`, and their weights if its means are not by volume.

    The pieces' blocks are numbered from the start of the `window`.
    """
    if not variable.parts:
        return variable.read(window, realization)[pieces.blocks], None
    parts = variable.parts.read(window, slice(realization, realization + 1))
    index = _parts_of(pieces, parts, variable.parts.nodes.count)
    values = np.append(parts.values[0], np.nan)[index]
    if parts.weights is not None:
        return values, np.append(parts.weights, 0)[index]
    if not variable.parts.is_additive and pieces.is_whole.any():
        # A block's percentiles and probabilities are not the means of those of its parts.
        values = np.where(pieces.is_whole, variable.read(window, realization)[pieces.blocks], values)
    return values, None


def _parts_of(pieces: _Pieces, parts: PartValues, codes: int) -> np.ndarray:
    """Return the index among the `parts` of each piece, or -1 if it is in none."""
    keys, wanted = parts.places * codes + parts.codes, pieces.blocks * codes + pieces.codes
    order = np.argsort(keys, kind="stable")
    index = np.append(order, -1)[keys.searchsorted(wanted, sorter=order)]
    return np.where(np.append(keys, -1)[index] == wanted, index, -1)


def _escaped(cell: str, separator: str) -> str:
    """Return a cell of the mine's table as it was, or escaped if a spreadsheet would split it or run it."""
    return cell if separator not in cell and (cell.strip() == "-" or is_number(cell)) else quoted(cell)
