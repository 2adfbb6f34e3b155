"""Whatever has a value per block, such as domains and masks, and the windows by which it is read."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np

from hpcsim.geometry.grid import Grid

Window = tuple[slice, ...]


def shape_of(window: Window) -> tuple[int, ...]:
    return tuple(along.stop - along.start for along in window)


def whole(shape: Sequence[int]) -> Window:
    return tuple(slice(0, length) for length in shape)


def boxes(window: Window, shape: Sequence[int]) -> Iterator[Window]:
    """Cut `window` into boxes of at most `shape`."""
    return product(
        *(
            [slice(low, min(low + size, along.stop)) for low in range(along.start, along.stop, size)]
            for along, size in zip(window, shape, strict=True)
        )
    )


def slabs(window: Window, most: int) -> Iterator[Window]:
    """Cut `window` into runs of at most `most` blocks that follow each other with x fastest."""
    shape = shape_of(window)
    return boxes(window, [max(most // prod(shape[axis + 1 :]), 1) for axis in range(3)])


def window_of(box: np.ndarray) -> Window:
    """From the lowest and past-the-end block indices [2, 3], which go x, y, z."""
    return tuple(slice(*ends) for ends in box.T[::-1].tolist())


def within(inner: Window, outer: Window) -> Window:
    """What `inner` covers of an array over `outer`."""
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(max(own.start - other.start, 0), own.stop - other.start) for own, other in pairs)


def tile_window(grid: Grid, tile: int) -> Window:
    window = []
    for length, side in zip(grid.shape, grid.tile_shape, strict=True):
        tile, step = divmod(tile, -(-length // side))
        window.append(slice(step * side, min(step * side + side, length)))
    return tuple(window[::-1])


def tiles_meeting(grid: Grid, window: Window) -> Iterator[tuple[int, Window]]:
    """The tiles that have blocks in `window`, in the order of their numbers, each with its own window."""
    sides = grid.tile_shape[::-1]
    _, ny, nx = (-(-length // side) for length, side in zip(grid.shape[::-1], sides, strict=True))
    steps = (
        range(each.start // side, -(-each.stop // side)) for each, side in zip(window, sides, strict=True)
    )
    for z, y, x in product(*steps) if min(shape_of(window)) > 0 else ():
        yield (tile := x + nx * (y + ny * z)), tile_window(grid, tile)


class BlockField(ABC):
    """A value for each block of `grid`. A mask is a field of booleans.

    Code that runs on every rank reads only the windows that it needs, so it does not matter to that code
    where the values are kept. A field pickles as what it is made from.
    """

    grid: Grid

    @abstractmethod
    def read(self, window: Window) -> np.ndarray:
        """A new array (z, y, x)."""

    def whole(self) -> np.ndarray:
        """For fitting and for the report's checks, which rank 0 does alone."""
        return self.read(window_of(self.grid.box))

    def at(self, indices: np.ndarray) -> np.ndarray:
        """At block indices [n, 3], from the one window that holds them all."""
        low, high = indices.min(axis=0, initial=max(self.grid.shape)), indices.max(axis=0, initial=-1) + 1
        return self.read(window_of(np.array([np.minimum(low, high), high])))[tuple((indices - low).T[::-1])]

    def tiles(self, box: np.ndarray | None = None) -> Iterator[tuple[int, Window, np.ndarray]]:
        """Each tile that has a value other than 0 within `box`: its number, window and values there."""
        bounds = window_of(self.grid.box if box is None else box)
        for tile, window in tiles_meeting(self.grid, bounds):
            values = self.read(window)
            if (inside := values[within(bounds, window)]).size < values.size:
                values = np.zeros_like(values)
                values[within(bounds, window)] = inside
            if values.any():
                yield tile, window, values

    def profiles(self, box: np.ndarray) -> list[np.ndarray]:
        """Along x, y and z of the grid, the sum over each plane of the blocks within `box`."""
        sums = [np.zeros(length, np.int64) for length in self.grid.shape]
        for _, (z, y, x), values in self.tiles(box):
            rows = values.sum(axis=2, dtype=np.int32)
            sums[0][x] += values.sum(axis=(0, 1), dtype=np.int32)
            sums[1][y] += rows.sum(axis=0)
            sums[2][z] += rows.sum(axis=1)
        return sums

    @cached_property
    def count(self) -> int:
        """The blocks whose value is not 0,"""
        return sum(int(np.count_nonzero(values)) for _, _, values in self.tiles())

    @cached_property
    def box(self) -> np.ndarray:
        """and their lowest and past-the-end indices [2, 3]."""
        return bounding_box(self.profiles(self.grid.box))

    def map(self, function: Callable[..., np.ndarray], *others: "BlockField | int") -> "BlockField":
        """`function` of this field's values and the `others`, block by block, computed as it is read."""
        return _Derived(self.grid, function, (self, *others))


@dataclass(frozen=True, eq=False)
class PackedField(BlockField):
    """Held tile by tile: one number where all blocks agree, as most do, and else compressed."""

    grid: Grid
    dtype: np.dtype
    contents: tuple[bytes | np.generic, ...]

    @classmethod
    def of(cls, grid: Grid, source: Any) -> "PackedField":
        """From a field, or anything (z, y, x) that can be sliced, as an array or a NetCDF variable can."""
        contents, read = [], source.read if isinstance(source, BlockField) else source.__getitem__
        for _, window in tiles_meeting(grid, window_of(grid.box)):
            values = np.ascontiguousarray(read(window))
            level = int(values.dtype.kind != "f")  # Measurements hardly compress.
            contents.append(
                first if (values == (first := values.flat[0])).all() else zlib.compress(values.data, level)
            )
        return cls(grid, values.dtype, tuple(contents))

    @classmethod
    def of_blocks(cls, grid: Grid, blocks: np.ndarray) -> "PackedField":
        """The mask of the blocks with these numbers."""
        mask = np.zeros(grid.shape[::-1], bool)
        mask.flat[blocks] = True
        return cls.of(grid, mask)

    def read(self, window: Window) -> np.ndarray:
        values = np.empty(shape_of(window), self.dtype)
        for tile, own in tiles_meeting(self.grid, window):
            if isinstance(content := self.contents[tile], bytes):
                unpacked = np.frombuffer(zlib.decompress(content), self.dtype).reshape(shape_of(own))
                values[within(own, window)] = unpacked[within(window, own)]
            else:
                values[within(own, window)] = content
        return values


@dataclass(frozen=True, eq=False)
class _Derived(BlockField):
    grid: Grid
    function: Callable[..., np.ndarray]
    arguments: tuple[BlockField | int, ...]

    def read(self, window: Window) -> np.ndarray:
        return self.function(
            *(each.read(window) if isinstance(each, BlockField) else each for each in self.arguments)
        )


def bounding_box(profiles: list[np.ndarray]) -> np.ndarray:
    """The box [2, 3] outside which a field's `profiles` are 0."""
    if not profiles[0].any():
        return np.zeros((2, 3), np.int64)
    return np.transpose([np.flatnonzero(profile)[[0, -1]] + (0, 1) for profile in profiles])
