"""The drill spacing of blocks, and resource classes from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.geometry.fields import BlockField
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.resource.groupings import CLASS, WholeBlocks

CLASSES = ("measured", "indicated", "inferred", "unclassified")
# Reporting codes let only the best classes, this many, count towards a plan's money.
COUNTED = 2
HOLES = 3  # The drill spacing at a place is measured to this many nearest holes.
MOST_VOLUMES = 200  # The most that are judged in one class. If it has more, an even sample is taken.
_BRICK = 8  # Bodies whose bricks of this many blocks a side share no face cannot touch.
_ON_A_MESH = 0.66345  # The mean distance to the three nearest points of a square mesh of side 1.


class ProductionVolumes(NamedTuple):
    """Compact bodies of one size, such as a year's production, each of which lies within one class."""

    name: str
    size: tuple[float, ...] | float  # The lengths of a box, or the tonnes of ore.
    codes: BlockField  # int16: the block's volume, or -1
    classes: np.ndarray  # [volume]
    counts: np.ndarray  # [class]: how many volumes of that size it would fill, which need not be whole

    @property
    def grouping(self) -> WholeBlocks:
        """The grouping that labels each block with the number of its volume."""
        return WholeBlocks("volume", [*map(str, range(len(self.classes)))], self.codes)


@dataclass(frozen=True, eq=False)
class Classes:
    """Each simulated block's drill spacing and class, and the volumes that put the classes to the test."""

    widest: dict[str, float]  # The widest spacing of each class that has one.
    spacing: BlockField  # float32
    codes: BlockField  # int8: an index into CLASSES, or -1
    stated: BlockField  # As `codes`, but blocks wholly outside a constraint are unclassified.
    volumes: list[ProductionVolumes]
    are_judged: bool  # Whether the volumes stand for a quarter and a year, so that the usual rule applies.
    nbytes: int  # The memory that it took to make the classes.

    @property
    def grouping(self) -> WholeBlocks:
        """The grouping that labels each block with its class."""
        return WholeBlocks(CLASS, CLASSES, self.codes)


def hole_search(points: np.ndarray, holes: np.ndarray) -> SampleSearch:
    """Return a search for the nearest samples that takes at most one from each hole."""
    return SampleSearch(points, Neighbourhood(np.eye(3), per_hole=1), holes)


def drill_spacing(search: SampleSearch, targets: np.ndarray) -> np.ndarray:
    """Return the drill spacing at each target, from its mean distance to the three nearest holes.

    The spacing is the side of the square mesh in which that distance would, on average, be the same.
    """
    lags = search.points[search.find(targets, HOLES)] - targets[:, None]
    return np.linalg.norm(lags, axis=2).mean(axis=1) / _ON_A_MESH


def classify(spacing: np.ndarray, widest: Sequence[float | None], sides: Sequence[float]) -> np.ndarray:
    """Return each block's index into CLASSES (z, y, x) by its drill spacing, with small specks removed.

    `widest` has each class's limit, and `sides` a block's size along y and x. A spacing of NaN gives -1.

    A speck is a patch of one class that is no longer in plan than that class's spacing, or than two blocks.
    It joins the next poorer class that it touches. One that touches only better classes joins the poorest of
    those, if it is no longer than the closest spacing of all, and touches them on each of its levels.
    """
    from scipy import ndimage

    last, given = len(CLASSES) - 1, [each for each in widest if each]
    classes = np.where(np.isnan(spacing), np.int8(-1), np.int8(last))
    for code in reversed(range(last)):
        classes[spacing <= (widest[code] or -1.0)] = code
    for code, own in enumerate([*widest, None]):
        patches = ndimage.label(classes == code)[0]
        for number, box in enumerate(ndimage.find_objects(patches), 1):
            counts = np.array([along.stop - along.start for along in box[1:]])
            length = (counts * sides)[counts > 2].max(initial=0)
            if length <= (own or given[0]):
                around = tuple(slice(max(along.start - 1, 0), along.stop + 1) for along in box)
                patch = patches[around] == number
                touched = set(classes[around][ndimage.binary_dilation(patch)].tolist()) - {-1, code}
                if poorer := [each for each in touched if each > code]:
                    classes[around][patch] = min(poorer)
                elif touched and length <= given[0]:
                    beside = patch & ndimage.binary_dilation(np.isin(classes[around], [*touched]))
                    if (beside.any(axis=(1, 2)) == patch.any(axis=(1, 2))).all():
                        classes[around][patch] = max(touched)
    return classes


def classify_blocks(
    indices: np.ndarray, spacing: np.ndarray, widest: Sequence[float | None], sides: Sequence[float]
) -> tuple[np.ndarray, int]:
    """Return the classes of the blocks at `indices` [n, 3], and the blocks in the largest box used.

    Each separate body is classified in a box of its own, so that memory does not follow the whole grid.
    """
    from scipy import ndimage

    bricks = tuple(((indices - indices.min(axis=0)) // _BRICK).T)
    is_held = np.zeros([each.max() + 1 for each in bricks], bool)
    is_held[bricks] = True
    bodies = ndimage.label(is_held)[0][bricks]
    order, classes, largest = np.argsort(bodies, kind="stable"), np.empty(len(indices), np.int8), 0
    for rows in np.split(order, np.flatnonzero(np.diff(bodies[order])) + 1):
        places = tuple((indices[rows] - indices[rows].min(axis=0)).T[::-1])
        box = np.full([each.max() + 1 for each in places], np.nan, np.float32)
        box[places] = spacing[rows]
        classes[rows], largest = classify(box, widest, sides)[places], max(largest, box.size)
    return classes, largest


def production_volumes(places: np.ndarray, shares: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rows of compact groups of blocks whose `shares` of a production volume sum to about 1.

    `places` [block, 3] are in units of that volume's sides. Each cut goes across a group's longest side.
    """
    total = max(round(shares.sum()), 1)
    step, groups = -(-total // MOST_VOLUMES), [(np.arange(len(shares)), 0, total)]
    while groups:
        rows, first, count = groups.pop()
        if -first % step >= count or not len(rows):
            continue
        if count == 1:
            yield rows
            continue
        rows = rows[np.argsort(places[rows, np.ptp(places[rows], axis=0).argmax()], kind="stable")]
        sums, half = shares[rows].cumsum(), count // 2
        cut = np.searchsorted(sums - shares[rows] / 2, sums[-1] * half / count)
        groups += [(rows[cut:], first + half, count - half), (rows[:cut], first, half)]
