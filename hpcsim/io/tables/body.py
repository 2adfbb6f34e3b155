"""The rows below the header, gathered into columns."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.tables.cells import BLANKS, counted, is_comment, is_number, is_word, shown, split
from hpcsim.io.tables.limits import Header

JOINT = "\0"
"""A column is kept as one string of cells joined by this, which takes no more memory than the file."""

_BATCH = 500
_SUMMARY = re.compile(r"(?:grand |sub-?)?totals?|sum|mean|average|min(?:imum)?|max(?:imum)?|count", re.I)
_NOT_A_ROW = re.compile(r"\0(?:\s*\0|#|//)")


@dataclass(frozen=True)
class Body:
    columns: list[str]
    lines: np.ndarray
    empty_lines: np.ndarray


def lines_of(text: str) -> Iterator[str]:
    """The lines with their ends, without a second copy of the whole text."""

    def pieces() -> Iterator[io.StringIO]:
        start = 0
        while start < len(text):
            end = text.find("\n", start + 100_000) + 1 or len(text)
            yield io.StringIO(text[start:end])
            start = end

    return chain.from_iterable(pieces())


def read_body(text: str, layout: Header, path: Path, notes: list[str]) -> Body:
    gatherer = _Gatherer(layout, path, notes)
    rows = split(islice(lines_of(text), layout.start, None), layout.separator)
    while True:
        batch: list[list[str]] = []
        try:
            batch.extend(islice(rows, _BATCH))
        except csv.Error:
            gatherer.add(batch)
            if '"' not in text:
                cause = f"a cell is over the limit of {csv.field_size_limit():,} characters"
                raise InputError(cause, "Shorten it.", path, f"line {gatherer.next_line}") from None
            raise _open_quote(path, gatherer.next_line) from None
        if not batch:
            return gatherer.finish()
        gatherer.add(batch)


class _Gatherer:
    """Takes regular batches of rows whole, and looks at the others row by row."""

    def __init__(self, layout: Header, path: Path, notes: list[str]):
        self.layout, self.path, self.notes = layout, path, notes
        self.width = len(layout.names)
        self.next_line = layout.start + 1
        self.pieces: list[list[str]] = [[] for _ in layout.names]
        self.lines: list[np.ndarray] = []
        self.empty_lines: list[int] = []
        self.skipped: dict[str, list[int]] = {}
        self.short: dict[int, int] = {}  # cells by line
        self.long: dict[int, int] = {}
        self.remarks: list[int] = []  # lines of text alone, which are allowed below the last row

    def add(self, rows: list[list[str]]) -> None:
        if set(map(len, rows)) == {self.width}:
            columns = [JOINT.join(cells) for cells in zip(*rows, strict=True)]
            if self._is_regular(columns):
                self._keep(columns, self.next_line + np.arange(len(rows)))
                self.next_line += len(rows)
                return
        kept, lines = [], []
        for row in rows:
            line = self.next_line
            if self._admit(row, line):
                kept.append(row)
                lines.append(line)
        if kept:
            self._keep([JOINT.join(cells) for cells in zip(*kept, strict=True)], np.array(lines))

    def finish(self) -> Body:
        if not self.lines:
            raise InputError("the table has no rows of values", "Export it again, with its rows.", self.path)
        lines = np.concatenate(self.lines)
        if self.remarks and self.remarks[0] < lines[-1]:
            raise self._miscount(self.remarks[0], 1)
        columns = [JOINT.join(self.pieces.pop(0)) for _ in range(self.width)]
        if summaries := self._summary_rows(columns, len(lines)):
            self.skipped["a summary of the rows above"] = lines[-summaries:].tolist()
            columns, lines = [column.rsplit(JOINT, summaries)[0] for column in columns], lines[:-summaries]
        self._check_ragged(columns, lines)
        for reason, where in (self.skipped | {"text below the table": self.remarks}).items():
            if where:
                self.notes.append(f"Skipped {counted(len(where), 'row')} from line {where[0]}: {reason}.")
        if empty := [line for line in self.empty_lines if lines[0] < line < lines[-1]]:
            self.notes.append(
                f"Found {counted(len(empty), 'empty row')} among the values, from line {empty[0]}."
            )
        return Body(columns, lines, np.array(self.empty_lines, dtype=np.int64))

    def _keep(self, columns: list[str], lines: np.ndarray) -> None:
        for pieces, column in zip(self.pieces, columns, strict=True):
            pieces.append(column)
        self.lines.append(lines)

    def _is_regular(self, columns: list[str]) -> bool:
        first = JOINT + columns[0] + JOINT
        if _NOT_A_ROW.search(first) or any("\n" in column for column in columns):
            return False
        return not self.layout.names[0] or JOINT + self.layout.names[0] not in first

    def _admit(self, row: list[str], line: int) -> bool:
        """Whether this is a row of values; if so, it is brought to the header's width."""
        joined = "".join(row)
        self.next_line += 1 + joined.count("\n")
        if not joined.strip():
            self.empty_lines.append(line)
            return False
        if "\n" in joined:
            self._check_line_breaks(row, line)
        if is_comment(row) and (self.width == 1 or not self._holds_values(row)):
            self.skipped.setdefault("comments", []).append(line)
            return False
        if self.width > 1 and row[0].strip() == self.layout.names[0] and self._is_header(row):
            self.skipped.setdefault("the column names again", []).append(line)
            return False
        if len(row) > self.width:
            if "".join(row[self.width :]).strip():
                raise self._miscount(line, len(row))
            self.long[line] = len(row)
            del row[self.width :]
        elif len(row) < self.width:
            if len(row) == 1 and is_word(row[0]) and not re.search(r"\d[\s,;]+[-.\d]+[\s,;]+[-.\d]", row[0]):
                self.remarks.append(line)
                return False
            if not row[-1].strip() and any(self.layout.names[len(row) :]):
                raise self._miscount(line, len(row))
            self.short[line] = len(row)
            row += [""] * (self.width - len(row))
        return True

    def _holds_values(self, row: list[str]) -> bool:
        """A hole may be named #A1."""
        return len(row) == self.width and row[0].strip() != "#" and any(map(is_number, row))

    def _is_header(self, row: list[str]) -> bool:
        return [" ".join(cell.split()) for cell in row] == self.layout.names

    def _check_line_breaks(self, row: list[str], line: int) -> None:
        """A stray quotation mark swallows the rows after it into one cell."""
        for cell in row:
            later = cell.split("\n")[1:]
            if any(text.count(self.layout.separator) >= self.width - 1 for text in later):
                raise _open_quote(self.path, line)

    def _summary_rows(self, columns: list[str], rows: int) -> int:
        """How many of the last rows are totals or closing remarks."""
        if self.width == 1:
            return 0
        tails = [column.rsplit(JOINT, 8)[-min(8, rows) :] for column in columns]
        count = 0
        for row in reversed(list(zip(*tails, strict=True))[1:]):
            at, first = next((at, cell) for at, cell in enumerate(row) if cell.strip())
            remark = self.width > 2 and at == 0 and is_word(first) and not "".join(row[1:]).strip()
            if not (remark or _SUMMARY.fullmatch(first.strip(" :"))) or columns[at].count(first) > 1:
                break
            count += 1
        return count

    def _check_ragged(self, columns: list[str], lines: np.ndarray) -> None:
        """Rows may lack or add empty cells at their end, unless a lost or split cell explains it as well."""
        needed = max((n for n, name in enumerate(self.layout.names, 1) if name), default=self.width)
        short = {line: cells for line, cells in self.short.items() if cells < needed and line <= lines[-1]}
        if not short and len(self.long) in (0, len(lines)) and len(set(self.long.values())) <= 1:
            return
        filled = np.array([bool(cell.strip()) for cell in columns[needed - 1].split(JOINT)])
        if short:
            # A program that leaves out empty last cells does so in every row that has them.
            always = len(short) > 1 and len(short) == np.count_nonzero(~filled)
            if self.layout.geoeas or self.layout.separator == BLANKS or not (always or filled.mean() < 0.5):
                raise self._miscount(*next(iter(short.items())))
            self.notes.append(
                f"{counted(len(short), 'row')} from line {next(iter(short))} ended early; "
                "the cells left out were taken to be the last ones, and empty."
            )
        if self.long and filled.mean() <= 0.5:
            usual = min(self.long.values()) if len(self.long) >= len(lines) else self.width
            for line in compress(lines.tolist(), filled):
                if self.long.get(line, 0) > usual:
                    raise self._miscount(line, self.long[line])

    def _miscount(self, line: int, cells: int) -> InputError:
        if cells > self.width:
            remedy = "Put quotation marks around cells that hold the separator, such as decimal commas"
        else:
            remedy = "Give every row all its cells, with NA or -999 where a value is missing"
        last = f", the last named {shown(self.layout.names[-1])}" if self.layout.names[-1] else ""
        cause = (
            f"the row has {counted(cells, 'cell')}, but the table has {counted(self.width, 'column')}{last}"
        )
        return InputError(cause, f"{remedy}, or set `separator`.", self.path, f"line {line}")


def _open_quote(path: Path, line: int) -> InputError:
    remedy = "Close or remove the quotation mark."
    return InputError("a quoted cell does not end in its row", remedy, path, f"line {line}")
