"""Splitting a domain into compact boxes that hold equally many active blocks."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part


@dataclass(frozen=True, eq=False)
class Partition:
    """Recursive bisection: `parts` share `box`. Those of `halves[0]` lie below `cut` along `axis`."""

    parts: range
    box: np.ndarray
    axis: int = 0
    cut: int = 0
    halves: tuple["Partition", ...] = ()

    @classmethod
    def of(cls, grid: Grid, mask: np.ndarray, parts: int, axes: int = 3) -> "Partition":
        """In place of a `mask`, whole numbers can give each block's work. Only the first `axes` are cut."""
        return _bisect(grid, mask, grid.box, range(parts), axes)

    def part(self, grid: Grid, mask: np.ndarray, number: int) -> Part:
        if not self.halves:
            return Part(grid, mask, self.box)
        return self.halves[number in self.halves[1].parts].part(grid, mask, number)

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """The part of each active block, from its indices [n, 3]."""
        owners = np.full(len(indices), self.parts[0])
        if self.halves and len(indices):
            above = indices[:, self.axis] >= self.cut
            owners[~above] = self.halves[0].owners(indices[~above])
            owners[above] = self.halves[1].owners(indices[above])
        return owners


def _bisect(grid: Grid, mask: np.ndarray, box: np.ndarray, parts: range, axes: int) -> Partition:
    inside = mask[tuple(slice(*ends) for ends in box.T[::-1])]
    plan = inside.sum(axis=0, dtype=np.int32)
    measure = np.count_nonzero if inside.dtype == bool else np.sum
    profiles = [plan.sum(axis=0), plan.sum(axis=1), np.array([measure(level) for level in inside])]
    total = int(profiles[0].sum())
    if total:
        ends = np.array([np.flatnonzero(profile)[[0, -1]] + (0, 1) for profile in profiles])
        profiles = [profile[low:high] for profile, (low, high) in zip(profiles, ends, strict=True)]
        box = box[0] + ends.T
    else:
        box = box[[0, 0]]
    if len(parts) == 1:
        return Partition(parts, box)
    below = len(parts) // 2
    choices = [(0.0, 0, 0)] if total == 0 else []
    for axis, profile in enumerate(profiles[:axes] if total else ()):
        misses = np.abs(np.concatenate([[0], np.cumsum(profile)]) - total * below / len(parts))
        place = int(misses.argmin())
        # Work that a cut wastes, in blocks: the imbalance, and some of the nodes on the face.
        face = profile[max(place - 1, 0) : place + 1].max() / grid.discretization[axis]
        choices.append((2 * misses[place] + 4 * face, axis, place))
    _, axis, place = min(choices)
    lower, upper = box.copy(), box.copy()
    lower[1, axis] = upper[0, axis] = cut = box[0, axis] + place
    halves = _bisect(grid, mask, lower, parts[:below], axes), _bisect(grid, mask, upper, parts[below:], axes)
    return Partition(parts, box, axis, int(cut), halves)
