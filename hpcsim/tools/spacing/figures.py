"""What a spacing study finds: the uncertainty on each mesh, and the widest spacings that meet the rule."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.errors import counted, rounded
from hpcsim.resource.figures import CONFIDENCE, chance_near_mean

_FEW_HOLES = 16
CLASSES = {"measured": "a quarter", "indicated": "a year"}  # What the smallest volumes stand for.


class Row(NamedTuple):
    """Of spacing.csv."""

    spacing: float
    volume: str
    variable: str
    deviation: float
    cv: float
    within_15: float
    share_meeting: float
    mean: float
    volumes: int
    holes: int
    samples: int


def uncertainty(grades: np.ndarray) -> tuple[float, float, float, float, float]:
    """A row's figures from `deviation` to `mean`, of `grades` [volume, truth, realization]."""
    deviation, mean = float(np.sqrt(grades.var(axis=-1, ddof=1).mean())), float(grades.mean())
    chances = chance_near_mean(grades)
    cv = deviation / mean if mean > 0 else np.nan
    return deviation, cv, float(chances.mean()), float((chances >= CONFIDENCE).mean()), mean


def widest(rows: Sequence[Row], variable: str, volume: str) -> float | None:
    """The widest spacing that meets the rule, as every tighter one does."""
    found = None
    for row in sorted(each for each in rows if (each.variable, each.volume) == (variable, volume)):
        if row.within_15 < CONFIDENCE - 1e-12:
            break
        found = row.spacing
    return found


def _limits(rows: Sequence[Row], variable: str) -> dict[str, float]:
    """Of the classes that have one. Rows start at the smallest volume."""
    volumes = dict.fromkeys(row.volume for row in rows)
    found = {name: widest(rows, variable, volume) for name, volume in zip(CLASSES, volumes, strict=False)}
    if "indicated" in found and (found["measured"] or 0) >= (found["indicated"] or 0):
        found = {"measured": found["indicated"]}  # Measured must pass both rules, and classes must widen.
    return {name: spacing for name, spacing in found.items() if spacing}


def classification(rows: Sequence[Row], variable: str) -> str | None:
    """The key of `[report.classification]`, if a class has a spacing."""
    keys = [f"{name} = {rounded(spacing, 10)}" for name, spacing in _limits(rows, variable).items()]
    return f"spacing = {{ {', '.join(keys)} }}" if keys else None


def doubts(rows: Sequence[Row]) -> Iterator[str]:
    """Of limits that come from the list of spacings, or from what the study takes as known."""
    holes = {row.spacing: row.holes for row in rows}
    for variable in dict.fromkeys(row.variable for row in rows):
        for name, spacing in _limits(rows, variable).items():
            subject = f"{variable}: the limit of {name}, {rounded(spacing)},"
            if holes[spacing] < _FEW_HOLES:
                yield (
                    f"{subject} rests on {counted(holes[spacing], 'hole')}, which could not give the "
                    "histogram and the domains that the study takes as known. Take a tighter one."
                )
            elif spacing == max(holes):
                yield f"{subject} is only the widest spacing that was tried."
