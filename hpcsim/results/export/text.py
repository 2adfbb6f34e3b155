"""Block models as CSV and Geo-EAS. A float32 gets the fewest digits that read back as the same."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from hpcsim.errors import InputError, option
from hpcsim.geometry.crs import reference_system
from hpcsim.io.spreadsheet import escape_formula
from hpcsim.results.export.blocks import BlockModel, ExportVariable
from hpcsim.results.export.rows import active_rows, place_names

if TYPE_CHECKING:
    import pyarrow

SINGLE, DOUBLE = -1, -2  # The kinds of columns of numbers. DOUBLE has 15 digits.


class RowFormat:
    """A formatter of arrays of numbers as lines of delimited text.

    Each of the `columns` is SINGLE, DOUBLE, or the labels that its values index. NaN is written as `missing`,
    or else as an empty cell.
    """

    def __init__(
        self,
        columns: Sequence[int | Sequence[str]],
        separator: str,
        missing: float | None,
        decimal: str = ".",
    ):
        self.columns, self.separator, self.missing, self.decimal = columns, separator, missing, decimal

    def text(self, values: np.ndarray) -> memoryview:
        """Return the lines of `values` [column, row] as one buffer of UTF-8 bytes."""
        import pyarrow.compute as pc

        lines = self.lines(values)
        return memoryview(lines.buffers()[2])[: pc.sum(pc.binary_length(lines), min_count=0).as_py()]

    def lines(self, values: np.ndarray) -> "pyarrow.Array":
        """Return the line of text of each row of `values` [column, row], with its newline.

        A real value that equals the mark of missing values is refused. Arrow spells and joins the cells. Its
        `write_csv` would quote every label, and the missing mark.
        """
        import pyarrow as pa
        import pyarrow.compute as pc

        cells = []
        for kind, column in zip(self.columns, values, strict=True):
            known = np.isfinite(column)
            column = np.where(known, column, 0) + 0.0  # Without -0.
            if not isinstance(kind, int):
                cells.append(_texts(kind).take(_numbers(column.astype(np.int64), known)))
                continue
            column = column.astype(np.float32) if kind == SINGLE else _fifteen_digits(column)
            if (
                kind == SINGLE
                and self.missing is not None
                and (column[known] == np.float32(self.missing)).any()
            ):
                cause = (
                    f"a block has the value {number_text(self.missing)}, which is the mark of missing values"
                )
                raise InputError(cause, f"Choose another mark with {option('missing')}.")
            cells.append(_numbers(column, known).cast(pa.large_string()))
            if self.decimal != ".":
                cells[-1] = pc.replace_substring(cells[-1], ".", self.decimal)
        separator, end, nothing = _texts([self.separator, "\n", ""])
        mark = "" if self.missing is None else number_text(self.missing).replace(".", self.decimal)
        rows = pc.binary_join_element_wise(*cells, separator, null_handling="replace", null_replacement=mark)
        return pc.binary_join_element_wise(rows, nothing, end)


def _numbers(values: np.ndarray, is_known: np.ndarray) -> "pyarrow.Array":
    """Return numbers as an Arrow array. `pyarrow.array` would spend a fifth of a second to import pandas."""
    import pyarrow as pa

    buffers = np.packbits(is_known, bitorder="little"), np.ascontiguousarray(values)
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [*map(pa.py_buffer, buffers)]
    )


def _texts(texts: Sequence[str]) -> "pyarrow.Array":
    """Return texts as an Arrow array, also without pandas."""
    import pyarrow as pa

    encoded = [each.encode() for each in texts]
    buffers = np.cumsum([0, *map(len, encoded)], dtype=np.int64), b"".join(encoded)
    return pa.Array.from_buffers(pa.large_string(), len(texts), [None, *map(pa.py_buffer, buffers)])


def number_text(value: float) -> str:
    """Return the shortest text that reads back as this number, with no ".0" at its end."""
    return repr(float(value)).removesuffix(".0")


def _fifteen_digits(values: np.ndarray) -> np.ndarray:
    """Round values to 15 significant digits, so that 0.3 + 3 * 0.05 is written as 0.45."""
    scale = 10.0 ** (14 - np.floor(np.log10(np.maximum(np.abs(values), 1e-8))))
    return np.rint(values * scale) / scale


def write_csv_rows(model: BlockModel, file: BinaryIO) -> None:
    """Write a block model as CSV, with a column for each map and for each realization of a variable.

    Each active block has a row, with its true centroid and its size.
    """
    places, columns = place_names(model.grid), model.columns()
    file.write((",".join(map(quoted, [*places, *(name for name, _, _ in columns)])) + "\n").encode())
    kinds = [[*map(quoted, variable.labels)] or SINGLE for _, variable, _ in columns]
    rows = RowFormat([*[DOUBLE] * len(places), *kinds], ",", model.missing)
    for values in active_rows(model):
        file.write(rows.text(values))


def quoted(text: str) -> str:
    """Return text as a CSV cell: quoted where need be, and never a formula that a spreadsheet would run."""
    text = escape_formula(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


MISSING = -999.0


def write_gslib(model: BlockModel, file: BinaryIO) -> None:
    """Write a block model as Geo-EAS: a column per variable, x fastest, and one realization after another."""
    grid, variables = model.grid, model.variables
    missing = MISSING if model.missing is None else model.missing
    realizations = (0,) if all(each.is_map for each in variables) else model.realizations
    turn = (
        f"; rotated {number_text(grid.azimuth)} degrees clockwise about the first centre"
        if grid.azimuth
        else ""
    )
    counts = (len(variables), *grid.shape, *grid.origin, *grid.spacing, len(realizations))
    title = f"hpcsim block model; missing values are {number_text(missing)}{turn}"
    title += f"; lengths in {grid.units}" if grid.units else ""
    title += f"; {reference_system(grid.crs).name}" if grid.crs else ""
    header = [title, " ".join(map(number_text, counts)), *map(_heading, variables)]
    file.write("".join(" ".join(line.split()) + "\n" for line in header).encode())
    rows = RowFormat([SINGLE] * len(variables), " ", missing)
    for realization in realizations:
        for window in model.windows(len(variables)):
            file.write(rows.text(np.array([each.numbers(window, realization) for each in variables])))


def _heading(variable: ExportVariable) -> str:
    """Return a variable's line of a Geo-EAS header: its name, and the legend of any codes that need one."""
    is_plain = tuple(map(str, variable.codes)) == variable.labels
    return variable.name if is_plain else f"{variable.name} ({', '.join(variable.legend)})"
