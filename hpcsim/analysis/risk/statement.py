"""A resource statement, the evidence for its classes, and a plan's ore, waste and money."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcsim.analysis.risk.classification import CLASSES
from hpcsim.analysis.risk.figures import Grade
from hpcsim.analysis.risk.results import Inventory, Schedule, chance_near_mean, mean, percentiles
from hpcsim.analysis.risk.sums import at_or_above, inventory

ALL, OUTSIDE, MEASURED_AND_INDICATED = "all", "outside", "measured+indicated"
FIGURES = ("mean", "p10", "p50", "p90")


def figures(values: np.ndarray) -> np.ndarray:
    """FIGURES [4, ...] of `values` [..., realization]."""
    return np.array([mean(values), *percentiles(values)])


class MetalUnit(NamedTuple):
    name: str
    size: float  # Divide tonnes times grade by it.


class Line(NamedTuple):
    """The ore of one zone, domain and class, any of which may be a total."""

    zone: str
    domain: str
    category: str
    figures: np.ndarray  # [cutoff, variable, tonnes or grade or metal, FIGURES], with metal in tonnes x grade


class Evidence(NamedTuple):
    """Of production volumes of one size, as means over those of each class, weighted by their ore."""

    name: str
    lengths: tuple[float, ...]
    tonnes: np.ndarray  # [class, cutoff]: a volume's ore
    chances: np.ndarray  # [class, cutoff, 3]: that its tonnes, grade and metal are within 15% of their means


class Money(NamedTuple):
    """Cash flows and their present values, as [period, realization]."""

    cash_flow: np.ndarray
    discounted: np.ndarray

    @classmethod
    def of(cls, cash_flow: np.ndarray, rate: float, periods_per_year: float) -> "Money":
        """Discount to the start of the first period, with each period's money at its end."""
        years = np.arange(1, len(cash_flow) + 1) / periods_per_year
        return cls(cash_flow, cash_flow / (1 + rate) ** years[:, None])

    @property
    def net_present_value(self) -> np.ndarray:
        return self.discounted.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Mining:
    """A schedule at one cutoff. Arrays are [period, realization].

    Under a classification, `money` pays to mine Inferred and unclassified ore, and earns nothing from it.
    """

    ore: Schedule  # Of every class.
    waste: np.ndarray
    money: Money | None  # With report.value.
    uncounted_tonnes: dict[str, np.ndarray]  # The ore of each class that `money` leaves out.
    uncounted_money: dict[str, Money]  # What the ore of each such class would add at the plant.


@dataclass(frozen=True, eq=False)
class Statement:
    primary: Grade
    grades: list[Grade]
    metal_units: dict[str, MetalUnit]  # Those that were asked for.
    lines: list[Line]
    spacings: dict[str, float]  # The widest of each class.
    evidence: list[Evidence]
    mining: list[Mining]  # Per cutoff, with a schedule.


def ore(sums: np.ndarray, grade: Grade) -> Inventory:
    """[cutoff, realization], from `sums` by the number of cutoffs that the primary variable reaches."""
    return inventory(at_or_above(sums)[:, 1:], grade.is_recovered)


def class_evidence(name: str, lengths: tuple[float, ...], classes: np.ndarray, sums: np.ndarray) -> Evidence:
    """From the primary variable's `sums` [realization, volume, level, 3], and each volume's class."""
    found = np.full((len(CLASSES), sums.shape[2] - 1, 4), np.nan)
    for code, cutoff in np.ndindex(found.shape[:2]):
        ore = inventory(sums[:, classes == code, cutoff + 1 :].sum(axis=2), False)
        if (weights := ore.tonnes.mean(axis=1)).any():
            facts = [weights, *map(chance_near_mean, (ore.tonnes, ore.grade, ore.metal))]
            found[code, cutoff] = np.average(np.nan_to_num(facts), axis=1, weights=weights)
    return Evidence(name, lengths, found[..., 0], found[..., 1:])


def statement_lines(
    sums: np.ndarray, grades: list[Grade], zones: list[str], domains: list[str]
) -> Iterator[Line]:
    """`sums` are [variable, realization, zone, domain, class, level, 3]. An unnamed axis has one entry."""

    def parts(names: list[str]) -> list[tuple[str, slice]]:
        return [*((name, slice(at, at + 1)) for at, name in enumerate(names)), (ALL, slice(None))]

    classes = parts([*CLASSES] if sums.shape[4] > 1 else [])
    classes[2:2] = [(MEASURED_AND_INDICATED, slice(2))] if sums.shape[4] > 1 else []
    for zone, in_zone in parts(zones):
        for domain, in_domain in parts(domains):
            own = sums[:, :, in_zone, in_domain].sum(axis=(2, 3))
            for name, in_class in classes:
                found = map(ore, own[:, :, in_class].sum(axis=2), grades)
                totals = np.array([(each.tonnes, each.grade, each.metal) for each in found])
                yield Line(zone, domain, name, figures(totals).transpose(3, 1, 2, 0))
