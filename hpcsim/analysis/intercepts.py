"""The order of samples down their holes, and the stretches of ore in them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class DownHoles:
    """Samples in their order along each hole, which may start from either end."""

    order: np.ndarray  # The samples' rows. The other arrays are in this order.
    holes: np.ndarray  # The number of each sample's hole.
    depths: np.ndarray  # The distance along the hole. Only differences within a hole mean anything.

    @classmethod
    def of(cls, points: np.ndarray, holes: np.ndarray) -> "DownHoles":
        """Order each hole's samples along the axis that it spans most. A sample with no hole stands alone."""
        names, numbers = np.unique(holes.astype(str), return_inverse=True)
        numbers = np.where(holes == "", len(names) + np.arange(len(holes)), numbers)
        low = np.full((numbers.max() + 1, points.shape[1]), np.inf)
        high = -low
        np.minimum.at(low, numbers, points)
        np.maximum.at(high, numbers, points)
        along = points[np.arange(len(points)), (high - low).argmax(axis=1)[numbers]]
        order = np.lexsort((*points.T, along, numbers))
        steps = np.linalg.norm(np.diff(points[order], axis=0), axis=1)
        return cls(order, numbers[order], np.r_[0, np.where(np.diff(numbers[order]), 0, steps).cumsum()])

    @property
    def step(self) -> float:
        """The usual distance from a sample to the next, or 0 if no hole has two."""
        steps = np.diff(self.depths)
        return float(np.median(steps[steps > 0])) if steps.any() else 0.0

    def intercepts(self, is_ore: np.ndarray, max_waste: float) -> np.ndarray:
        """Return the number of each row's intercept, or -1 for waste.

        An intercept starts and ends in ore, and takes in any stretch of waste up to `max_waste` long.
        Contacts lie half way between samples.
        """
        numbers, ore = np.full(len(self.order), -1), np.flatnonzero(is_ore[self.order])
        if not len(ore):
            return numbers
        above, below, depths = ore[:-1], ore[1:], self.depths
        waste = (depths[below] + depths[below - 1] - depths[above] - depths[above + 1]) / 2
        is_new = np.r_[True, (self.holes[above] != self.holes[below]) | (waste > max_waste * (1 + 1e-6))]
        firsts, lasts, places = ore[is_new], ore[np.r_[is_new[1:], True]], np.arange(len(numbers))
        latest = np.searchsorted(firsts, places, side="right") - 1
        numbers[self.order] = np.where(places <= lasts[latest], latest, -1)
        return numbers

    def shell(self, grades: np.ndarray, least: float, max_waste: float, min_end: float) -> np.ndarray:
        """Return whether each row lies in an intercept of the `grades` that are at or above `least`.

        An intercept loses an end sample that has under `min_end` times the grade of the next one inside.
        A contact cuts such a sample, and most of it is wall rock.
        """
        numbers, grades = self.intercepts(grades >= least, max_waste)[self.order], grades[self.order]
        continues = (numbers[1:] == numbers[:-1]) & (numbers[1:] >= 0)
        is_first, is_last = ~np.r_[False, continues[:-1]], ~np.r_[continues[1:], False]
        is_inside = numbers >= 0
        if min_end and len(continues):
            is_inside[:-1] &= ~(continues & is_first & (grades[:-1] < min_end * grades[1:]))
            is_inside[1:] &= ~(continues & is_last & (grades[1:] < min_end * grades[:-1]))
        return is_inside[np.argsort(self.order)]
