"""The order of rock types, youngest first, as their contacts down the holes suggest it."""

import numpy as np


def by_contacts(points: np.ndarray, holes: np.ndarray, codes: np.ndarray, count: int) -> list[int]:
    """First comes a type that leaves the others as they were when it is taken out.

    A dyke or a cover does, and the middle layer of a sequence does not: without it, two types would meet that
    never do. Of equals the highest is taken, and then the rarest.
    """
    ends, order = np.zeros((holes.max() + 1, 3)), np.lexsort(points.T)
    ends[holes[order]] = points[order]  # Each hole's highest sample.
    order = np.lexsort((np.linalg.norm(points - ends[holes], axis=1), holes))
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
        found.append(min(left, key=(ranks if len(left) > 2 else sizes).__getitem__))
        left.remove(found[-1])
        holes, runs = holes[runs != found[-1]], runs[runs != found[-1]]
    return [*found, *left]
