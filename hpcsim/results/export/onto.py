"""A mine's own block model, row by row, with a result's columns added."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hpcsim.errors import InputError, counted
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.sub_blocks import Overlaps
from hpcsim.io.domains.places import PLACE_KEYS, BlockRows
from hpcsim.io.domains.reader import BlockModelFile
from hpcsim.io.domains.rows import row_boxes
from hpcsim.io.domains.subject import Subject
from hpcsim.io.tables import Table
from hpcsim.io.tables.cells import is_number
from hpcsim.journal import Journal
from hpcsim.model.model import Output
from hpcsim.results.export.blocks import BlockModel, Variable, mining_names
from hpcsim.results.export.text import SINGLE, RowFormat, quoted
from hpcsim.results.format import name_of

ADDITIVE = ("volume", "tonnes")  # Maps that a block's rows share out. They take all other values as they are.
_RUN = 2**14
_ROWS = Subject("row", None)


@dataclass(frozen=True, eq=False)
class MineRows:
    table: Table
    overlaps: Overlaps  # With the simulated part of each block.
    fractions: np.ndarray  # [overlap]: of that part.
    shares: np.ndarray  # [row]: how much of it is simulated
    has_commas: bool  # For its decimal marks.

    @classmethod
    def read(
        cls, path: Path, keys: Mapping[str, Any], grid: Grid, nodes: NodeCodes | None, journal: Journal
    ) -> "MineRows":
        """`keys` are the job's [domains], whose names of columns hold where this table has them too."""
        if (table := BlockModelFile(path, grid, _ROWS).table) is None:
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
            table.warnings.append(
                f"Rows at another's place get no volume or tonnes ({counted(repeats, 'row')})."
            )
        if nodes and (cut := len(np.unique(own[nodes.has_contact.at(indices)]))):
            table.warnings.append(
                "Rows in blocks of several domains have the whole block's grades, density and commonest "
                f"domain, whatever their own ({counted(cut, 'row')})."
            )
        journal.notes(path.name, table.notes, table.warnings)
        fractions = is_first * shares / (nodes.shares.at(indices) if nodes else 1)
        inside = np.bincount(own, shares, len(table)) / (boxes.highs - boxes.lows).prod(axis=1)
        cells = (cell for name in filter(None, rows.axes) for cell in table.cells(name)[:1000])
        has_commas = table.layout.separator not in ("", ",") and any(
            c.rfind(",") > c.rfind(".") for c in cells
        )
        return cls(table, overlaps, fractions, inside.clip(max=1), has_commas)

    def writer(self, journal: Journal) -> Callable[[BlockModel, BinaryIO], None]:
        return lambda model, file: self._write(model, file, self._values(model, journal))

    def _values(self, model: BlockModel, journal: Journal) -> np.ndarray:
        """float32 [column, row]. A row in several blocks has their mean by volume, or the largest's label."""
        columns, (boxes, blocks, _), count = model.columns(), self.overlaps, len(self.table)
        values, first = np.empty((len(columns), len(blocks)), np.float32), 0
        missed, simulated = 0.0, 0.0
        for window in model.windows(len(columns)):
            own = np.array([variable.read(window, realization) for _, variable, realization in columns])
            some = slice(*blocks.searchsorted([first, first + own.shape[1]]))
            values[:, some] = own[:, blocks[some] - first]
            covered = np.bincount(blocks[some] - first, self.fractions[some], own.shape[1])
            is_active = ~np.isnan(own).all(axis=0)
            missed, simulated = (
                missed + np.sum(1 - covered[is_active].clip(max=1)),
                simulated + is_active.sum(),
            )
            first += own.shape[1]
        name, used = self.table.path.name, np.bincount(boxes, ~np.isnan(values).all(axis=0), count)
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
            )
        if model.is_summary and (spanning := int((used > 1).sum())):
            journal.warn(
                f"{name}: rows that span several blocks have the mean of their variances, percentiles and "
                f"probabilities, which overstates so large a volume's spread ({counted(spanning, 'row')}).",
                subject=name,
            )
        return np.array([self._by_row(each, own) for (_, each, _), own in zip(columns, values, strict=True)])

    def _by_row(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        is_known, found = ~np.isnan(values), np.full(len(self.table), np.nan, np.float32)
        boxes, shares, values = (
            self.overlaps.boxes[is_known],
            self.overlaps.shares[is_known],
            values[is_known],
        )
        if variable.labels:
            order = np.lexsort((-shares, boxes))
            rows, first = np.unique(boxes[order], return_index=True)
            found[rows] = values[order[first]]
        elif variable.is_map and variable.name == name_of(Output("share")):
            found[boxes] = self.shares[boxes]
        elif variable.is_map and variable.name in ADDITIVE:
            found[boxes] = np.bincount(boxes, values * self.fractions[is_known])[boxes]
        else:
            found[boxes] = np.bincount(boxes, values * shares)[boxes] / np.bincount(boxes, shares)[boxes]
        return found

    def _write(self, model: BlockModel, file: BinaryIO, values: np.ndarray) -> None:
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
            cells = ([_kept(cell, separator) for cell in each[start : start + _RUN]] for each in theirs)
            added = ours.lines(values[:, start : start + _RUN]).to_pylist()
            file.write("".join(map(separator.join, zip(*cells, added, strict=True))).encode())


def _kept(cell: str, separator: str) -> str:
    """As it was, unless a spreadsheet would split it or run it."""
    return cell if separator not in cell and (cell.strip() == "-" or is_number(cell)) else quoted(cell)
