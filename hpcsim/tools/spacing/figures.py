"""What a spacing study finds: the uncertainty on each mesh, and the widest spacings that meet the rule."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcsim.errors import counted, rounded
from hpcsim.job.reported import sources
from hpcsim.journal import Note
from hpcsim.resource.figures import CONFIDENCE, chance_near_mean, mean
from hpcsim.tools.spacing.trials import MeshFindings, Trials

_FEW_HOLES = 16
_HOLES_FOR_A_FIT = 25  # A variogram that is fitted to fewer is too much a matter of chance.
CLASSES = {"measured": "a quarter", "indicated": "a year"}  # What the smallest volumes stand for.


class SpacingRow(NamedTuple):
    """One row of spacing.csv, whose columns the manual describes."""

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
    hole_distance: float
    drill_spacing: float
    cutoff: float
    volume_tonnes: float
    tonnes_within_15: float
    grade_within_15: float
    metal_within_15: float
    meets_rule: bool


def mesh_rows(
    trials: Trials, spacing: float, distance: float, truths: Sequence[MeshFindings]
) -> list[SpacingRow]:
    """Return the rows of spacing.csv for one drill mesh, averaged over the simulated deposits `truths`."""
    holes, samples, drill_spacing = mean(np.array([each[:3] for each in truths], float).T).tolist()
    mesh = round(holes), round(samples), distance, drill_spacing, trials.test.cutoff
    sampled = sources(trials.job, trials.test.terms.primary)
    is_fitted = any(each.fitted and {*each.variables} & {*sampled} for each in trials.model.grades)
    has_enough = not is_fitted or round(holes) >= _HOLES_FOR_A_FIT
    ore, rows = mean(np.stack([each.ore for each in truths], axis=-1)), []
    for size, boxes in enumerate(trials.boxes):
        grades = np.stack([each.grades[size] for each in truths], axis=2)
        for name, own, evidence in zip(trials.test.terms.variables, grades, ore[size].tolist(), strict=True):
            in_boxes, meets_rule = (*_uncertainty(own), len(boxes)), has_enough and _is_likely(evidence[-1])
            rows.append(
                SpacingRow._make([spacing, boxes.name, name, *in_boxes, *mesh, *evidence, meets_rule])
            )
    return rows


def _is_likely(chance: float) -> bool:
    return chance >= CONFIDENCE - 1e-12


def _uncertainty(grades: np.ndarray) -> tuple[float, float, float, float, float]:
    """Return the columns `deviation`, `cv`, `within_15`, `share_meeting` and `mean` of one row.

    `grades` is [production volume, truth, realization], where a truth is a simulated deposit that was
    drilled. A volume has no grade in a realization that makes all its rock barren.
    """
    counts = np.isfinite(grades).sum(axis=-1)
    if not len(grades := grades[counts > 1]):
        return np.nan, np.nan, np.nan, np.nan, np.nan
    deviation, centre = float(np.sqrt(np.nanvar(grades, axis=-1, ddof=1).mean())), float(np.nanmean(grades))
    chances = chance_near_mean(grades)
    cv = deviation / centre if centre > 0 else np.nan
    return deviation, cv, float(chances.mean()), float((chances >= CONFIDENCE).mean()), centre


def widest(rows: Sequence[SpacingRow], variable: str, volume: str) -> float | None:
    """Return the widest spacing that meets the rule along with all tighter ones, or None.

    The rule is a chance of 90% that the metal of a production `volume` is within 15% of its mean.
    """
    found = None
    for row in sorted(each for each in rows if (each.variable, each.volume) == (variable, volume)):
        if not row.meets_rule:
            break
        found = row.spacing
    return found


def describe_ore(primary: str, cutoff: float) -> str:
    """Return what a study takes as ore, in words."""
    return (
        "all ground with grades"
        if np.isnan(cutoff)
        else f"ground with {primary} of at least {rounded(cutoff)}"
    )


def _limits(rows: Sequence[SpacingRow], variable: str) -> dict[str, float]:
    """Return the widest spacing of each class that has one. The `rows` start at the smallest volume."""
    volumes = dict.fromkeys(row.volume for row in rows)
    found = {name: widest(rows, variable, volume) for name, volume in zip(CLASSES, volumes, strict=False)}
    if "indicated" in found and (found["measured"] or 0) >= (found["indicated"] or 0):
        found = {"measured": found["indicated"]}  # Measured must pass both rules, and classes must widen.
    return {name: spacing for name, spacing in found.items() if spacing}


def classification(rows: Sequence[SpacingRow], variable: str) -> str | None:
    """Return the key to paste into `[report.classification]`, or None if no class has a spacing."""
    keys = [f"{name} = {rounded(spacing, 10)}" for name, spacing in _limits(rows, variable).items()]
    return f"spacing = {{ {', '.join(keys)} }}" if keys else None


def volumes_key(rows: Sequence[SpacingRow], variable: str) -> str | None:
    """Return the key that gives a report the tonnes of ore that were tested, or None if no mesh had ore.

    They are those of each class's limit, or else of the tightest mesh.
    """
    limits, keys = _limits(rows, variable), []
    for (name, period), own in zip(CLASSES.items(), _by_volume(rows, variable), strict=False):
        tonnes = {row.spacing: row.volume_tonnes for row in own if row.volume_tonnes > 0}
        if not tonnes:
            return None
        tested = float(f"{tonnes[limits.get(name, min(tonnes))]:.2g}")
        keys.append(f"{period.removeprefix('a ')} = {tested:_.15g}")
    return f"volumes = {{ {', '.join(keys)} }}"


def missing_limits(rows: Sequence[SpacingRow], variable: str) -> list[str]:
    """Return a sentence for each class that has a volume but no limit, which says why and what to try."""
    limits, found = _limits(rows, variable), []
    for (name, period), own in zip(CLASSES.items(), _by_volume(rows, variable), strict=False):
        if name in limits:
            continue
        start, measured = f"{name.capitalize()} has no limit", limits.get("measured")
        failed = next((row for row in own if not row.meets_rule), None)
        if name == "measured" and own[0].meets_rule:
            found.append(f"{start}, since it must meet the rule for a year too.")
        elif failed is None:
            found.append(f"{start}, since the widest spacing that was tried is Measured. Try wider ones.")
        else:
            at, chance = rounded(failed.spacing), failed.metal_within_15
            if np.isnan(chance):
                cause = f"a spacing of {at} brings no ore into a class"
            elif _is_likely(chance):
                cause = f"a spacing of {at} has too few holes"
            else:
                cause = f"at a spacing of {at}, {period}'s metal has a chance of only {chance:.1%}"
            advice = (
                f"between {rounded(measured)}, which is Measured, and {at}" if measured else f"under {at}"
            )
            found.append(f"{start}, since {cause}. Try spacings {advice}.")
    return found


def _by_volume(rows: Sequence[SpacingRow], variable: str) -> list[list[SpacingRow]]:
    """Return a variable's rows for each volume, from the tightest spacing to the widest."""
    return [
        sorted(row for row in rows if (row.variable, row.volume) == (variable, volume))
        for volume in dict.fromkeys(row.volume for row in rows)
    ]


