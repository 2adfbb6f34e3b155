"""Splitting a domain into compact boxes that hold equally many active blocks."""

from dataclasses import dataclass

import numpy as np

from hpcsim.geometry.fields import BlockField, bounding_box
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
    def of(cls, work: BlockField, parts: int, axes: int = 3) -> "Partition":
        """`work` is a mask, or a whole number for each block. Only the first `axes` are cut."""
        return _bisect(work, work.grid.box, range(parts), axes)

    def part(self, mask: BlockField, number: int) -> Part:
        if not self.halves:
            return Part(mask, self.box)
        return self.halves[number in self.halves[1].parts].part(mask, number)

    def owners(self, indices: np.ndarray) -> np.ndarray:
        """The part of each active block, from its indices [n, 3]."""
        owners = np.full(len(indices), self.parts[0])
        if self.halves and len(indices):
            above = indices[:, self.axis] >= self.cut
            owners[~above] = self.halves[0].owners(indices[~above])
            owners[above] = self.halves[1].owners(indices[above])
        return owners


def _bisect(work: BlockField, box: np.ndarray, parts: range, axes: int) -> Partition:
    profiles = work.profiles(box)
    box, total = bounding_box(profiles), int(profiles[0].sum())
    profiles = [profile[low:high] for profile, low, high in zip(profiles, *box, strict=True)]
    if len(parts) == 1:
        return Partition(parts, box)
    below = len(parts) // 2
    choices = [(0.0, 0, 0)] if total == 0 else []
    for axis, profile in enumerate(profiles[:axes] if total else ()):
        misses = np.abs(np.concatenate([[0], np.cumsum(profile)]) - total * below / len(parts))
        place = int(misses.argmin())
        # Work that a cut wastes, in blocks: the imbalance, and some of the nodes on the face.
        face = profile[max(place - 1, 0) : place + 1].max() / work.grid.discretization[axis]
        choices.append((2 * misses[place] + 4 * face, axis, place))
    _, axis, place = min(choices)
    lower, upper = box.copy(), box.copy()
    lower[1, axis] = upper[0, axis] = cut = box[0, axis] + place
    halves = _bisect(work, lower, parts[:below], axes), _bisect(work, upper, parts[below:], axes)
    return Partition(parts, box, axis, int(cut), halves)
