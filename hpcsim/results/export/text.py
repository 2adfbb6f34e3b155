"""Block models as CSV and Geo-EAS. A float32 gets the fewest digits that read back as the same."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from hpcsim.errors import InputError
from hpcsim.geometry.crs import reference_system
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import Window
from hpcsim.io.spreadsheet import neutral
from hpcsim.results.export.blocks import BlockModel, Variable

SINGLE, DOUBLE = -1, -2  # The kinds of columns of numbers. DOUBLE has 15 digits.


class RowFormat:
    """A column is SINGLE, DOUBLE, or the labels that its values index. NaN is `missing`, or else empty."""

    def __init__(
        self,
        columns: Sequence[int | Sequence[str]],
        separator: str,
        missing: float | None,
        decimal: str = ".",
    ):
        self.columns, self.separator, self.missing, self.decimal = columns, separator, missing, decimal

    def text(self, values: np.ndarray) -> memoryview:
        """The lines of `values` [column, row].

        Arrow spells and joins the cells. Its `write_csv` would quote every label, and the missing mark.
        """
        import pyarrow as pa
        import pyarrow.compute as pc

        from hpcsim.io.arrow import from_numpy, from_texts

        cells = []
        for kind, column in zip(self.columns, values, strict=True):
            known = np.isfinite(column)
            column = np.where(known, column, 0) + 0.0  # Without -0.
            if not isinstance(kind, int):
                cells.append(from_texts(kind).take(from_numpy(column.astype(np.int64), known)))
                continue
            column = column.astype(np.float32) if kind == SINGLE else _fifteen_digits(column)
            if (
                kind == SINGLE
                and self.missing is not None
                and (column[known] == np.float32(self.missing)).any()
            ):
                cause = f"a block has the value {number(self.missing)}, which is the mark of missing values"
                raise InputError(cause, "Choose another mark with --missing.")
            cells.append(from_numpy(column, known).cast(pa.large_string()))
            if self.decimal != ".":
                cells[-1] = pc.replace_substring(cells[-1], ".", self.decimal)
        separator, end, nothing = from_texts([self.separator, "\n", ""])
        mark = "" if self.missing is None else number(self.missing)
        rows = pc.binary_join_element_wise(*cells, separator, null_handling="replace", null_replacement=mark)
        lines = pc.binary_join_element_wise(rows, nothing, end)
        return memoryview(lines.buffers()[2])[: pc.sum(pc.binary_length(lines), min_count=0).as_py()]


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _fifteen_digits(values: np.ndarray) -> np.ndarray:
    """So that 0.3 + 3 * 0.05 is 0.45."""
    scale = 10.0 ** (14 - np.floor(np.log10(np.maximum(np.abs(values), 1e-8))))
    return np.rint(values * scale) / scale


def write_rows(model: BlockModel, file: BinaryIO) -> None:
    """A row per active block, with its true centroid and size, and a column per realization."""
    grid, n, columns = model.grid, model.grid.dimension, model.columns()
    shape = dict(zip(("dx", "dy", "dz")[:n], grid.spacing, strict=False))
    shape |= {"azimuth": grid.azimuth} if grid.azimuth else {}
    header = [*"xyz"[:n], *shape, *(name for name, _, _ in columns)]
    file.write((",".join(map(quoted, header)) + "\n").encode())
    kinds = [[*map(quoted, variable.labels)] or SINGLE for _, variable, _ in columns]
    rows = RowFormat([*[DOUBLE] * (n + len(shape)), *kinds], ",", model.missing)

    def active(box: Window) -> tuple[np.ndarray, np.ndarray]:
        values = np.array([variable.read(box, realization) for _, variable, realization in columns])
        is_active = ~np.isnan(values).all(axis=0)
        return np.ravel_multi_index(tuple(np.ogrid[box]), grid.shape[::-1]).ravel()[is_active], values[
            :, is_active
        ]

    for boxes in filter(None, map(model.filled_boxes, model.windows(len(header)))):
        blocks, values = (np.concatenate(each, axis=-1) for each in zip(*map(active, boxes), strict=True))
        order = np.argsort(blocks, kind="stable")
        sizes = np.broadcast_to(np.array([*shape.values()])[:, None], (len(shape), len(blocks)))
        file.write(rows.text(np.vstack([_centroids(grid, blocks[order]).T[:n], sizes, values[:, order]])))


def _centroids(grid: Grid, blocks: np.ndarray) -> np.ndarray:
    # Rounded to a billionth of a block or less, so that a right angle does not leave 6e-16 for 0.
    decimals = 9 - int(np.floor(np.log10(min(grid.spacing))))
    return grid.to_world(grid.block_indices(blocks)).round(decimals)


def quoted(text: str) -> str:
    text = neutral(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


MISSING = -999.0


def write_gslib(model: BlockModel, file: BinaryIO) -> None:
    """A column per variable, x fastest, and one realization after another."""
    grid, variables = model.grid, model.variables
    missing = MISSING if model.missing is None else model.missing
    realizations = (0,) if all(each.is_map for each in variables) else model.realizations
    turn = (
        f"; rotated {number(grid.azimuth)} degrees clockwise about the first centre" if grid.azimuth else ""
    )
    counts = (len(variables), *grid.shape, *grid.origin, *grid.spacing, len(realizations))
    title = f"hpcsim block model; missing values are {number(missing)}{turn}"
    title += f"; lengths in {grid.units}" * bool(grid.units)
    title += f"; {reference_system(grid.crs).name}" if grid.crs else ""
    header = [title, " ".join(map(number, counts)), *map(_heading, variables)]
    file.write("".join(" ".join(line.split()) + "\n" for line in header).encode())
    rows = RowFormat([SINGLE] * len(variables), " ", missing)
    for realization in realizations:
        for window in model.windows(len(variables)):
            file.write(rows.text(np.array([each.numbers(window, realization) for each in variables])))


def _heading(variable: Variable) -> str:
    is_plain = tuple(map(str, variable.codes)) == variable.labels
    return variable.name if is_plain else f"{variable.name} ({', '.join(variable.legend)})"
