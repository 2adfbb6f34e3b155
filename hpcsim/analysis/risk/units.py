"""Units of grade and of metal."""

_OUNCE, _POUND = 31.1034768e-6, 453.59237e-6  # Troy and avoirdupois, in tonnes.
MASSES = {"g": 1e-6, "kg": 1e-3, "t": 1.0, "kt": 1e3, "Mt": 1e6}
MASSES |= {"oz": _OUNCE, "koz": 1e3 * _OUNCE, "Moz": 1e6 * _OUNCE}
MASSES |= {"lb": _POUND, "klb": 1e3 * _POUND, "Mlb": 1e6 * _POUND}
GRADE_SHARES = {"%": 1e-2, "wt%": 1e-2, "percent": 1e-2, "g/t": 1e-6, "ppm": 1e-6, "ppb": 1e-9}
GRADE_SHARES |= {"oz/t": _OUNCE / (2000 * _POUND), "oz/st": _OUNCE / (2000 * _POUND), "oz/tonne": _OUNCE}


def grade_share(units: str) -> float | None:
    """The share of the rock's mass that a grade of 1 stands for, if it is one."""
    return GRADE_SHARES.get(units.strip().lower())
