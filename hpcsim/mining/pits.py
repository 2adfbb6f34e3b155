"""The pit of the greatest value, which is the maximum closure of its blocks.

It is found by Hochbaum's pseudoflow with lowest labels. Blocks form trees, whose roots hold their totals.
A tree with a surplus hangs itself on a block that it lies under, and passes the surplus on to that block's
root. A branch that cannot pass it all splits off. When no surplus can reach a deficit, the pit is what the
surpluses support. The arcs are never stored, since one pattern of steps gives them all.
"""

from collections.abc import Sequence
from math import prod
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcsim.compiled import inline, kernel
from hpcsim.errors import InputError, option
from hpcsim.mining.slopes import SLOPE_FORMS, SlopeAngles, Slopes

BYTES_PER_BLOCK = 44  # The memory that a `PitSolver` needs for each block.
MOST_BLOCKS = 2**31 - 1
_NONE, _GONE = -1, -2  # `_NONE` stands for no block. `_GONE` is the label of a block outside the problem.
# A block's parent, first child, next and previous sibling, the next child to visit, and the next step to try.
_PARENT, _CHILD, _NEXT, _PREVIOUS, _VISIT, _STEP = range(6)


def ultimate_pit(
    values: ArrayLike, spacing: Sequence[float], slope: SlopeAngles, benches: int | None = None
) -> NDArray[np.bool]:
    """Return the smallest pit of the greatest value, as booleans of the shape of `values`.

    A block can be mined only after every block whose centre lies in the cone over its own. The sides of the
    array are free, so a pit that reaches one has paid for no wall there. Bad input raises `InputError`.

    Parameters
    ----------
    values
        What mining each block gains, as [z, y, x] with z upwards. Air has 0, and forbidden ground -inf.
    spacing
        A block's size, as (dx, dy, dz).
    slope
        Degrees from the level: one angle, or pairs of an azimuth and an angle, as in [(0, 45), (180, 38)].
        The wall towards +y has the azimuth 0, and that towards +x has 90.
    benches
        The slope holds over this many benches. The default is all. With fewer, walls can be a bit steeper.

    Examples
    --------
    >>> hpcsim.ultimate_pit([[[-1, 4, -1]], [[-1, -1, -1]]], (10, 10, 10), 45).astype(int)[:, 0]
    array([[0, 1, 0],
           [1, 1, 1]])
    """
    try:
        slopes = Slopes.of(slope)
    except ValueError as error:
        raise InputError(str(error), f"Give {SLOPE_FORMS}.", place=option("slope")) from None
    blocks, sides = _numbers(values, "values"), _numbers(spacing, "spacing")
    if blocks.ndim != 3 or blocks.size > MOST_BLOCKS:
        remedy = f"Give an array [z, y, x] of at most {MOST_BLOCKS:,} blocks."
        raise InputError(f"these have the shape {blocks.shape}", remedy, place=option("values"))
    if not (is_known := blocks < np.inf).all():
        place = tuple(np.argwhere(~is_known)[0].tolist())
        remedy = "Give waste its cost, and air 0."
        raise InputError(f"the block {place} has the value {blocks[place]}", remedy, place=option("values"))
    if sides.shape != (3,) or not (np.isfinite(sides) & (sides > 0)).all():
        raise InputError(f"this is {spacing!r}", "Give three positive lengths.", place=option("spacing"))
    if benches is not None and not (isinstance(benches, Integral) and benches >= 1):
        raise InputError(f"this is {benches!r}", "Give a whole number from 1.", place=option("benches"))
    if not blocks.size:
        return np.zeros(blocks.shape, bool)
    solver = PitSolver(blocks.shape, sides.tolist(), slopes, benches)
    return solver.solve(np.arange(blocks.size, dtype=np.int32), blocks.ravel()).reshape(blocks.shape)


def _numbers(given: ArrayLike, name: str) -> np.ndarray:
    """Return `given` as floats, with NaN where it is masked. Refuse anything else, as the option `name`."""
    try:
        return np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise InputError("these are not numbers", "Give an array of numbers.", place=option(name)) from None


