"""Fields with a value for each block of a grid, such as domains and masks, held as runs of equal values."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.geometry.grid import Grid, Triple
from hpcsim.geometry.windows import (
    Window,
    shape_of,
    tile_window,
    tiles_meeting,
    tiling,
    tiling_of,
    whole,
    window_of,
    within,
)

_TILES_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class BlockField:
    """A value for each block of `grid`, run-length encoded. A mask is a field of booleans.

    Blocks are put in order tile after tile, and a block's place in that order is its *position* (see
    `Tiling`). The field holds a start and a value for each run of equal values. So its memory, and the time
    of all but `read`, follow its contacts and not the size of the grid.
    """

    grid: Grid
    starts: np.ndarray  # int32 [run]: increasing positions, from 0
    values: np.ndarray  # [run]

    @classmethod
    def full(cls, grid: Grid, value: np.generic) -> "BlockField":
        """Return the field that has the same `value` in every block."""
        return cls(grid, np.zeros(1, np.int32), np.array([value]))

    @classmethod
    def of(cls, grid: Grid, source: Any) -> "BlockField":
        """Return the field with the values of `source`, which is read a few tiles at a time.

        The source is anything of shape (z, y, x) that can be sliced, such as an array or a NetCDF variable.
        """

        def tiles() -> Iterator[tuple[int, np.ndarray]]:
            every = tiles_meeting(grid, window_of(grid.box))
            for _, group in groupby(every, lambda each: (each[1][:2], each[0] // _TILES_AT_ONCE)):
                row = [*group]
                window = (*row[0][1][:2], slice(row[0][1][2].start, row[-1][1][2].stop))
                values = np.asarray(source[window])
                yield from ((tile, values[within(own, window)]) for tile, own in row)

        return cls.of_tiles(grid, tiles(), np.asarray(source[whole((1, 1, 1))]).flat[0])

    @classmethod
    def of_tiles(cls, grid: Grid, tiles: Iterable[tuple[int, np.ndarray]], blank: np.generic) -> "BlockField":
        """Return the field made from pairs of a tile's number and its values (z, y, x).

        A single value fills its whole tile. Tiles that are not given are `blank`, which also sets the field's
        dtype.
        """
        offsets, runs = tiling(grid).offsets, [(np.zeros(0, np.int32),) * 2 + (np.zeros(0, blank.dtype),)]
        for tile, values in tiles:
            flat = np.ravel(values).astype(blank.dtype, copy=False)
            edges = np.append(offsets[tile] + (first := _changes(flat)), offsets[tile + 1]).astype(np.int32)
            runs.append((edges[:-1], edges[1:], flat[first]))
        starts, stops, found = map(np.concatenate, zip(*runs, strict=True))
        return cls.of_runs(grid, starts, stops, found, blank)

    @classmethod
    def of_blocks(
        cls, grid: Grid, blocks: np.ndarray, values: np.ndarray | np.bool = np.True_, blank: Any = False
    ) -> "BlockField":
        """Return the field with `values` in the blocks with these numbers, and `blank` elsewhere.

        By default it is the mask of those blocks. A block that is listed twice takes its first value.
        """
        starts, first = np.unique(tiling(grid).positions(grid.block_indices(blocks)), return_index=True)
        return cls.of_runs(grid, starts, starts + 1, np.broadcast_to(values, len(blocks))[first], blank)

    @classmethod
    def of_runs(
        cls, grid: Grid, starts: np.ndarray, stops: np.ndarray, values: np.ndarray, blank: Any
    ) -> "BlockField":
        """Return the field with `values` from the positions `starts` up to `stops`, and `blank` elsewhere.

        The runs may come in any order, but must not overlap.
        """
        order = np.argsort(starts, kind="stable")
        edges, every = (
            np.zeros(2 * len(order) + 1, np.int32),
            np.full(2 * len(order) + 1, blank, values.dtype),
        )
        edges[1::2], edges[2::2], every[1::2] = starts[order], stops[order], values[order]
        is_run = np.append(edges[:-1] < edges[1:], edges[-1] < grid.blocks)
        return cls._joined(grid, edges[is_run], every[is_run])

    @classmethod
    def of_lengths(cls, grid: Grid, lengths: np.ndarray, values: np.ndarray, sides: Triple) -> "BlockField":
        """Return the field whose runs have these `lengths`, as they go through tiles with these `sides`."""
        starts = (lengths.cumsum() - lengths).astype(np.int32)
        if sides == grid.tile_shape:
            return cls(grid, starts, values)

        def read(window: Window) -> np.ndarray:
            positions = tiling_of(grid.shape, sides).positions(np.mgrid[window].reshape(3, -1)[::-1].T)
            return values[starts.searchsorted(positions, "right") - 1]

        tiles = tiles_meeting(grid, window_of(grid.box))
        return cls.of_tiles(grid, ((tile, read(window)) for tile, window in tiles), values[0])

    @classmethod
    def _joined(cls, grid: Grid, starts: np.ndarray, values: np.ndarray) -> "BlockField":
        """Return the field with these runs, after merging neighbours that have the same value."""
        first = _changes(values)
        return (
            cls(grid, starts, values)
            if len(first) == len(starts)
            else cls(grid, starts[first], values[first])
        )

    def __getstate__(self) -> dict[str, Any]:
        return {"grid": self.grid, "starts": self.starts, "values": self.values}

    @property
    def nbytes(self) -> int:
        return self.starts.nbytes + self.values.nbytes

    @property
    def stops(self) -> np.ndarray:
        """The position just past the end of each run."""
        return np.append(self.starts[1:], np.int32(self.grid.blocks))

    @property
    def lengths(self) -> np.ndarray:
        """The number of blocks in each run."""
        return (self.stops - self.starts).astype(np.int64)

    def read(self, window: Window) -> np.ndarray:
        """Return the values in a window of the grid, as a new array (z, y, x)."""
        values = np.empty(shape_of(window), self.values.dtype)
        for tile, own in tiles_meeting(self.grid, window):
            values[within(own, window)] = self._tile(tile, own)[within(window, own)]
        return values

    def whole(self) -> np.ndarray:
        """Return the values of the whole grid as one array (z, y, x).

        Its memory grows with the grid, so code that must scale reads windows instead.
        """
        return self.read(window_of(self.grid.box))

    def at(self, indices: np.ndarray) -> np.ndarray:
        """Return the values of the blocks with these `indices` [n, 3], which go x, y, z."""
        return self.values[self._runs(tiling(self.grid).positions(indices))]

    def at_blocks(self, blocks: np.ndarray, outside: Any = 0) -> np.ndarray:
        """Return the values of the blocks with these numbers, and `outside` for the number -1."""
        values = self.at(self.grid.block_indices(np.maximum(blocks, 0)))
        values[blocks < 0] = outside
        return values

    def tiles(self, box: np.ndarray | None = None) -> Iterator[tuple[int, Window, np.ndarray]]:
        """Yield the number, window and values (z, y, x) of each tile that is not all 0 within `box`.

        Values outside the box are given as 0. By default the box is the whole grid.
        """
        bounds = window_of(box := self.grid.box if box is None else box)
        for tile in self._filled_tiles(box).tolist():
            values = self._tile(tile, window := tile_window(self.grid, tile))
            if (inside := values[within(bounds, window)]).size < values.size:
                values = np.zeros_like(values)
                values[within(bounds, window)] = inside
                if not inside.any():
                    continue
            yield tile, window, values

    def segments(self, box: np.ndarray, tiles: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Yield the lines of blocks along x, within `box`, that have one value other than 0.

        Each array that is yielded covers a few tiles, and has a row (x, y, z, length, run) for each line: its
        first block, its length, and its index into `values`. If `tiles` are given, only those are looked at.
        """
        layout, is_filled = tiling(self.grid), self.values != 0
        tiles = self._filled_tiles(box) if tiles is None else tiles
        for some in np.split(tiles, range(_TILES_AT_ONCE, len(tiles), _TILES_AT_ONCE)):
            first, last = self._end_runs(some)
            found = np.empty(((last - first + layout.shapes[some, 1:].prod(axis=1)).sum(), 5), np.int32)
            tile_parts = layout.offsets[some], layout.corners[some], layout.shapes[some], first
            yield found[: _cut_runs(self.starts, is_filled, *tile_parts, np.ascontiguousarray(box), found)]

    def profiles(self, box: np.ndarray) -> list[np.ndarray]:
        """Return, for each of x, y and z, the sum of the values in each plane of blocks across that axis.

        Only blocks within `box` count, and the values must be whole numbers.
        """
        layout, tiles = tiling(self.grid), self._filled_tiles(box)
        first, last = self._end_runs(tiles)
        even, steps = tiles[first == last], [np.zeros(length + 1, np.int64) for length in self.grid.shape]
        low = np.maximum(layout.corners[even], box[0])
        high = np.minimum(layout.corners[even] + layout.shapes[even], box[1])
        totals = self.values[first[first == last]].astype(np.int64) * (high - low).prod(axis=1)
        for own, start, stop in zip(steps, low.T, high.T, strict=True):
            np.add.at(own, start, per_plane := totals // (stop - start))
            np.subtract.at(own, stop, per_plane)
        for segments in self.segments(box, tiles[first < last]):
            _add_segments(segments, self.values[segments[:, 4]].astype(np.int64), *steps)
        return [each.cumsum()[:-1] for each in steps]

    def ranks(self, indices: np.ndarray) -> np.ndarray:
        """Return each block's index among the blocks whose value is not 0, or -1 if its value is 0.

        The blocks are given by their `indices` [n, 3], and the answers are counted tile after tile, as int32.
        """
        before, is_filled = self._before(tiling(self.grid).positions(indices))
        return np.where(is_filled, before, -1).astype(np.int32)

    def blocks(self) -> np.ndarray:
        """Return the numbers of the blocks whose value is not 0, in increasing order."""
        return self.nth(np.arange(self.count))

    def nth(self, ranks: np.ndarray) -> np.ndarray:
        """Return `blocks()[ranks]` without listing all the blocks. `ranks` must be sorted."""
        (nx, ny, nz), found = self.grid.shape, np.empty(len(ranks), np.int64)
        counts = np.zeros(ny * nz, np.int64)
        for segments in self.segments(self.grid.box):
            np.add.at(counts, segments[:, 1] + ny * segments[:, 2], segments[:, 3].astype(np.int64))
        seen = counts.cumsum() - counts
        following = ranks.searchsorted(seen)
        for segments in self.segments(self.grid.box):
            _pick(segments, nx, ny, ranks, seen, following, found)
        return found

    @cached_property
    def tile_counts(self) -> np.ndarray:
        """The number of blocks in each tile whose value is not 0."""
        return np.diff(self._before(tiling(self.grid).offsets)[0])

    @cached_property
    def count(self) -> int:
        """The number of blocks whose value is not 0."""
        return int(self.lengths @ (self.values != 0))

    @cached_property
    def box(self) -> np.ndarray:
        """The lowest and past-the-end indices [2, 3] of the blocks whose value is not 0."""
        return bounding_box(self.map(np.not_equal, 0).profiles(self.grid.box))

    def map(self, function: Callable[..., np.ndarray], *others: "BlockField | int") -> "BlockField":
        """Return the field that results from applying `function` to this one and `others`, block by block.

        The function is called once, on arrays with an entry for each run, so it must work element by element.
        """
        every = self, *others
        varied = [each.starts for each in every if isinstance(each, BlockField) and len(each.starts) > 1]
        starts = varied[0] if varied else self.starts
        if any(each is not starts for each in varied):
            starts = np.sort(np.concatenate(varied), kind="stable")
            starts = starts[_changes(starts)]
        values = (each._values_from(starts) if isinstance(each, BlockField) else each for each in every)
        return self._joined(self.grid, starts, function(*values))

    def only(self, kept: "BlockField", blank: Any) -> "BlockField":
        """Return this field within the mask `kept`, and `blank` outside it."""
        return self.map(lambda values, is_kept: np.where(is_kept, values, values.dtype.type(blank)), kept)

    def in_tiles(self, tiles: range) -> "BlockField":
        """Return this field within a range of tiles, and 0 in all other tiles."""
        start, stop = tiling(self.grid).offsets[[tiles.start, tiles.stop], None]
        return self.only(self.of_runs(self.grid, start, stop, np.ones(1, bool), False), 0)

    @cached_property
    def _counted(self) -> np.ndarray:
        """The number of blocks before each run whose value is not 0."""
        counts = self.lengths * (self.values != 0)
        return (counts.cumsum() - counts).astype(np.int32)

    def _before(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how many non-zero blocks come before each position, and whether its own is non-zero."""
        is_filled = self.values[runs := self._runs(positions)] != 0
        return self._counted[runs] + (positions - self.starts[runs]) * is_filled, is_filled

    def _runs(self, positions: np.ndarray) -> np.ndarray:
        """Return the index of the run that holds each position."""
        return self.starts.searchsorted(positions.astype(np.int32), "right") - 1

    def _values_from(self, starts: np.ndarray) -> np.ndarray:
        """Return this field's value in each of some finer runs, whose `starts` include its own."""
        if len(starts) == len(self.starts):
            return self.values
        return self.values.repeat(len(starts)) if len(self.starts) == 1 else self.values[self._runs(starts)]

    def _end_runs(self, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the indices of the runs that hold each tile's first block and its last block."""
        offsets = tiling(self.grid).offsets
        return self._runs(offsets[tiles]), self._runs(offsets[tiles + 1] - 1)

    def _filled_tiles(self, box: np.ndarray) -> np.ndarray:
        """Return the tiles that reach into `box` and have some value other than 0."""
        tiles = tiling(self.grid).meeting(box)
        return tiles[self.tile_counts[tiles] > 0]

    def _tile(self, tile: int, window: Window) -> np.ndarray:
        """Return the values (z, y, x) of one whole tile, whose `window` gives the shape."""
        ends = tiling(self.grid).offsets[tile : tile + 2]
        first, last = self._runs(ends - (0, 1)).tolist()
        edges = np.concatenate([ends[:1], self.starts[first + 1 : last + 1], ends[1:]])
        return self.values[first : last + 1].repeat(edges[1:] - edges[:-1]).reshape(shape_of(window))


def bounding_box(profiles: list[np.ndarray]) -> np.ndarray:
    """Return the lowest and past-the-end indices [2, 3] outside which a field's `profiles` are 0."""
    if not profiles[0].any():
        return np.zeros((2, 3), np.int64)
    return np.transpose([np.flatnonzero(profile)[[0, -1]] + (0, 1) for profile in profiles])


def _changes(values: np.ndarray) -> np.ndarray:
    """Return the index at which each run of equal values starts. Bits are compared, so NaN equals NaN."""
    bits, is_new = values.view(f"u{values.itemsize}"), np.ones(len(values), bool)
    np.not_equal(bits[1:], bits[:-1], out=is_new[1:])
    return is_new.nonzero()[0]


@kernel
def _cut_runs(
    starts: np.ndarray,
    is_filled: np.ndarray,
    offsets: np.ndarray,
    corners: np.ndarray,
    shapes: np.ndarray,
    first_runs: np.ndarray,
    box: np.ndarray,
    found: np.ndarray,
) -> int:
    """Cut the non-zero runs of some tiles into lines along x within `box`, and return their number.

    Each line is written to `found` as a row (x, y, z, length, run).
    """
    count = 0
    for tile in range(len(offsets)):
        run, position, left = first_runs[tile], offsets[tile], corners[tile, 0]
        for z in range(corners[tile, 2], corners[tile, 2] + shapes[tile, 2]):
            for y in range(corners[tile, 1], corners[tile, 1] + shapes[tile, 1]):
                x, right = max(left, box[0, 0]), min(left + shapes[tile, 0], box[1, 0])
                while x < right and box[0, 1] <= y < box[1, 1] and box[0, 2] <= z < box[1, 2]:
                    while run + 1 < len(starts) and starts[run + 1] <= position + x - left:
                        run += 1
                    stop = min(right, starts[run + 1] - position + left) if run + 1 < len(starts) else right
                    if is_filled[run]:
                        found[count, 0], found[count, 1], found[count, 2] = x, y, z
                        found[count, 3], found[count, 4] = stop - x, run
                        count += 1
                    x = stop
                position += shapes[tile, 0]
    return count


@kernel
def _add_segments(
    segments: np.ndarray, weights: np.ndarray, x: np.ndarray, y: np.ndarray, z: np.ndarray
) -> None:
    """Add weighted lines of blocks to `x`, `y` and `z`, whose running sums are a field's profiles."""
    for row in range(len(segments)):
        weight, length = weights[row], segments[row, 3]
        x[segments[row, 0]] += weight
        x[segments[row, 0] + length] -= weight
        y[segments[row, 1]] += weight * length
        y[segments[row, 1] + 1] -= weight * length
        z[segments[row, 2]] += weight * length
        z[segments[row, 2] + 1] -= weight * length


@kernel
def _pick(
    segments: np.ndarray,
    nx: int,
    ny: int,
    ranks: np.ndarray,
    seen: np.ndarray,
    following: np.ndarray,
    found: np.ndarray,
) -> None:
    """Write to `found` the numbers of the blocks with these `ranks` that lie in the `segments`.

    A rank is a place among the non-zero blocks. For each line of the grid along x, `seen` holds the rank of
    its next such block, and `following` the index of the next of the `ranks`. Both are updated.
    """
    for row in range(len(segments)):
        line = segments[row, 1] + ny * segments[row, 2]
        while following[line] < len(ranks) and ranks[following[line]] < seen[line] + segments[row, 3]:
            found[following[line]] = line * nx + segments[row, 0] + ranks[following[line]] - seen[line]
            following[line] += 1
        seen[line] += segments[row, 3]
