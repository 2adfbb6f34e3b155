"""The search for the nearest nodes that the path visits before each node, or group of nodes, of a part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.compiled import inline, kernel, routine
from hpcsim.compiled.lanes import GROUP, WIDE, at, lane_bits, load_wide, lowest_bit, put
from hpcsim.geometry.nodes import Part
from hpcsim.kriging.earlier import insert
from hpcsim.methods.problem import CHUNK
from hpcsim.methods.sgs.path import (
    MultigridPath,
    Ruler,
    Templates,
    corner_of,
    is_earlier,
    level_at,
    make_templates,
    squared_distance,
    turn_of,
)

_BRICK = 8  # The mask is held in bricks of this many blocks a side, and only where it has a boundary.
_CELL_BITS = 9
_EMPTY, _FULL = range(2)  # The two shared bricks: one with no active block, and one wholly of other parts.
_INACTIVE, _FOREIGN = -1, -2


class _Domain(NamedTuple):
    """A lookup table from the indices of a node in or near a rank's part to its row in that part.

    A node outside the domain gives _INACTIVE, and a node of another part _FOREIGN. Blocks are stored in
    bricks.
    """

    bricks: np.ndarray  # int32 (z, y, x): where each brick starts in the flattened `cells`
    cells: np.ndarray  # int32 [brick, cell]: a block's place in the part, or else _INACTIVE or _FOREIGN
    first: np.ndarray  # [axis]: the index of the first brick
    discretization: np.ndarray  # [axis]
    # [axis, index]: summed over the axes, a node's brick number, with its cell in the lowest _CELL_BITS
    block: np.ndarray
    inner: np.ndarray  # [axis, index]: summed over the axes, the node's place in its block


def find_earlier_nodes(
    part: Part,
    path: MultigridPath,
    rulers: Sequence[tuple[Ruler, np.ndarray | slice]],
    k: int,
    template_length: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Find the k nearest nodes that the path visits before each node of a rank's blocks.

    Return their rows [node, k], nearest first and padded with -1, and the node numbers of the halo, which is
    the neighbours that other parts own. The halo's rows follow the part's own. Each of the `rulers` comes
    with the rows of the part that it measures for. Equally near nodes rank by their numbers.
    """
    if len(part) * k == 0:
        return np.empty((len(part), k), np.int32), np.zeros(0, np.int64)
    domain = _index_blocks(part, np.max([ruler.limits for ruler, _ in rulers], axis=0))
    length = 128 * k if template_length is None else template_length
    return _find_neighbours(part.nodes, len(part), path, rulers, domain, k, length)


class Groups(NamedTuple):
    """The groups of nodes that reach into a rank's blocks, from the coarsest level to the finest."""

    members: np.ndarray  # [group, GROUP]: the numbers of all its nodes, in any part, padded with -1
    rows: np.ndarray  # [group, GROUP]: their rows in this part, or else negative
    neighbours: np.ndarray  # [group, k]: the rows of earlier nodes, nearest first and padded with -1
    of_rows: np.ndarray  # [row]: its group


def find_groups(
    part: Part, path: MultigridPath, ruler: Ruler, levels: np.ndarray, k: int
) -> tuple[Groups, np.ndarray]:
    """List the groups of nodes that touch a part, and find the k nearest earlier nodes of each.

    Return them with the numbers of the neighbours that other parts own. `levels` has each row's level.
    """
    of_rows = np.empty(len(part), np.int32)
    members, rows = np.empty((1, GROUP), np.int64), np.empty((1, GROUP), np.int32)
    if len(part) == 0:
        return Groups(members[:0], rows[:0], np.empty((0, k), np.int32), of_rows), np.zeros(0, np.int64)
    domain = _index_blocks(part, ruler.limits + (path.sides - path.strides).max(axis=0))
    order = np.argsort(-levels, kind="stable")
    count = _list_groups(path, domain, part.nodes, order, of_rows, members, rows)
    members, rows = np.empty((count, GROUP), np.int64), np.empty((count, GROUP), np.int32)
    _list_groups(path, domain, part.nodes, order, of_rows, members, rows)
    neighbours, halo = _find_neighbours(
        members[:, 0], len(part), path, [(ruler, slice(None))], domain, k, 24 * k
    )
    return Groups(members, rows, neighbours, of_rows), halo


