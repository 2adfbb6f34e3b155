"""The mean and the percentiles over the realizations, which are the figures that a report gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

PERCENTILES = (10, 50, 90)
FIGURES = ("mean", "p10", "p50", "p90")
TOLERANCE, CONFIDENCE = 0.15, 0.9  # The usual rule of classification.


def percentiles(values: np.ndarray) -> np.ndarray:
    """Return P10, P50 and P90 [3, ...] of `values` [..., realization], without those that are NaN."""
    ordered, last = np.sort(values, axis=-1), np.maximum((~np.isnan(values)).sum(axis=-1) - 1, 0)
    places = last[..., None] * np.divide(PERCENTILES, 100)
    low, high = (np.take_along_axis(ordered, f(places).astype(int), -1) for f in (np.floor, np.ceil))
    return np.moveaxis(low + (high - low) * (places % 1), -1, 0)


def mean(values: np.ndarray) -> np.ndarray:
    """Return the mean of `values` [..., realization], without those that are NaN."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1)


def figures(values: np.ndarray) -> np.ndarray:
    """Return the mean, P10, P50 and P90 [4, ...] of `values` [..., realization]."""
    return np.array([mean(values), *percentiles(values)])


def chance_near_mean(values: np.ndarray) -> np.ndarray:
    """Return the share of `values` [..., realization] within 15% of their mean. A NaN is a miss."""
    centre = mean(values)[..., None]
    chance = (np.abs(values - centre) <= TOLERANCE * np.abs(centre)).mean(axis=-1)
    return np.where(np.isnan(centre[..., 0]), np.nan, chance)


@dataclass(frozen=True, eq=False)
class Amounts:
    """The tonnes, mass and metal of some ore, as plain arrays [..., realization]."""

    tonnes: np.ndarray
    mass: np.ndarray  # The tonnes that the grade refers to: those of the rock, or of a product.
    metal: np.ndarray
    is_recovered: bool = False  # Whether that mass is a product's.

    def __getitem__(self, index: object) -> "Amounts":
        tonnes, mass, metal = (each[index] for each in (self.tonnes, self.mass, self.metal))  # type: ignore[call-overload]
        return Amounts(tonnes, mass, metal, self.is_recovered)

    def sum(self, axis: int | tuple[int, ...]) -> "Amounts":
        return Amounts(self.tonnes.sum(axis), self.mass.sum(axis), self.metal.sum(axis), self.is_recovered)

    @cached_property
    def grade(self) -> np.ndarray:
        """The metal over the mass, or NaN where there is no mass."""
        return np.divide(self.metal, self.mass, out=np.full(self.metal.shape, np.nan), where=self.mass > 0)

    @cached_property
    def figures(self) -> np.ndarray:
        """The mean, P10, P50 and P90 of the tonnes, the grade and the metal, as [3, 4, ...].

        The mean grade is the mean metal over the mean mass, so that the means multiply out.
        """
        found = np.array([figures(each) for each in (self.tonnes, self.grade, self.metal)])
        found[1, 0] = self.sum(-1).grade
        return found

    @cached_property
    def chances(self) -> np.ndarray:
        """The chances [3, ...] that the tonnes, the grade and the metal lie within 15% of their means."""
        return np.array([chance_near_mean(each) for each in (self.tonnes, self.grade, self.metal)])
