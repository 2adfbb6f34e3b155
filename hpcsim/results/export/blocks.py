"""What every format is given: a grid, and variables that are read a window at a time."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.windows import Window, slabs, tiles_meeting, whole

HELD_VALUES = 2**21
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,6}")  # Exact as float32.


class PartValues(NamedTuple):
    """A variable's values in the parts of the blocks of a window."""

    places: np.ndarray  # [part]: its block, counted through the window
    codes: np.ndarray  # [part]: the code of its nodes
    values: np.ndarray  # [realization or 1, part], NaN where there is none
    weights: np.ndarray | None = None  # [part]: per volume, where a mean does not go by volume alone


@dataclass(frozen=True, eq=False)
class ByPart:
    """A variable's values within blocks, where it has one for each part: the `nodes` that share a code.

    `read(window, realizations)` gives those values. One that `is_additive`, such as tonnes, is given as the
    amount that a whole block of that part would have.
    """

    nodes: NodeCodes
    read: Callable[[Window, slice], PartValues]
    is_additive: bool = False


@dataclass(frozen=True, eq=False)
class ExportVariable:
    """One variable of an exported block model, whose values are read a window at a time.

    `read(window, realization)` gives flat float32 values, NaN where there is none. A map has no realizations,
    and ignores that argument. A variable with `labels` gives indices into them.
    """

    name: str
    read: Callable[[Window, int], np.ndarray]
    is_map: bool = False
    labels: tuple[str, ...] = ()
    parts: ByPart | None = None  # Values within blocks, for an export onto a mine's own sub-blocks.
    no_ground: float = np.nan  # A value that, like NaN, does not earn a block a row.

    @property
    def codes(self) -> list[int]:
        """The number that stands for each label in a file of numbers.

        It is the label's index, unless all the labels are whole numbers themselves.
        """
        is_numbered = all(map(_WHOLE.fullmatch, self.labels))
        return [int(label) if is_numbered else index for index, label in enumerate(self.labels)]

    @property
    def legend(self) -> list[str]:
        """A text such as "0 = oxide" for each label."""
        return [f"{code} = {label}" for code, label in zip(self.codes, self.labels, strict=True)]

    def numbers(self, window: Window, realization: int) -> np.ndarray:
        """Return a window's values as `read` does, but with each label's code in place of its index."""
        values = self.read(window, realization)
        if not self.labels:
            return values
        return np.array([*self.codes, np.nan], np.float32)[np.nan_to_num(values, nan=-1).astype(np.intp)]


