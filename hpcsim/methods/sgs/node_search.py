"""For each node of a part, the nearest nodes that the path visits before it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.lanes import at, put
from hpcsim.geometry.nodes import Part
from hpcsim.kriging.earlier import insert
from hpcsim.methods.problem import CHUNK
from hpcsim.methods.sgs.path import (
    Path,
    Ruler,
    Templates,
    in_ellipsoid,
    level_at,
    make_templates,
    squared_length,
    turn_of,
)

_BRICK = 8  # The mask is held in bricks of this many blocks a side, and only where it has a boundary.
_CELL_BITS = 9
_EMPTY, _FULL = range(2)  # The bricks that many places share.
_INACTIVE, _FOREIGN = -1, -2


class _Domain(NamedTuple):
    """The blocks about a part."""

    bricks: np.ndarray  # int32 (z, y, x): where each one's cells start
    cells: np.ndarray  # int32 [brick, cell]: a block's place in the part, or else _INACTIVE or _FOREIGN
    first: np.ndarray  # [axis]: of the bricks
    discretization: np.ndarray  # [axis]
    block: np.ndarray  # [axis, index]: a node's share of its flat brick, and in the lowest bits of its cell
    inner: np.ndarray  # [axis, index]: of the node's place in its block


def find_earlier_nodes(
    part: Part,
    path: Path,
    rulers: Sequence[tuple[Ruler, np.ndarray | slice]],
    k: int,
    template_length: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Rows [node, k], nearest first and then -1, and the numbers of the halo's nodes.

    Each of the `rulers` is for some of the part's rows. The halo's rows follow the part's own.
    Equally near nodes rank by their numbers.
    """
    rows = np.empty((len(part), k), np.int32)
    if rows.size == 0:
        return rows, np.zeros(0, np.int64)
    domain = _describe(part, np.max([ruler.limits for ruler, _ in rulers], axis=0))
    (nodes, slots), found = np.empty((2, CHUNK * k), np.int64), np.empty((CHUNK, k), np.int32)
    foreign, flat = [], rows.reshape(-1)
    for ruler, chosen in rulers:
        templates = make_templates(path, ruler, 128 * k if template_length is None else template_length)
        own = np.arange(len(part))[chosen]
        for some in (own[start : start + CHUNK] for start in range(0, len(own), CHUNK)):
            count = _search(path, ruler, templates, domain, part.nodes[some], found, nodes, slots)
            rows[some] = found[: len(some)]
            foreign.append((nodes[:count].copy(), some[slots[:count] // k] * k + slots[:count] % k))
    nodes, slots = map(np.concatenate, zip(*foreign, strict=True))
    halo, places = np.unique(nodes, return_inverse=True)
    flat[slots] = len(part) + places
    return rows, halo


def _describe(part: Part, limits: np.ndarray) -> _Domain:
    """The mask is read as far about the part as `limits` [axis], the longest offsets in nodes."""
    grid, discretization = part.grid, np.array(part.grid.discretization)
    margin, sides = -(-limits // discretization), np.minimum(_BRICK, grid.shape)
    first = np.maximum(part.box[0] - margin, 0) // _BRICK
    box = np.array([first * _BRICK, np.minimum(part.box[1] + margin, grid.shape)])
    shape = -(-box[1] // _BRICK) - first

    def place_values(shape: np.ndarray) -> np.ndarray:
        return np.array([[1], [shape[0]], [shape[0] * shape[1]]])

    block, inner = np.divmod(np.arange(grid.node_shape.max()), discretization[:, None])
    steps = (np.arange(max(grid.shape)) // _BRICK - first[:, None]) * place_values(shape) << _CELL_BITS
    steps += np.arange(max(grid.shape)) % _BRICK * place_values(sides)
    counts, own = np.zeros((2, shape.prod()), np.int32)
    for field, tally in ((part.mask, counts), (part.own, own)):
        for segments in field.segments(box):
            _count_cells(segments, steps, tally)
    counts[own > 0] = -1
    size = int(sides.prod())
    is_mixed = (counts != 0) & (counts != size)
    bricks = (np.where(is_mixed, _FULL + is_mixed.cumsum(), counts == size) * size).astype(np.int32)
    cells = np.full((2 + np.count_nonzero(is_mixed), size), _INACTIVE, np.int32)
    cells[_FULL] = _FOREIGN
    for segments in part.mask.segments(box):
        _mark_cells(segments, steps, bricks, cells, _FOREIGN, 0)
    place = 0
    for segments in part.own.segments(box):  # They come in the order of the part's blocks.
        place = _mark_cells(segments, steps, bricks, cells, place, 1)
    nodes = np.take_along_axis(steps, block.clip(max=steps.shape[1] - 1), axis=1)
    return _Domain(
        bricks.reshape(shape[::-1]), cells, first, discretization, nodes, inner * place_values(discretization)
    )


@inline
def _sum_at(table: np.ndarray, x: int, y: int, z: int) -> int:
    n = table.shape[1]
    return at(table, x) + at(table, n + y) + at(table, 2 * n + z)


@inline
def _cell(bricks: np.ndarray, place: int) -> int:
    return at(bricks, place >> _CELL_BITS) + (place & (2**_CELL_BITS - 1))


@kernel
def _count_cells(segments: np.ndarray, steps: np.ndarray, counts: np.ndarray) -> None:
    for row in range(len(segments)):
        x, stop = segments[row, 0], segments[row, 0] + segments[row, 3]
        while x < stop:
            length = min(stop - x, _BRICK - x % _BRICK)
            counts[_sum_at(steps, x, segments[row, 1], segments[row, 2]) >> _CELL_BITS] += length
            x += length


@kernel
def _mark_cells(
    segments: np.ndarray, steps: np.ndarray, bricks: np.ndarray, cells: np.ndarray, mark: int, rise: int
) -> int:
    for row in range(len(segments)):
        for x in range(segments[row, 0], segments[row, 0] + segments[row, 3]):
            put(cells, _cell(bricks, _sum_at(steps, x, segments[row, 1], segments[row, 2])), mark)
            mark += rise
    return mark


@routine
def _search_widely(
    path: Path, ruler: Ruler, domain: _Domain, centre: np.ndarray, turn: int, radius: float, picks: np.ndarray
) -> int:
    """What an endless template would pick, for a node that has few earlier nodes about it.

    The radius doubles until enough nodes lie within it. Only bricks with active blocks are visited.
    """
    k, nx, ny = len(picks) - 1, path.shape[0], path.shape[1]
    strides = path.strides[-(turn >> 56)]
    distances, numbers = np.empty(k + 1), np.empty(k + 1, np.int64)
    low, high, first, last = (
        np.empty(3, np.int64),
        np.empty(3, np.int64),
        np.empty(3, np.int64),
        np.empty(3, np.int64),
    )
    side = domain.discretization
    count = 0
    while count < k and radius < ruler.farthest:
        radius, count = max(2 * radius, ruler.farthest * 1e-6), 0
        for axis in range(3):
            half = int(min(ruler.widths[axis] * radius, ruler.limits[axis]))
            low[axis], high[axis] = (
                max(centre[axis] - half, 0),
                min(centre[axis] + half, path.shape[axis] - 1),
            )
        for c in range(low[2] // (side[2] * _BRICK), high[2] // (side[2] * _BRICK) + 1):
            for b in range(low[1] // (side[1] * _BRICK), high[1] // (side[1] * _BRICK) + 1):
                for a in range(low[0] // (side[0] * _BRICK), high[0] // (side[0] * _BRICK) + 1):
                    if domain.bricks[c - domain.first[2], b - domain.first[1], a - domain.first[0]] == _EMPTY:
                        continue
                    for axis, brick in enumerate((a, b, c)):
                        first[axis] = max(low[axis], brick * side[axis] * _BRICK)
                        first[axis] += (centre[axis] - first[axis]) % strides[axis]
                        last[axis] = min(high[axis] + 1, (brick + 1) * side[axis] * _BRICK)
                    for z in range(first[2], last[2], strides[2]):
                        for y in range(first[1], last[1], strides[1]):
                            for x in range(first[0], last[0], strides[0]):
                                if (
                                    at(domain.cells, _cell(domain.bricks, _sum_at(domain.block, x, y, z)))
                                    == _INACTIVE
                                ):
                                    continue
                                node = x + nx * (y + ny * z)
                                dx, dy, dz = x - centre[0], y - centre[1], z - centre[2]
                                d2 = squared_length(ruler.nearness, dx, dy, dz)
                                is_earlier = turn_of(path.key, level_at(path.levels, x, y, z), node) < turn
                                if (
                                    is_earlier
                                    and d2 <= radius * radius
                                    and in_ellipsoid(ruler.ellipsoid, dx, dy, dz)
                                ):
                                    count = insert(distances, numbers, count, d2, node)
    for slot in range(count):
        rest, picks[slot, 0] = divmod(numbers[slot], nx)
        picks[slot, 2], picks[slot, 1] = divmod(rest, ny)
    return count


@kernel
def _search(
    path: Path,
    ruler: Ruler,
    templates: Templates,
    domain: _Domain,
    nodes: np.ndarray,
    rows: np.ndarray,
    foreign_nodes: np.ndarray,
    foreign_slots: np.ndarray,
) -> int:
    """Fill `rows`. List the neighbours that lie outside the part, with their flat slots, and count them."""
    k, (nx, ny, nz) = rows.shape[1], path.shape
    key, levels, offsets = path.key, path.levels, templates.offsets
    bricks, cells, _, side, block, inner = domain
    per_block = side[0] * side[1] * side[2]
    picks, centre = np.empty((k + 1, 3), np.int64), np.empty(3, np.int64)
    foreign = 0
    for row in range(len(nodes)):
        rest, x0 = divmod(nodes[row], nx)
        z0, y0 = divmod(rest, ny)
        level = level_at(levels, x0, y0, z0)
        turn, count = turn_of(key, level, nodes[row]), 0
        for entry in range(3 * templates.starts[level], 3 * templates.starts[level + 1], 3):
            x, y, z = x0 + at(offsets, entry), y0 + at(offsets, entry + 1), z0 + at(offsets, entry + 2)
            if (x | y | z | (nx - 1 - x) | (ny - 1 - y) | (nz - 1 - z)) < 0:
                continue
            # Whether a node is earlier is a coin toss, so it is counted rather than branched on.
            put(picks, 3 * count, x)
            put(picks, 3 * count + 1, y)
            put(picks, 3 * count + 2, z)
            is_earlier = turn_of(key, level_at(levels, x, y, z), x + nx * (y + ny * z)) < turn
            count += is_earlier & (at(cells, _cell(bricks, _sum_at(block, x, y, z))) != _INACTIVE)
            if count == k:
                break
        if count < k and templates.radii[level] < ruler.farthest:
            centre[0], centre[1], centre[2] = x0, y0, z0
            count = _search_widely(path, ruler, domain, centre, turn, templates.radii[level], picks)
        for slot in range(count):
            x, y, z = at(picks, 3 * slot), at(picks, 3 * slot + 1), at(picks, 3 * slot + 2)
            place = at(cells, _cell(bricks, _sum_at(block, x, y, z)))
            if place >= 0:
                put(rows, row * k + slot, place * per_block + _sum_at(inner, x, y, z))
            else:
                foreign_nodes[foreign], foreign_slots[foreign] = x + nx * (y + ny * z), row * k + slot
                foreign += 1
        for slot in range(count, k):
            put(rows, row * k + slot, -1)
    return foreign