def _find_neighbours(
    targets: np.ndarray,
    own: int,
    path: MultigridPath,
    rulers: Sequence[tuple[Ruler, np.ndarray | slice]],
    domain: _Domain,
    k: int,
    template_length: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows [target, k] of the nearest earlier nodes, and the numbers of those in other parts.

    Each target is a node that stands for its group. Other parts' nodes get the rows after the part's `own`.
    """
    rows, chunk = np.empty((len(targets), k), np.int32), min(CHUNK, len(targets))
    (nodes, slots), found = np.empty((2, chunk * k), np.int64), np.empty((chunk, k), np.int32)
    foreign, flat = [], rows.reshape(-1)
    for ruler, chosen in rulers:
        templates, places = make_templates(path, ruler, template_length), np.arange(len(targets))[chosen]
        for some in (places[start : start + CHUNK] for start in range(0, len(places), CHUNK)):
            count = _search(path, ruler, templates, domain, targets[some], found, nodes, slots)
            rows[some] = found[: len(some)]
            foreign.append((nodes[:count].copy(), some[slots[:count] // k] * k + slots[:count] % k))
    nodes, slots = map(np.concatenate, zip(*foreign, strict=True))
    halo, places = np.unique(nodes, return_inverse=True)
    flat[slots] = own + places
    return rows, halo


def _index_blocks(part: Part, limits: np.ndarray) -> _Domain:
    """Build the lookup table of the blocks in a part, and within `limits` [axis] nodes of it."""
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
    """Return `table[0, x] + table[1, y] + table[2, z]`."""
    n = table.shape[1]
    return at(table, x) + at(table, n + y) + at(table, 2 * n + z)


@inline
def _cell(bricks: np.ndarray, place: int) -> int:
    """Return a block's index in the flattened cells, from a `place` that packs its brick and its cell."""
    return at(bricks, place >> _CELL_BITS) + (place & (2**_CELL_BITS - 1))


@inline
def _row_at(domain: _Domain, x: int, y: int, z: int) -> int:
    """Return a node's row in this rank's arrays, or else _INACTIVE or _FOREIGN."""
    place, side = (
        at(domain.cells, _cell(domain.bricks, _sum_at(domain.block, x, y, z))),
        domain.discretization,
    )
    per_block = at(side, 0) * at(side, 1) * at(side, 2)
    return place * per_block + _sum_at(domain.inner, x, y, z) if place >= 0 else place


@kernel
def _list_groups(
    path: MultigridPath,
    domain: _Domain,
    nodes: np.ndarray,
    order: np.ndarray,
    of_rows: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Give each row its group's number in `of_rows`, and return the number of groups.

    Groups are numbered as their rows come in `order`. Their nodes and rows go into `members` and `rows`, as
    far as those have room, so that a first call can count the groups and a second list them.
    """
    (nx, ny, nz), strides, sides, count = path.shape, path.strides, path.sides, 0
    for row in range(len(of_rows)):
        of_rows[row] = -1
    for first in order:
        if of_rows[first] >= 0:
            continue
        rest, x0 = divmod(nodes[first], nx)
        z0, y0 = divmod(rest, ny)
        level, group, size = level_at(path.levels, x0, y0, z0), min(count, len(members) - 1), 0
        x0, y0, z0 = corner_of(path, level, x0, y0, z0)
        for z in range(z0, min(z0 + sides[level, 2], nz), strides[level, 2]):
            for y in range(y0, min(y0 + sides[level, 1], ny), strides[level, 1]):
                for x in range(x0, min(x0 + sides[level, 0], nx), strides[level, 0]):
                    if (x | y | z) < 0 or level_at(path.levels, x, y, z) != level:
                        continue
                    row = _row_at(domain, x, y, z)
                    if row != _INACTIVE:
                        members[group, size], rows[group, size] = x + nx * (y + ny * z), row
                        size += 1
                    if row >= 0:
                        of_rows[row] = count
        for slot in range(size, GROUP):
            members[group, slot], rows[group, slot] = -1, -1
        count += 1
    return count


@kernel
def _count_cells(segments: np.ndarray, steps: np.ndarray, counts: np.ndarray) -> None:
    """Add to `counts` [brick] the number of blocks that the `segments`, which run along x, have in each."""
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
    """Write `mark` into the cell of each block of the `segments`, adding `rise` to it after each block.

    Return the mark that the next block would get.
    """
    for row in range(len(segments)):
        for x in range(segments[row, 0], segments[row, 0] + segments[row, 3]):
            put(cells, _cell(bricks, _sum_at(steps, x, segments[row, 1], segments[row, 2])), mark)
            mark += rise
    return mark


@routine
def _search_widely(
    path: MultigridPath,
    ruler: Ruler,
    domain: _Domain,
    centre: np.ndarray,
    level: int,
    turn: int,
    radius: float,
    picks: np.ndarray,
) -> int:
    """Search beyond the template for a node's nearest earlier nodes, and return how many were found.

    `picks` gets the numbers and rows that an endless template would give. The `centre` is the corner of the
    node's group's box. The radius doubles until enough nodes lie within it. Only bricks with active blocks
    are visited.
    """
    k, nx, ny = len(picks) - 1, path.shape[0], path.shape[1]
    strides, sides = path.strides[level], path.sides[level]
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
                min(centre[axis] + sides[axis] - strides[axis] + half, path.shape[axis] - 1),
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
                                if _row_at(domain, x, y, z) == _INACTIVE or not is_earlier(
                                    path, level, turn, x, y, z
                                ):
                                    continue
                                dx, dy, dz = x - centre[0], y - centre[1], z - centre[2]
                                d2 = squared_distance(path, ruler, level, dx, dy, dz)
                                if d2 <= radius * radius:
                                    count = insert(distances, numbers, count, d2, x + nx * (y + ny * z))
    for slot in range(count):
        rest, x = divmod(numbers[slot], nx)
        picks[slot, 0], picks[slot, 1] = numbers[slot], _row_at(domain, x, rest % ny, rest // ny)
    return count


@kernel
def _search(
    path: MultigridPath,
    ruler: Ruler,
    templates: Templates,
    domain: _Domain,
    nodes: np.ndarray,
    rows: np.ndarray,
    foreign_nodes: np.ndarray,
    foreign_slots: np.ndarray,
) -> int:
    """Fill `rows` [node, k] with the rows of the nearest earlier nodes of each of `nodes`, padded with -1.

    Neighbours in other parts have no row yet. Their numbers go into `foreign_nodes`, and their flat places in
    `rows` into `foreign_slots`. Return how many of those there are.
    """
    k, (nx, ny, nz) = rows.shape[1], path.shape
    offsets, picks, centre = templates.offsets, np.empty((k + 1, 2), np.int64), np.empty(3, np.int64)
    foreign, length = 0, offsets.shape[1]
    for row in range(len(nodes)):
        rest, x0 = divmod(nodes[row], nx)
        z0, y0 = divmod(rest, ny)
        level = level_at(path.levels, x0, y0, z0)
        turn, count = turn_of(path, level, x0, y0, z0), 0
        x0, y0, z0 = corner_of(path, level, x0, y0, z0)
        for first in range(templates.starts[level], templates.starts[level + 1], WIDE):
            xs, ys = load_wide(offsets, first) + x0, load_wide(offsets, length + first) + y0
            zs = load_wide(offsets, 2 * length + first) + z0
            is_inside = (xs | ys | zs | (nx - 1 - xs) | (ny - 1 - ys) | (nz - 1 - zs)) >= 0
            bits = lane_bits(is_inside & is_earlier(path, level, turn, xs, ys, zs))
            while bits and count < k:
                entry, bits = first + lowest_bit(bits), bits & (bits - 1)
                x, y = x0 + at(offsets, entry), y0 + at(offsets, length + entry)
                z = z0 + at(offsets, 2 * length + entry)
                place = _row_at(domain, x, y, z)
                put(picks, 2 * count, x + nx * (y + ny * z))
                put(picks, 2 * count + 1, place)
                count += place != _INACTIVE
            if count == k:
                break
        if count < k and templates.radii[level] < ruler.farthest:
            centre[0], centre[1], centre[2] = x0, y0, z0
            count = _search_widely(path, ruler, domain, centre, level, turn, templates.radii[level], picks)
        for slot in range(count):
            put(rows, row * k + slot, at(picks, 2 * slot + 1))
            if at(picks, 2 * slot + 1) == _FOREIGN:
                foreign_nodes[foreign], foreign_slots[foreign] = at(picks, 2 * slot), row * k + slot
                foreign += 1
        for slot in range(count, k):
            put(rows, row * k + slot, -1)
    return foreign