class PitSolver:
    """A solver of ultimate pits in a box of blocks of this `shape` (z, y, x).

    It keeps its working arrays from one pit to the next. `spacing` and `benches` are those of `ultimate_pit`.
    """

    def __init__(
        self, shape: Sequence[int], spacing: Sequence[float], slopes: Slopes, benches: int | None = None
    ):
        self._sides, size = np.array(shape[::-1], np.int64), prod(shape)
        steps = slopes.pattern(spacing, shape[::-1], min(benches or shape[0], shape[0] - 1))
        offsets = steps @ [1, shape[2], shape[2] * shape[1]]
        self._steps = np.column_stack([steps, offsets]).astype(np.int32)
        self._labels, self._links = np.full(size, _GONE, np.int32), np.empty((size, 6), np.int32)
        self._amounts = np.empty(size, np.int64)

    def solve(self, blocks: NDArray[np.int32], values: np.ndarray) -> NDArray[np.bool]:
        """Return a mask of those `blocks` that are in the smallest pit of the greatest value.

        `blocks` are flat indices into the box, and `values` has the profit of each. Any other block that lies
        over one of them is taken to be mined already.
        """
        # Sums of whole numbers are exact. A power of two scales them, so whole values keep their ties.
        if not (gains := float(values.clip(0).sum())):
            return np.zeros(len(blocks), bool)
        scaled = np.ldexp(values.clip(-2 * gains), 60 - np.frexp(gains)[1])
        self._amounts[blocks] = np.rint(scaled, out=scaled)
        return _closure(blocks, self._sides, self._steps, self._amounts, self._labels, self._links)


@kernel
def _closure(
    blocks: np.ndarray,
    sides: np.ndarray,
    steps: np.ndarray,
    amounts: np.ndarray,
    labels: np.ndarray,
    links: np.ndarray,
) -> np.ndarray:
    """Find the maximum closure of the `blocks` by pseudoflow, and return a mask of those that are in it.

    `amounts` starts with the blocks' values. Later, a root's amount is its tree's total, and any other
    block's is the flow between it and its parent. `steps` leads from a block to those that lie over it.
    """
    # For each label: the blocks that have it, and the first and last of the roots with a surplus.
    counts, queues = np.zeros(len(blocks) + 3, np.int32), np.empty((len(blocks) + 3, 2), np.int32)
    queues[:2] = _NONE
    for block in blocks:
        for link in range(_STEP):
            links[block, link] = _NONE
        links[block, _STEP], labels[block] = 0, amounts[block] > 0
        counts[labels[block]] += 1
        if amounts[block] > 0:
            _enqueue(queues, links, block, 1)
    label = highest = 1
    while label <= highest:
        root = queues[label, 0]
        if root == _NONE:
            label += 1
            continue
        if label and not counts[label - 1]:  # No surplus can cross this gap.
            break
        queues[label, 0], links[root, _NEXT] = links[root, _NEXT], _NONE
        if label + 1 > highest:
            highest = label + 1
            queues[highest] = _NONE
        if not label:
            labels[root], counts[0], counts[1] = 1, counts[0] - 1, counts[1] + 1
            _enqueue(queues, links, root, 1)
            continue
        surplus = amounts[root]
        if _merge_or_relabel(root, sides, steps, amounts, labels, links, counts, queues):
            label = _push(root, surplus, amounts, labels, links, queues)
    return _supported(blocks, sides, steps, amounts, labels, links)


@inline
def _enqueue(queues: np.ndarray, links: np.ndarray, root: int, label: int) -> None:
    """Append a `root` that has a surplus to the queue of its `label`."""
    links[root, _NEXT] = _NONE
    if queues[label, 0] == _NONE:
        queues[label, 0] = root
    else:
        links[queues[label, 1], _NEXT] = root
    queues[label, 1] = root


@inline
def _merge_or_relabel(
    root: int,
    sides: np.ndarray,
    steps: np.ndarray,
    amounts: np.ndarray,
    labels: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    queues: np.ndarray,
) -> bool:
    """Hang the root's tree on an overlying block of the next lower label, and return whether there was one.

    Each block with the root's label that is found to have no such block over it has its label raised by 1.
    """
    block, label, is_new = root, labels[root], True
    while block != _NONE:
        if is_new:
            links[block, _VISIT] = links[block, _CHILD]
            step, over = _find_over(block, links[block, _STEP], label - 1, label - 1, sides, steps, labels)
            links[block, _STEP] = step
            if over != _NONE:
                _hang(block, over, amounts, links)
                return True
        child = links[block, _VISIT]
        while child != _NONE and labels[child] != label:
            child = links[child, _NEXT]
        is_new = child != _NONE
        if is_new:
            links[block, _VISIT], block = links[child, _NEXT], child
        else:
            labels[block], links[block, _STEP] = label + 1, 0
            counts[label] -= 1
            counts[label + 1] += 1
            block = links[block, _PARENT]
    _enqueue(queues, links, root, label + 1)
    return False