@dataclass(frozen=True, eq=False)
class BlockModel:
    """What an export writes: a grid, its chosen variables and realizations, and how to write them."""

    grid: Grid
    variables: Sequence[ExportVariable]
    realizations: Sequence[int] = ()
    domain: ExportVariable | None = None  # It has a value in the active blocks alone.
    missing: float | None = None  # The mark in text, if not the format's own.
    depth: int = 1  # How many values per block it takes to compute a variable.
    is_summary: bool = False
    # Whether a summary's column whose name mining packages refuse is kept beside its renamed copy.
    has_copies: bool = True
    filled: np.ndarray | None = None  # [tile]: whether it may have an active block
    active: BlockField | None = None  # The mask of the blocks that have rows, if known without reading them.
    nodes: NodeCodes | None = None  # For surfaces: the one variable's labels node by node, if it has those.

    def side_by_side(self) -> list[tuple[str, ExportVariable, int]]:
        """Return a name, a variable and a realization for each map, and for each realization of the rest."""
        return [
            (each.name if each.is_map else f"{each.name}_{realization}", each, realization)
            for each in self.variables
            for realization in ((0,) if each.is_map else self.realizations)
        ]

    def columns(self) -> list[tuple[str, ExportVariable, int]]:
        """Return the name, variable and realization of each column of a table, with the domain first.

        In a summary, a column whose name mining packages refuse is renamed, or copied under a name that they
        take.
        """
        columns = [column for column in self.side_by_side() if column[1] is not self.domain]
        columns = ([(self.domain.name, self.domain, 0)] if self.domain else []) + columns
        names = mining_names([name for name, _, _ in columns]) if self.is_summary else []
        if names and not self.has_copies:
            return [(new, each, 0) for new, (_, each, _) in zip(names, columns, strict=True)]
        return columns + [
            (new, each, 0) for new, (old, each, _) in zip(names, columns, strict=False) if new != old
        ]

    def windows(self, columns: int) -> Iterator[Window]:
        """Yield windows that cover the grid in order, each small enough for `columns` values per block."""
        return slabs(whole(self.grid.shape[::-1]), HELD_VALUES // (columns + self.depth))

    def runs_of_boxes(self, columns: int) -> Iterator[list[Window]]:
        """Yield, for each run of consecutive blocks, a list of windows that cover its active blocks.

        A run is short enough to hold `columns` values per block, and a window small enough to compute them.
        """
        everything = whole(self.grid.shape[::-1])
        if self.active is None:
            yield from self._runs_within(everything, columns)
            return
        for levels, layer in groupby(self.active.tiles(), lambda each: each[1][0]):
            tiles, rows = [], 0
            for _, tile, is_active in layer:
                tiles.append(_trimmed(tile, is_active))
                rows += int(np.count_nonzero(is_active))
            if rows > HELD_VALUES // (columns + 1):
                yield from self._runs_within((levels, *everything[1:]), columns)
            else:  # A layer of tiles with few rows is one run, so that no tile is read in thin slices.
                yield [box for each in tiles for box in slabs(each, HELD_VALUES // (columns + self.depth))]

    def _runs_within(self, span: Window, columns: int) -> Iterator[list[Window]]:
        """Yield the windows of each run in `span`, for runs that fit in memory even if wholly active."""
        most = HELD_VALUES // (columns + self.depth)
        for window in slabs(span, HELD_VALUES // (columns + 1)):
            tiles = [*tiles_meeting(self.grid, window)]
            own = [each for tile, each in tiles if self.filled is None or self.filled[tile]]
            if 3 * len(own) > len(tiles) and self.depth == 1:
                yield [window]
            elif own:  # Parts of single tiles are read far faster than thin slices of many.
                yield [box for each in own for box in slabs(_overlap(each, window), most)]


def _trimmed(tile: Window, is_active: np.ndarray) -> Window:
    """Return a tile without the levels above and below its active blocks. The rest is read in one piece."""
    levels = (tile[0].start + np.flatnonzero(is_active.any(axis=(1, 2)))).tolist()
    return slice(levels[0], levels[-1] + 1), *tile[1:]


def _overlap(first: Window, second: Window) -> Window:
    return tuple(
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    )


_LONGEST_NAME = 24  # Datamine's limit.
_SHORTER = {"_probability": "_prob", "geology_": "geo_", "specification_": "spec_"}


def mining_names(names: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Return a name that mining packages accept for each of `names`, which is the same one where possible.

    Such a name has a letter and then letters, digits and _, and at most 24 characters. The names differ from
    each other and from those `taken`, whatever their case.
    """
    used, found = {name.lower() for name in taken}, dict[str, str]()
    for name in names:
        if (
            re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)
            and len(name) <= _LONGEST_NAME
            and name.lower() not in used
        ):
            found[name] = name
            used.add(name.lower())
    for name in (name for name in names if name not in found):
        stem = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        for long, short in _SHORTER.items():
            stem = stem.replace(long, short)
        stem = re.sub(r"\W", "_", re.sub(r"(?<=_)-(?=\d)", "m", re.sub(r"(?<=\d)\.(?=\d)", "p", stem)))
        stem = stem if stem[:1].isalpha() and stem.lower() not in used else f"sim_{stem}"
        ends = ("" if number == 1 else f"_{number}" for number in count(1))
        found[name] = next(
            new for end in ends if (new := stem[: _LONGEST_NAME - len(end)] + end).lower() not in used
        )
        used.add(found[name].lower())
    return [found[name] for name in names]
