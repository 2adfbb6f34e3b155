"""What a column's name says of a grade: its units, and how much it matters beside the others."""

import re
from collections.abc import Mapping

import numpy as np

from hpcsim.units import GRADE_SHARES

_UNITS = {"pct|perc|percent|%": "%", "ppm": "ppm", "ppb": "ppb", r"gpt|g[/_ ]?t": "g/t"}
# The usual price of a tonne, in tonnes of zinc. These only rank grades and types, and enter no figure.
_WORTH = {"pb": 0.8, "zn": 1, "cu": 3, "ni": 6, "sn": 10, "co": 12, "mo": 15, "ag": 300}
_WORTH |= {"pt": 12_000, "pd": 12_000, "au": 25_000}


def units_in(column: str) -> str | None:
    """Return the units that a name ends in, as Zn_pct, "Au (g/t)" and "Cu%" do."""
    for pattern, units in _UNITS.items():
        if re.search(rf"(?:[\W_]|(?=%))(?:{pattern})[)\]]?$", column.strip(), re.IGNORECASE):
            return units
    return None


def worth_of(column: str) -> float:
    """Return the rough worth of a grade of 1, or 0 unless the name gives a metal and its units."""
    metal, units = re.split(r"[\W_]", column.strip())[0].casefold(), units_in(column)
    return _WORTH.get(metal, 0) * GRADE_SHARES[units] if units else 0.0


def main_first(grades: Mapping[str, np.ndarray]) -> list[str]:
    """Return the columns by falling worth of their metal, or as they stand if the first's is unknown."""
    if not worth_of(next(iter(grades))):
        return [*grades]
    return sorted(grades, key=lambda name: -worth_of(name) * np.nansum(grades[name]))


def richness(grades: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return each sample's equivalent grade: the first grade, plus the others weighted by their worth."""
    (main, values), *others = grades.items()
    if not worth_of(main):
        return values
    return values + sum(np.nan_to_num(each) * worth_of(name) / worth_of(main) for name, each in others)
