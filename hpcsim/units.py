"""Units of length, of grade and of metal."""

import re
from collections.abc import Sequence

_OUNCE, _POUND = 31.1034768e-6, 453.59237e-6  # Troy and avoirdupois, in tonnes.
MASSES = {"g": 1e-6, "kg": 1e-3, "t": 1.0, "kt": 1e3, "Mt": 1e6}
MASSES |= {"oz": _OUNCE, "koz": 1e3 * _OUNCE, "Moz": 1e6 * _OUNCE}
MASSES |= {"lb": _POUND, "klb": 1e3 * _POUND, "Mlb": 1e6 * _POUND}
GRADE_SHARES = {"%": 1e-2, "wt%": 1e-2, "percent": 1e-2, "g/t": 1e-6, "ppm": 1e-6, "ppb": 1e-9}
GRADE_SHARES |= {"oz/st": _OUNCE / (2000 * _POUND), "oz/tonne": _OUNCE}


def grade_share(units: str) -> float | None:
    """Return the fraction of the rock's mass that a grade of 1 in these `units` stands for.

    It is None for units that are no known fraction of mass.
    """
    return GRADE_SHARES.get(units.strip().lower())


def doubt_in_units(units: str) -> tuple[str, str] | None:
    """Return a cause and a remedy if `units` are ounces per ton, short or metric, and otherwise None."""
    if not re.fullmatch(r"ozt? ?(?:/|per) ?t(?:on)?|opt", units.strip().lower()):
        return None
    cause = f"{units} may be ounces per short ton or per tonne, and those differ by 10%"
    return cause, 'Write "oz/st" for short tons, or "oz/tonne".'


def in_udunits(units: str) -> str:
    """Return `units` as the CF conventions spell them, in which oz alone would be a fluid ounce."""
    spellings = {"oz/st": "troy_ounce/short_ton", "oz/tonne": "troy_ounce/tonne", "wt%": "%"}
    return re.sub("|".join(spellings), lambda found: spellings[found[0].lower()], units, flags=re.IGNORECASE)


def describe_lengths(lengths: Sequence[float]) -> str:
    """Return the sides of a box as text, joined by multiplication signs."""
    return " \N{MULTIPLICATION SIGN} ".join(f"{each:g}" for each in lengths)
