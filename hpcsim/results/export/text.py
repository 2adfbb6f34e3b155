"""Block models as CSV and Geo-EAS. A float32 gets the fewest digits that read back as the same."""

from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from hpcsim.compiled import inline, kernel
from hpcsim.errors import InputError
from hpcsim.geometry.fields import Window
from hpcsim.geometry.grid import Grid
from hpcsim.io.spreadsheet import neutral
from hpcsim.results.export.blocks import BlockModel, Variable

SINGLE, DOUBLE = -1, -2  # The kinds of columns of numbers. DOUBLE has 15 digits.
_WIDEST, _TEN_TO_THE_0 = 24, 80
_POWERS = np.array([float(f"1e{n}") for n in range(-_TEN_TO_THE_0, _TEN_TO_THE_0 + 1)])
_ZERO, _POINT, _MINUS, _E, _NEWLINE = b"0.-e\n"


class RowFormat:
    """A column is SINGLE, DOUBLE, or the labels that its values index. NaN is `missing`, or else empty."""

    def __init__(self, columns: Sequence[int | Sequence[str]], separator: str, missing: float | None):
        words, kinds, self.width = [b"" if missing is None else number(missing).encode()], [], 0
        for column in columns:
            own = [] if isinstance(column, int) else [label.encode() for label in column]
            kinds.append(column if isinstance(column, int) else len(words))
            words += own
            self.width += 1 + max(_WIDEST, len(words[0]), *map(len, own))
        self.kinds, self.separator, self.missing = np.array(kinds), ord(separator), missing
        self.letters = np.frombuffer(b"".join(words), np.uint8)
        self.starts = np.cumsum([0, *map(len, words)])

    def text(self, values: np.ndarray) -> memoryview:
        """The lines of `values` [column, row]."""
        if self.missing is not None and (values == np.float32(self.missing))[self.kinds == SINGLE].any():
            cause = f"a block has the value {number(self.missing)}, which is the mark of missing values"
            raise InputError(cause, "Choose another mark with --missing.")
        out = np.empty(values.shape[1] * self.width, np.uint8)
        values = np.ascontiguousarray(values, np.float64)
        return out[: _rows(values, self.kinds, self.letters, self.starts, self.separator, _POWERS, out)].data


def number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


@kernel
def _rows(
    values: np.ndarray,
    kinds: np.ndarray,
    letters: np.ndarray,
    starts: np.ndarray,
    separator: int,
    powers: np.ndarray,
    out: np.ndarray,
) -> int:
    end = 0
    for row in range(values.shape[1]):
        for column in range(len(kinds)):
            value, kind = values[column, row], kinds[column]
            if kind < 0 and np.isfinite(value):
                end = _put_number(value, kind == SINGLE, powers, out, end)
            else:
                word = kind + int(value) if np.isfinite(value) else 0
                for at in range(starts[word], starts[word + 1]):
                    out[end] = letters[at]
                    end += 1
            out[end] = separator
            end += 1
        out[end - 1] = _NEWLINE
    return end


@inline
def _put_number(value: float, is_single: bool, powers: np.ndarray, out: np.ndarray, end: int) -> int:
    size = abs(value)
    if size < 1e-60:  # Below every float32.
        out[end] = _ZERO
        return end + 1
    if value < 0:
        out[end] = _MINUS
        end += 1
    exponent = min(int(np.floor(np.log10(size))), 60)
    decimals = (5 if is_single else 14) - exponent
    digits = int(size * powers[_TEN_TO_THE_0 + decimals] + 0.5)
    for _ in range(3 if is_single else 0):  # Nine digits always do.
        # The margin covers the rounding here, and readers that go through a double.
        back = digits * powers[_TEN_TO_THE_0 - decimals]
        if np.float32(back * (1 - 1e-14)) == size and np.float32(back * (1 + 1e-14)) == size:
            break
        decimals += 1
        digits = int(size * powers[_TEN_TO_THE_0 + decimals] + 0.5)
    if decimals < 0 and exponent < 9:
        digits, decimals = digits * 10**-decimals, 0
    is_plain = exponent >= -5 and decimals >= 0
    if not is_plain:
        decimals += exponent
    while decimals > 0 and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    end = _put_digits(digits, decimals, out, end)
    if is_plain:
        return end
    out[end], out[end + 1] = _E, _MINUS
    return _put_digits(abs(exponent), 0, out, end + 1 + (exponent < 0))


@inline
def _put_digits(digits: int, decimals: int, out: np.ndarray, end: int) -> int:
    """Write digits / 10^decimals."""
    count, bound = 1, 10
    while digits >= bound:
        count, bound = count + 1, bound * 10
    length = max(count, decimals + 1) + (decimals > 0)
    for place in range(length):
        if decimals > 0 and place == decimals:
            out[end + length - 1 - place] = _POINT
        else:
            out[end + length - 1 - place] = _ZERO + digits % 10
            digits //= 10
    return end + length


def write_rows(model: BlockModel, file: BinaryIO) -> None:
    """A row per active block, with its true centroid and size, and a column per realization."""
    grid, n = model.grid, model.grid.dimension
    columns = [column for column in model.side_by_side() if column[1] is not model.domain]
    if model.domain:
        columns.insert(0, (model.domain.name, model.domain, 0))
    shape = dict(zip(("dx", "dy", "dz")[:n], grid.spacing, strict=False))
    shape |= {"azimuth": grid.azimuth} if grid.azimuth else {}
    header = [*"xyz"[:n], *shape, *(name for name, _, _ in columns)]
    file.write((",".join(map(_cell, header)) + "\n").encode())
    kinds = [[*map(_cell, variable.labels)] or SINGLE for _, variable, _ in columns]
    rows = RowFormat([*[DOUBLE] * (n + len(shape)), *kinds], ",", model.missing)
    for window in model.windows(len(header)):
        values = np.array([variable.read(window, realization) for _, variable, realization in columns])
        active = np.flatnonzero(~np.isnan(values).all(axis=0))
        sizes = np.broadcast_to(np.array([*shape.values()])[:, None], (len(shape), len(active)))
        file.write(rows.text(np.vstack([_centroids(grid, window, active).T[:n], sizes, values[:, active]])))


def _centroids(grid: Grid, window: Window, places: np.ndarray) -> np.ndarray:
    first = np.ravel_multi_index([along.start for along in window], grid.shape[::-1])
    # Rounded to a billionth of a block or less, so that a right angle does not leave 6e-16 for 0.
    decimals = 9 - int(np.floor(np.log10(min(grid.spacing))))
    return grid.to_world(grid.block_indices(first + places)).round(decimals)


def _cell(text: str) -> str:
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
    header = [title, " ".join(map(number, counts)), *map(_heading, variables)]
    file.write("".join(" ".join(line.split()) + "\n" for line in header).encode())
    rows = RowFormat([SINGLE] * len(variables), " ", missing)
    for realization in realizations:
        for window in model.windows(len(variables)):
            file.write(rows.text(np.array([each.numbers(window, realization) for each in variables])))


def _heading(variable: Variable) -> str:
    is_plain = tuple(map(str, variable.codes)) == variable.labels
    return variable.name if is_plain else f"{variable.name} ({', '.join(variable.legend)})"
