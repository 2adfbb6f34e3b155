"""The mean grades of each category in a block that a contact cuts."""

from collections.abc import Callable, Mapping

import numpy as np

from hpcsim.compiled import kernel
from hpcsim.engine.simulator import Workspace
from hpcsim.geometry.coordinates import Averaging
from hpcsim.geometry.nodes import CutParts, Part


class PartSums:
    """The sums of each category's own nodes, in the real blocks that several graded categories can share.

    Such a block has a *slot* for each category that it can hold. Slots go by block, and then by category.
    """

    def __init__(self, part: Part, to_real: Averaging, places: Mapping[int, np.ndarray]):
        """Lay out the slots. `places` index the blocks of the `part` that each graded category can be in."""
        self._to_real, self._simulated = to_real, len(part.blocks)
        self._is_resampled = to_real.part is not part
        reached = {code: self._real_places(own) for code, own in sorted(places.items())}
        blocks = np.concatenate([*reached.values()])
        codes = np.repeat(np.array([*reached], np.int16), [len(own) for own in reached.values()])
        shared = np.flatnonzero(np.bincount(blocks)[blocks] > 1)
        shared = shared[np.argsort(blocks[shared], kind="stable")]
        self._blocks, self._codes = blocks[shared], codes[shared]
        slots = np.full(len(blocks), -1, np.int32)
        slots[shared] = np.arange(len(shared))
        self._targets = {
            code: own.astype(np.int32) if self._is_resampled else slots[codes == code]
            for code, own in places.items()
        }
        self._tiles, first = [], 0  # For each tile, where its blocks' slots begin, and those blocks' places.
        for _, in_tile in to_real.part.tiles:
            start, stop = self._blocks.searchsorted([first, first + len(in_tile)])
            own, starts = np.unique(self._blocks[start:stop], return_index=True)
            self._tiles.append((np.append(start + starts, stop), in_tile[own - first]))
            first += len(in_tile)
        self._sums = self._flat = np.zeros((0, 0, 0), np.float32)
        self._found: list[list[CutParts]] = []

    def begin_set(self, variables: int, lanes: int, workspace: Workspace) -> None:
        """Make room for the sums of `variables` grades, and after them for the counts of nodes."""
        self._sums = workspace.array("sums of parts", variables + 1, len(self._codes), lanes)
        if self._is_resampled:
            self._flat = workspace.array("flat sums of parts", variables + 1, self._simulated, lanes)

    def targets(self, code: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the array [variable, row, lane] that takes a category's sums, and its blocks' rows or -1."""
        if not self._is_resampled:
            return self._sums, self._targets[code]
        self._flat[:] = 0
        return self._flat, self._targets[code]

    def end_category(self, code: int) -> None:
        """Bring the sums that `targets` has taken into the real blocks."""
        if self._is_resampled:
            slots = np.flatnonzero(self._codes == code)
            for flat, sums in zip(self._flat, self._sums, strict=True):
                sums[slots] = self._to_real.apply(flat.T[None])[0].T[self._blocks[slots]]

    def end_set(self, realizations: int, finish: Callable[[np.ndarray], None]) -> None:
        """Keep the means of the parts of blocks that are cut. `finish` completes them, as it does blocks."""
        found = []
        for starts, places in self._tiles:
            found.append(CutParts(*_list_parts(self._sums, starts, places, self._codes, realizations)))
            with np.errstate(invalid="ignore"):
                finish(found[-1].values)
        self._found.append(found)

    def take(self) -> list[CutParts]:
        """Return each tile's parts of cut blocks, with all their variables, and end the batch."""
        tiles, self._found = zip(*self._found, strict=True), []
        self._sums = self._flat = np.zeros((0, 0, 0), np.float32)
        return [sets[0]._replace(values=np.concatenate([each.values for each in sets])) for sets in tiles]

    def _real_places(self, places: np.ndarray) -> np.ndarray:
        """Return the indices of the unflattened blocks that overlap the simulated blocks `places`."""
        is_held = np.zeros((1, 1, self._simulated), np.float32)
        is_held[..., places] = 1
        return np.flatnonzero(self._to_real.apply(is_held))


@kernel
def _list_parts(
    sums: np.ndarray, starts: np.ndarray, places: np.ndarray, codes: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the fields of `CutParts`, for blocks at `places` whose slots in `sums` begin at `starts`."""
    variables, nodes = len(sums) - 1, sums[-1]
    held, counts = np.zeros((len(places), count), np.int16), np.zeros(count, np.int64)
    for block in range(len(places)):
        own = held[block]
        for slot in range(starts[block], starts[block + 1]):
            for row in range(count):
                own[row] += nodes[slot, row] > 0
        for row in range(count):
            counts[row] += own[row] if own[row] > 1 else 0
    total, following = counts.sum(), counts.cumsum() - counts
    found_places, found_codes = np.empty(total, np.uint16), np.empty(total, np.int16)
    values, rows = np.empty((variables, total), np.float32), np.empty(count, np.int64)
    for block in range(len(places)):
        for slot in range(starts[block], starts[block + 1]):
            listed = 0
            for row in range(count):  # A branch here would be mispredicted about half of the time.
                rows[listed] = row
                listed += (held[block, row] > 1) & (nodes[slot, row] > 0)
            for number in range(listed):
                row = rows[number]
                entry = following[row]
                following[row] += 1
                found_places[entry], found_codes[entry] = places[block], codes[slot]
                for variable in range(variables):
                    values[variable, entry] = sums[variable, slot, row] / nodes[slot, row]
    return counts, found_places, found_codes, values
