"""The one unit in which a report shows each quantity, and the digits that each figure's range supports."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcsim.resource.assessment import Assessment
from hpcsim.resource.terms import MetalUnit
from hpcsim.units import grade_share

_MASSES = {1e-6: "g", 1e-3: "kg", 1.0: "t", 1e3: "kt", 1e6: "Mt", 1e9: "Gt"}
_MULTIPLES = {1.0: "", 1e3: "thousand ", 1e6: "million ", 1e9: "billion "}
_LEAST_STEPS = 5  # P10 and P90 differ by at least this much in the last digit shown.
_LEAST_DIGITS, _MOST_DIGITS = 2, 4


@dataclass(frozen=True)
class Unit:
    """A unit in which numbers are shown. A stored number is divided by `size`."""

    name: str
    size: float


@dataclass(frozen=True)
class Scales:
    """The units of tonnes, grades and metals that the page, the workbook and the terminal share."""

    amount: str  # What tonnes are called: without a density they are a volume or an area.
    tonnes: Unit
    grades: Mapping[str, Unit]
    metals: Mapping[str, Unit]

    @classmethod
    def of(cls, assessment: Assessment) -> "Scales":
        """Choose units that suit the ore at the main cutoff, or all the rock where there is no ore."""
        terms, base, metals = assessment.terms, assessment.terms.weights.tonnes_unit, {}
        if not terms.variables:
            return cls(amount_name(base), Unit(base, 1.0), {}, {})
        primary = assessment.in_situ_curves[terms.primary]
        whole, ore = primary.table.figures[0, 0, [0, 1 + primary.cutoffs.main]]
        for name, each in assessment.in_situ_curves.items():
            metal = each.table.figures[2, 0, :1] * (ore / whole if ore else 1)
            asked = terms.metal_units.get(name)
            metals[name] = metal_unit(metal, base, each.units, asked)
        grades = {name: Unit(each.units, 1.0) for name, each in terms.variables.items()}
        return cls(amount_name(base), tonnage_unit(np.array([ore or whole]), base), grades, metals)

    def of_variable(self, name: str) -> tuple[Unit, Unit, Unit]:
        """Return the units of a variable's tonnes, grade and metal."""
        return self.tonnes, self.grades[name], self.metals[name]


def amount_name(base: str) -> str:
    """Return what to call amounts in this unit. Without a density, tonnes stand for a volume or an area."""
    return {"³": "Volume", "²": "Area"}.get(base[-1:], "Tonnage")


def tonnage_unit(tonnes: np.ndarray, base: str) -> Unit:
    """Return the multiple of `base` that suits the largest of `tonnes`. Unknown units get no name."""
    if found := re.match("units[²³]( \N{MULTIPLICATION SIGN})? ?", base):
        base = ("volume \N{MULTIPLICATION SIGN} " if found[1] else "") + base[found.end() :]
    names = {size: word + base if base else word and f"{word.strip()}s" for size, word in _MULTIPLES.items()}
    names = _MASSES if base == "t" else names
    largest = np.abs(tonnes[np.isfinite(tonnes)]).max(initial=0) or 1.0
    size = max((size for size in names if size <= largest), default=min(names))
    return Unit(names[size], size)


def metal_unit(metal: np.ndarray, base: str, grade_unit: str, asked: MetalUnit | None = None) -> Unit:
    """Return a unit for tonnes times grade, which is a mass if the grade is a known share of one.

    A unit that the job has `asked` for is taken as it is.
    """
    if asked:
        return Unit(*asked)
    share = grade_share(grade_unit)
    if share is None or base != "t":
        return tonnage_unit(metal, f"{base} \N{MULTIPLICATION SIGN} {grade_unit or 'grade'}")
    mass = tonnage_unit(metal * share, "t")
    return Unit(mass.name, mass.size / share)


def supported_decimals(figures: np.ndarray) -> np.ndarray:
    """Return the decimals [row] that the ranges of `figures` [mean or P10 or P50 or P90, row] support.

    P10 and P90 lie 5 to 50 steps of the last digit apart, as far as two to four digits of the mean allow.
    A mean outside that range, as of ore that few realizations have, widens it. Decimals below 0 round to
    tens or hundreds.
    """
    mean, low, _, high = np.nan_to_num(figures)
    size = np.where(mean != 0, abs(mean), np.maximum(abs(low), abs(high)))
    with np.errstate(divide="ignore", invalid="ignore"):
        first, last = np.floor(np.log10([size, np.ptp([low, mean, high], axis=0) / _LEAST_STEPS]))
        last = last.clip(first - _MOST_DIGITS + 1, first - _LEAST_DIGITS + 1)
    return np.where(size > 0, -last, 0).astype(int)


def rounded_text(value: float, decimals: int) -> str:
    """Write a number with `decimals` digits after the point. A dash stands for NaN."""
    if value != value:
        return "\N{EN DASH}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}" if decimals < 10 else f"{value:.2g}"
