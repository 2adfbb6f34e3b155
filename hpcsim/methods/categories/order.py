"""The order of rock types, youngest first, as their contacts down the holes suggest it."""

import numpy as np


def down_holes(points: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the samples along hole after hole, and their distances from the hole's one end."""
    numbers = np.unique(holes, return_inverse=True)[1]
    middles = (
        np.column_stack([np.bincount(numbers, each) for each in points.T]) / np.bincount(numbers)[:, None]
    )
    ends, order = np.zeros(middles.shape), np.argsort(np.linalg.norm(points - middles[numbers], axis=1))
    ends[numbers[order]] = points[order]
    depths = np.linalg.norm(points - ends[numbers], axis=1)
    order = np.lexsort((depths, holes))
    return order, depths[order]


def order_by_contacts(points: np.ndarray, holes: np.ndarray, codes: np.ndarray, count: int) -> list[int]:
    """Return the codes of `count` rock types, youngest first, as their contacts down the holes suggest.

    First comes a type that leaves the others' contacts as they were when it is taken out. A dyke or a cover
    does, and the middle layer of a sequence does not: without it, two types would meet that never do. Of
    equals the highest is taken, and then the rarest. Of the last two, one that the other encloses comes
    first.
    """
    order = down_holes(points, holes)[0]
    holes, runs = holes[order], codes[order]
    span = np.ptp(points[:, 2]) or 1.0
    levels = [round(float(np.median(points[codes == code, 2]) / span), 1) for code in range(count)]
    sizes, left, found = np.bincount(codes), [*range(count)], list[int]()
    while len(left) > 1:
        is_new = np.append(True, (np.diff(runs) != 0) | (np.diff(holes) != 0))
        holes, runs = holes[is_new], runs[is_new]
        is_between = (holes[:-2] == holes[2:]) & (runs[:-2] != runs[2:])
        parting, every = np.bincount(runs[1:-1], is_between, count), np.bincount(runs, minlength=count)
        ranks = {code: (round(parting[code] / every[code], 1), -levels[code], sizes[code]) for code in left}
        if len(left) == 2:
            enclosed = np.bincount(runs[1:-1], holes[:-2] == holes[2:], count)
            ranks = {code: (enclosed[code] < 0.75 * every[code], 0, sizes[code]) for code in left}
        found.append(min(left, key=ranks.__getitem__))
        left.remove(found[-1])
        holes, runs = holes[runs != found[-1]], runs[runs != found[-1]]
    return [*found, *left]
