"""Units in which tonnes and metal have few digits."""

from dataclasses import dataclass

import numpy as np

_MASSES = {1e-6: "g", 1e-3: "kg", 1.0: "t", 1e3: "kt", 1e6: "Mt", 1e9: "Gt"}
_MULTIPLES = {1.0: "", 1e3: "thousand ", 1e6: "million ", 1e9: "billion "}
_MASS_SHARES = {"%": 1e-2, "wt%": 1e-2, "percent": 1e-2, "g/t": 1e-6, "ppm": 1e-6, "ppb": 1e-9}


@dataclass(frozen=True)
class Unit:
    name: str
    size: float  # Divide by it.


def amount_name(base: str) -> str:
    """Without a density, tonnes stand for a volume or an area."""
    return {"units³": "Volume", "units²": "Area"}.get(base, "Tonnage")


def tonnage_unit(tonnes: np.ndarray, base: str) -> Unit:
    names = _MASSES if base == "t" else {size: word + base for size, word in _MULTIPLES.items()}
    largest = np.abs(tonnes[np.isfinite(tonnes)]).max(initial=0) or 1.0
    size = max((size for size in names if size <= largest), default=min(names))
    return Unit(names[size], size)


def metal_unit(metal: np.ndarray, base: str, grade_unit: str) -> Unit:
    """For tonnes times grade: a mass if the grade is a known share of the mass, or else that product."""
    share = _MASS_SHARES.get(grade_unit.strip().lower())
    if share is None or base != "t":
        return tonnage_unit(metal, f"{base} \N{MULTIPLICATION SIGN} {grade_unit or 'grade'}")
    mass = tonnage_unit(metal * share, "t")
    return Unit(mass.name, mass.size / share)
