"""Which realizations a group draws, and how many at a time."""

from typing import NamedTuple

from hpcsim.compiled.lanes import LANES, WIDE

_LARGEST_BATCH = 128  # Wider rows gain nothing, and push neighbours out of the cache.
BATCH_BYTES = 1_500_000_000  # A rank's values for one batch stay below this where they can.


class Batch(NamedTuple):
    path: int
    realizations: range


def batch_size(bytes_per_realization: int, budget: int) -> int:
    size = min(budget // max(bytes_per_realization, 1), _LARGEST_BATCH)
    return max(size - size % (WIDE if size > WIDE else LANES), LANES)


def share_out(realizations: int, paths: int, groups: int, size: int) -> list[list[Batch]]:
    """Each group's batches. Realization r follows path r % paths, and groups take whole paths if they can."""
    shares: list[list[Batch]] = [[] for _ in range(groups)]
    ends = [-(-realizations * (group + 1) // groups) for group in range(groups)]
    group = done = 0
    for path in range(paths):
        left = range(path, realizations, paths)
        while left:
            while done == ends[group]:
                group += 1
            count = min(len(left), size, ends[group] - done)
            shares[group].append(Batch(path, left[:count]))
            left, done = left[count:], done + count
    return shares
