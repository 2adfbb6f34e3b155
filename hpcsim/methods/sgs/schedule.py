"""The order in which a rank draws its nodes, and when it exchanges their values.

Any order that puts a node after its neighbours gives the serial algorithm's values. So a rank draws all
that it can before it asks for more, which takes far fewer messages than one per wave of independent
nodes, and it goes depth first through nearby rows, which keeps neighbours in cache.
"""

from typing import NamedTuple

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.compiled.lanes import at, put
from hpcsim.parallel.halo import Halo
from hpcsim.timing import clock

_WAITING, _DONE, _BLOCKED = range(3)


class Stage(NamedTuple):
    order: np.ndarray  # The rows to draw,
    halo: Halo  # and the exchange that follows.


def schedule(
    neighbours: np.ndarray, levels: np.ndarray, level_count: int, rows: int, halo: Halo, known: int = 0
) -> list[Stage]:
    """Stages for nodes with `neighbours` [node, k] among `rows` rows, of which the last `known` have values.

    Ranks finish a level together. Else one would leave its bulk waiting on another's few coarse nodes.
    Collective.
    """
    state = np.full(rows, _BLOCKED, np.uint8)
    state[: len(levels)] = _WAITING
    state[rows - known :] = _DONE
    resume = np.zeros(len(levels), np.int16)
    stages = []
    for level in range(level_count - 1, -1, -1):
        pending = np.flatnonzero(levels == level).astype(np.int32)
        while True:
            with clock.phase("halo"):
                if halo.team.total(len(pending)) == 0:
                    break
            order, pending = _advance(pending, neighbours, state, resume)
            halo.fill(state)
            stages.append(Stage(order, halo.where(lambda some: state[some] == _DONE)))
            halo = halo.where(lambda some: state[some] != _DONE)
    return stages


@kernel
def _advance(
    pending: np.ndarray, neighbours: np.ndarray, state: np.ndarray, resume: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Order the pending rows that need no missing halo value. Returns them, and the rest."""
    own, k = neighbours.shape
    order, stack = np.empty(len(pending), np.int32), np.empty(len(pending), np.int32)
    count = 0
    for root in pending:
        stack[0], depth = root, 1 if state[root] == _WAITING else 0
        while depth:
            row = np.int64(at(stack, depth - 1))
            slot, needed = np.int64(at(resume, row)), -1
            while slot < k:
                other = at(neighbours, row * k + slot)
                if other < 0 or at(state, other) != _DONE:
                    needed = other
                    break
                slot += 1
            put(resume, row, slot)
            if needed < 0:
                put(state, row, _DONE)
                put(order, count, row)
                count, depth = count + 1, depth - 1
            elif needed < own and at(state, needed) == _WAITING:
                put(stack, depth, needed)
                depth += 1
            else:
                for waiting in range(depth):
                    state[stack[waiting]] = _BLOCKED
                depth = 0
    left = 0
    for row in pending:
        if state[row] == _BLOCKED:
            state[row], stack[left] = _WAITING, row
            left += 1
    return order[:count].copy(), stack[:left].copy()
