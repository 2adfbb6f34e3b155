"""The rows below the header, as columns. Arrow splits them; only the odd ones are looked at one by one."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hpcsim.errors import InputError, counted
from hpcsim.io.arrow import from_numpy, from_texts, to_numpy
from hpcsim.io.tables.cells import BLANKS, is_comment, is_number, is_word, shown, split
from hpcsim.io.tables.column import Column
from hpcsim.io.tables.header import Header
from hpcsim.io.tables.limits import check_shape, check_size

_SUMMARIES: dict[str, Any] = {"(grand |sub-?)?totals?|sum": np.sum, "mean|average": np.mean, "count": len}
_SUMMARIES |= {"min(imum)?": np.min, "max(imum)?": np.max}


class Rows:
    """`columns` and `lines` are of the rows of values alone."""

    columns: list[Column]
    lines: np.ndarray

    def __init__(self, text: str, header: Header, path: Path, notes: list[str], warnings: list[str]):
        self.header, self.path, self.warnings, self.width = header, path, warnings, len(header.names)
        self._split(text)
        # A row may be empty, a comment or the header only if its first cell allows it.
        first = self.columns[0].matches(r"^($|#|//)") | self._starts_with_name()
        odd = np.union1d(np.flatnonzero(first), np.array(list(self.ragged), np.int64))
        skipped = defaultdict(list)
        for at, *row in zip(
            odd.tolist(), *(c.take(odd).array.to_pylist() for c in self.columns), strict=True
        ):
            skipped[self._reason_to_skip(self.ragged.get(at, row), at)].append(at)
        skipped.pop(None, None)
        kept = np.delete(np.arange(len(self.lines)), [at for rows in skipped.values() for at in rows])
        if not len(kept):
            raise InputError("the table has no rows of values", "Export it again, with its rows.", path)
        if (remarks := skipped["text below the table"]) and remarks[0] < kept[-1]:
            raise self._miscount(remarks[0])
        while self._is_summary(kept):
            warnings.append(f"Skipped line {self.lines[kept[-1]]}: a summary of the rows above.")
            kept = kept[:-1]
        self._check_ragged(kept)
        self.empty_lines = self.lines[skipped.pop("empty", [])]
        for reason, rows in skipped.items():
            if rows:
                notes.append(
                    f"Skipped {counted(len(rows), 'row')} from line {self.lines[rows[0]]}: {reason}."
                )
        self.columns, self.lines = [column.take(kept) for column in self.columns], self.lines[kept]
        if empty := [line for line in self.empty_lines if self.lines[0] < line < self.lines[-1]]:
            notes.append(f"Found {counted(len(empty), 'empty row')} among the values, from line {empty[0]}.")

    def _split(self, text: str) -> None:
        """Every row, brought to the header's width. `ragged` keeps the cells of those that had another."""
        start, separator, aside = self.header.start, self.header.separator, {}
        text = (text + "\n" * (not text.endswith("\n"))).split("\n", start)[-1] or "\n"
        check_shape(count := text.count("\n"), self.width, self.path)
        if separator == BLANKS:
            text = "\n".join([" ".join(line.split()) for line in text.split("\n")])
        elif '"' in text and ' "' in text:  # For Arrow, a quoted cell has no spaces before it.
            text = re.sub(f'(?<![^\n{re.escape(separator)}]) *((?:"[^"]*")+)', r"\1", text)
        if not separator.isascii():  # Arrow takes one byte.
            text, separator = text.replace(separator, "\x1f"), "\x1f"

        def put_aside(row: Any) -> str:
            aside[row.number - 1] = row.text
            return "skip"

        names = [str(n) for n in range(self.width)]
        table = csv.read_csv(
            pa.BufferReader(text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
            csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=put_aside,
            ),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False),
        )
        self.ragged = {at: (split([row], separator) or [[row]])[0] for at, row in aside.items()}
        arrays = [column.chunks or [from_texts([])] for column in table.columns]
        arrays = [chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks) for chunks in arrays]
        if aside:
            places = np.delete(np.arange(len(table) + len(aside)), list(aside))
            order = from_numpy(np.argsort(np.append(places, list(aside)), kind="stable"))
            for n, array in enumerate(arrays):
                cells = from_texts(row[n] if n < len(row) else "" for row in self.ragged.values())
                arrays[n] = pa.concat_arrays([array, cells]).take(order)
        self.columns = [Column(array) for array in arrays]
        self.lines = start + 1 + np.arange(len(arrays[0]))
        if len(self.lines) < count or '"' in text[text.rfind("\n", 0, -1) + 1 :]:
            self._count_line_breaks(separator)
        for array in arrays:
            lengths = to_numpy(pc.binary_length(array), np.int64)
            check_size(
                lengths.max(), "characters in a cell", self.path, f"line {self.lines[lengths.argmax()]}"
            )

    def _count_line_breaks(self, separator: str) -> None:
        """A quoted cell may have several lines, but a stray quotation mark swallows the rows after it."""
        breaks = sum(to_numpy(pc.count_substring(column.array, "\n"), np.int64) for column in self.columns)
        self.lines += np.cumsum(breaks) - breaks
        for at in np.flatnonzero(breaks):
            later = [line for column in self.columns for line in column[at].split("\n")[1:]]
            if any(line.count(separator) >= self.width - 1 for line in later):
                cause, remedy = "a quoted cell does not end in its row", "Close or remove the quotation mark."
                raise InputError(cause, remedy, self.path, f"line {self.lines[at]}")

    def _starts_with_name(self) -> np.ndarray:
        return to_numpy(pc.starts_with(self.columns[0].text, self.header.names[0] or "\0"), bool)

    def _reason_to_skip(self, row: list[str], at: int) -> str | None:
        if not "".join(row).strip():
            return "empty"
        holds_values = 1 < len(row) == self.width and row[0].strip() != "#" and any(map(is_number, row))
        if is_comment(row) and not holds_values:  # A hole may be named #A1.
            return "comments"
        if self.width > 1 and [" ".join(cell.split()) for cell in row] == self.header.names:
            return "the column names again"
        is_prose = is_word(row[0]) and not re.search(r"\d[\s,;]+[-.\d]+[\s,;]+[-.\d]", row[0])
        if len(row) == 1 < self.width and is_prose:
            return "text below the table"
        if "".join(row[self.width :]).strip() or (not row[-1].strip() and any(self.header.names[len(row) :])):
            raise self._miscount(at)
        return None

    def _is_summary(self, kept: np.ndarray) -> bool:
        """Whether the last row is a remark or a total. A sound sample stays: a hole may be named MAX."""
        row = [column[kept[-1]].strip() for column in self.columns]
        at, word = next((at, cell) for at, cell in enumerate(row) if cell)
        summary = [f for name, f in _SUMMARIES.items() if re.fullmatch(name, word.strip(" :"), re.I)]
        is_remark = self.width > 2 and is_word(word) and not any(row[1:])
        if self.width == 1 or len(kept) == 1 or not (summary or is_remark):
            return False
        above = [column.take(kept[:-1]) for column in self.columns]
        if word in map(str.strip, above[at].distinct()[0]):
            return False
        lacking = sum(not cell and column.matches(".").all() for cell, column in zip(row, above, strict=True))
        if is_remark or lacking > 1 or (is_number(above[at][0]) and is_number(above[at][len(kept) - 2])):
            return True
        checks = [_sums_up(summary[0], *pair) for pair in zip(row, above, strict=True) if is_number(pair[0])]
        if not all(checks):
            line = self.lines[kept[-1]]
            self.warnings.append(
                f"Kept line {line}, named {shown(word)}. Delete it if it sums up the rows above."
            )
        return bool(checks) and all(checks)

    def _check_ragged(self, kept: np.ndarray) -> None:
        """Rows may lack or add empty cells at their end, unless a lost or split cell explains it as well."""
        if not self.ragged:
            return
        sizes = np.full(len(self.lines), self.width)
        sizes[list(self.ragged)] = [len(row) for row in self.ragged.values()]
        needed = max((n for n, name in enumerate(self.header.names, 1) if name), default=self.width)
        sizes, filled = sizes[kept], self.columns[needed - 1].matches(".")[kept]
        if len(short := kept[sizes < needed]):
            # A program that leaves out empty last cells does so in every row that has them.
            always = 1 < len(short) == np.count_nonzero(~filled)
            if self.header.geoeas or self.header.separator == BLANKS or not (always or filled.mean() < 0.5):
                raise self._miscount(short[0])
            self.warnings.append(
                f"{counted(len(short), 'row')} from line {self.lines[short[0]]} ended early; "
                "the cells left out were taken to be the last ones, and empty."
            )
        if filled.mean() <= 0.5 and len(long := kept[filled & (sizes > max(sizes.min(), self.width))]):
            raise self._miscount(long[0])

    def _miscount(self, at: int) -> InputError:
        cells, name = len(self.ragged[at]), self.header.names[-1]
        remedy = "Give every row all its cells, with NA or -999 where a value is missing"
        if cells > self.width:
            remedy = "Put quotation marks around cells that hold the separator, such as decimal commas"
        cause = f"the row has {counted(cells, 'cell')}, but the table has {counted(self.width, 'column')}"
        cause += f", the last named {shown(name)}" if name else ""
        return InputError(cause, f"{remedy}, or set `separator`.", self.path, f"line {self.lines[at]}")


def _sums_up(summary: Any, cell: str, above: Column) -> bool:
    """Whether the cell is the summary of the numbers above it, to its last digit."""
    simple = r"^-?\d+[.,]?(\d*)$"
    values = above.take(np.flatnonzero(above.matches(simple))).floats(comma=True)
    if not (match := re.match(simple, cell)) or not len(values):
        return False
    return bool(
        np.isclose(summary(values), float(cell.replace(",", ".")), 1e-12, 0.51 * 0.1 ** len(match[1]))
    )
