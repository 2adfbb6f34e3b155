"""The matching of a new table's rows to a model's samples, which may have been rounded or resurveyed."""

from collections import defaultdict
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcsim.geometry.grid import Grid
from hpcsim.io.tables import label_key
from hpcsim.kriging.search import place_keys
from hpcsim.model.grades import SampleSet

if TYPE_CHECKING:
    from scipy.spatial import KDTree

_ROUNDING = 0.1  # Two places within this distance are one.
_IN_A_HOLE = 0.9  # The same for two samples of one hole. Rounding to whole metres stays under it.
_REPEATED = 0.8  # The share of a hole's assays that must come again for it to be the same core.


class Matches(NamedTuple):
    """The pairing of the samples `given` in a new table with the samples that a model already has, `held`."""

    twins: np.ndarray  # [given]: the held sample that it is, or -1
    is_moved: np.ndarray  # [given]: whether it is farther from its twin than by rounding
    is_superseded: np.ndarray  # [held]: whether it has no twin, in a hole that is given anew


def rounding(grid: Grid) -> float:
    """Return the distance within which two positions in space count as one.

    It is less on a very fine grid, whose lengths may well not be metres.
    """
    return min(_ROUNDING, max(grid.spacing[: grid.dimension]) / 5) * (1 + 1e-6)


def hole_keys(samples: SampleSet) -> np.ndarray:
    """Return each sample's hole name, in the one spelling by which labels are compared."""
    spellings, which = np.unique(samples.holes.astype(str), return_inverse=True)
    return np.array([label_key(each) for each in spellings.tolist()], str)[which]


def match(held: SampleSet, given: SampleSet, grid: Grid) -> Matches:
    """Match newly `given` samples one to one with a model's existing samples, `held`.

    Samples are matched first at the very same place, then within rounding, and last within each hole.
    """
    twins, is_superseded = np.full(len(given), -1), np.zeros(len(held), bool)
    _, olds, news = np.intersect1d(place_keys(held.points), place_keys(given.points), return_indices=True)
    twins[news] = olds
    old_holes, new_holes = hole_keys(held), hole_keys(given)

    def loose() -> tuple[np.ndarray, np.ndarray]:
        return np.setdiff1d(np.arange(len(held)), twins), np.flatnonzero(twins < 0)

    olds, news = _nearest(held, given, *loose(), rounding(grid))
    names = old_holes[olds], new_holes[news]
    # Two holes may start from one collar. A hole that was only renamed has the same assays.
    is_one = (names[0] == names[1]) | (names[0] == "") | (names[1] == "")
    is_one |= agree(held.values[olds], given.values[news])
    twins[news[is_one]] = olds[is_one]
    is_in_place = twins >= 0
    stored, (unmatched, unknown) = _by_hole(old_holes, np.arange(len(held))), loose()
    old_groups, new_groups = _by_hole(old_holes, unmatched), _by_hole(new_holes, unknown)
    for name in (old_groups.keys() & new_groups.keys()) - {""}:
        olds, news = old_groups[name], new_groups[name]
        if pairs := _resurveyed(held, given, olds, news):
            is_superseded[np.setdiff1d(olds, pairs[0])] = True
        else:
            gap = np.median(_tree(hole := held.points[stored[name]]).query(hole, [2])[0])
            pairs = _nearest(held, given, olds, news, min(_IN_A_HOLE / _ROUNDING * rounding(grid), gap / 3))
        twins[pairs[1]] = pairs[0]
    return Matches(twins, (twins >= 0) & ~is_in_place, is_superseded)


def changes_to(held: SampleSet, given: SampleSet, grid: Grid) -> tuple[np.ndarray, SampleSet]:
    """Compare a model's samples, `held`, with newly `given` ones, and return what to keep and what to add.

    That is the indices of the held samples that stay, and the given samples that are new, moved or changed.
    Samples are paired by position and by hole, as in `match`. A moved or changed sample replaces its partner,
    and takes from it any value that it lacks. In a hole that was resurveyed, held samples with no partner are
    dropped.
    """
    if not (len(held) and len(given)):
        return np.arange(len(held)), given
    twins, is_moved, is_superseded = match(held, given, grid)
    is_lacking = np.isnan(given.values) & (twins >= 0)[:, None]
    given = replace(given, values=np.where(is_lacking, held.values[twins], given.values))
    is_fresh = (twins < 0) | is_moved | ~agree(held.values[twins], given.values)
    return np.setdiff1d(np.flatnonzero(~is_superseded), twins[is_fresh]), given.take(is_fresh)


def agree(held: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return a mask of the rows in which every new value, `given`, is missing or equals the old, `held`."""
    return (np.isclose(held, given, 1e-12, 0) | np.isnan(given)).all(axis=1)


def _tree(points: np.ndarray) -> "KDTree":
    from scipy.spatial import KDTree  # Every report imports this module, and few need that library.

    return KDTree(points)


def _nearest(
    held: SampleSet, given: SampleSet, olds: np.ndarray, news: np.ndarray, within: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of `olds` and `news` that are each other's nearest, and lie `within` that distance."""
    if not (len(olds) and len(news)):
        return olds[:0], news[:0]
    distances, nearest = _tree(held.points[olds]).query(given.points[news])
    back = _tree(given.points[news]).query(held.points[olds[nearest]])[1]
    is_pair = (distances < within) & (back == np.arange(len(news)))
    return olds[nearest[is_pair]], news[is_pair]


def _by_hole(holes: np.ndarray, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Group the `rows` by the names of their `holes`."""
    rows = rows[np.argsort(holes[rows], kind="stable")]
    names, starts = np.unique(holes[rows], return_index=True)
    return dict(zip(names.tolist(), np.split(rows, starts)[1:], strict=True))


def _resurveyed(
    held: SampleSet, given: SampleSet, olds: np.ndarray, news: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the pairs of a hole's `olds` and `news` with equal assays, or None if it was not resurveyed.

    The pairs must make up most of the hole, and lie beside it and not beyond its end. The deeper part of a
    hole in waste may well repeat the assays of its upper part.
    """
    centred = held.points[olds] - held.points[olds].mean(axis=0)
    axis = np.linalg.svd(centred, full_matrices=False)[2][0] if len(olds) > 1 else np.array([0, 0, 1.0])
    before, after = (held.points[olds] * axis).sum(axis=1), (given.points[news] * axis).sum(axis=1)
    shared = np.isfinite(given.values[news]).any(axis=0)
    waiting: dict[bytes, list[int]] = defaultdict(list)
    for old in np.argsort(before):
        waiting[held.values[olds[old], shared].astype(np.float32).tobytes()].append(old)
    pairs = [
        (own.pop(0), new)
        for new in np.argsort(after)
        if (own := waiting[given.values[news[new], shared].astype(np.float32).tobytes()])
    ]
    if len(pairs) < _REPEATED * len(olds):
        return None
    first, second = np.transpose(pairs)
    if abs(np.median(after[second] - before[first])) > np.ptp(before) / 2:
        return None
    return olds[first], news[second]