@inline
def _find_over(
    block: int, first: int, least: int, most: int, sides: np.ndarray, steps: np.ndarray, labels: np.ndarray
) -> tuple[int, int]:
    """Return the first of the `steps` from `first` on that leads to a suitable block, and that block.

    A block is suitable if it lies in the grid and has a label from `least` to `most`. If there is none, the
    block is `_NONE`.
    """
    row, x = np.uint32(block) // np.uint32(sides[0]), np.int64(np.uint32(block) % np.uint32(sides[0]))
    y = np.int64(np.uint32(row) % np.uint32(sides[1]))
    for step in range(first, len(steps)):
        own = np.uint64(step)
        over = int(block + steps[own, 3])
        if np.uint64(x + steps[own, 0]) < np.uint64(sides[0]) and np.uint64(y + steps[own, 1]) < np.uint64(
            sides[1]
        ):
            if over >= len(labels):  # The steps rise, so the later ones leave the top too.
                break
            if least <= labels[np.uint64(over)] <= most:
                return step, over
    return len(steps), _NONE


@inline
def _hang(block: int, over: int, amounts: np.ndarray, links: np.ndarray) -> None:
    """Make `over` the parent of `block`, and reverse the path from `block` to its old root."""
    parent, flow = over, 0
    while block != _NONE:
        old_parent, old_flow = links[block, _PARENT], amounts[block]
        if old_parent != _NONE:
            _detach(block, links)
        first = links[parent, _CHILD]
        links[block, _PARENT], links[block, _NEXT], links[block, _PREVIOUS] = parent, first, _NONE
        links[parent, _CHILD], amounts[block] = block, flow
        if first != _NONE:
            links[first, _PREVIOUS] = block
        parent, block, flow = block, old_parent, old_flow


@inline
def _detach(block: int, links: np.ndarray) -> None:
    """Remove a `block` from its parent's children, which makes it a root."""
    before, after = links[block, _PREVIOUS], links[block, _NEXT]
    if before == _NONE:
        links[links[block, _PARENT], _CHILD] = after
    else:
        links[before, _NEXT] = after
    if after != _NONE:
        links[after, _PREVIOUS] = before
    links[block, _PARENT] = _NONE


@inline
def _push(
    block: int, surplus: int, amounts: np.ndarray, labels: np.ndarray, links: np.ndarray, queues: np.ndarray
) -> int:
    """Pass a surplus from a block to its root. Return the lowest label of the roots that gain one."""
    lowest = labels[block]
    while surplus and links[block, _PARENT] != _NONE:
        parent = links[block, _PARENT]
        if parent > block:  # Flow can go up without limit, and down only as far as it has gone up.
            amounts[block] += surplus
        elif amounts[block] >= surplus:
            amounts[block] -= surplus
        else:
            amounts[block], surplus = surplus - amounts[block], amounts[block]
            _detach(block, links)
            _enqueue(queues, links, block, labels[block])
            lowest = labels[block]
        block = parent
    if surplus:
        if -surplus < amounts[block] <= 0:
            _enqueue(queues, links, block, labels[block])
            lowest = labels[block]
        amounts[block] += surplus
    return lowest


@kernel
def _supported(
    blocks: np.ndarray,
    sides: np.ndarray,
    steps: np.ndarray,
    amounts: np.ndarray,
    labels: np.ndarray,
    links: np.ndarray,
) -> np.ndarray:
    """Return a mask of the `blocks` that a surplus can still reach, which are the pit.

    This leaves every label as `_GONE`, ready for the next pit.
    """
    found, count = np.empty(len(blocks), np.int32), 0
    for block in blocks:
        if links[block, _PARENT] == _NONE and amounts[block] > 0:
            found[count], labels[block], count = block, _GONE, count + 1
    done = 0
    while done < count:
        block, done = found[done], done + 1
        step, over = _find_over(block, 0, 0, MOST_BLOCKS, sides, steps, labels)
        while over != _NONE:
            found[count], labels[over], count = over, _GONE, count + 1
            step, over = _find_over(block, step + 1, 0, MOST_BLOCKS, sides, steps, labels)
        parent, child = links[block, _PARENT], links[block, _CHILD]
        if parent != _NONE and amounts[block] > 0 and labels[parent] != _GONE:
            found[count], labels[parent], count = parent, _GONE, count + 1
        while child != _NONE:
            if amounts[child] > 0 and labels[child] != _GONE:
                found[count], labels[child], count = child, _GONE, count + 1
            child = links[child, _NEXT]
    is_mined = np.empty(len(blocks), np.bool_)
    for place, block in enumerate(blocks):
        is_mined[place], labels[block] = labels[block] == _GONE, _GONE
    return is_mined