def _doubt(topic: str, text: str, remedy: str) -> Note:
    return Note(text, "warning", affects=(), remedy=remedy, topic=topic)


def doubts(rows: Sequence[SpacingRow]) -> Iterator[Note]:
    """Yield warnings of spacings with too few holes or no classed ore, and of limits at the widest tried."""
    holes = {row.spacing: row.holes for row in rows}
    for spacing in holes:
        own = [row for row in rows if row.spacing == spacing]
        if any(_is_likely(row.metal_within_15) and not row.meets_rule for row in own):
            yield _doubt(
                "A spacing has too few holes to be named",
                f"A spacing of {rounded(spacing)} is not named, since it has only "
                f"{counted(holes[spacing], 'hole')} with grades. A run on under {_HOLES_FOR_A_FIT} would fit "
                "quite another variogram than the study takes as known.",
                "If you trust it, put it in the job.",
            )
        if np.isnan([row.metal_within_15 for row in own]).all():
            yield _doubt(
                "A spacing classes no ore",
                f"A spacing of {rounded(spacing)} brings no ore into a class, and so misses the rule.",
                "Try tighter spacings, or a lower cutoff.",
            )
    for variable in dict.fromkeys(row.variable for row in rows):
        for name, spacing in _limits(rows, variable).items():
            subject = f"{variable}: the limit of {name}, {rounded(spacing)},"
            if holes[spacing] < _FEW_HOLES:
                yield _doubt(
                    f"The limit of {name} rests on few holes",
                    f"{subject} rests on {counted(holes[spacing], 'hole')}, which could not give the "
                    "histogram and the domains that the study takes as known.",
                    "Take a tighter one.",
                )
            elif spacing == max(holes):
                yield _doubt(
                    f"The limit of {name} is the widest spacing tried",
                    f"{subject} is only the widest spacing that was tried.",
                    "Try wider spacings too.",
                )
