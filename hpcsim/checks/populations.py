"""Warnings of samples that are not of one population: a few extreme assays, or ore mixed with waste."""

from collections.abc import Iterator

import numpy as np

from hpcsim.checks.evidence import pair_model
from hpcsim.errors import counted, rounded
from hpcsim.journal import Note
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model

_LEAST_SAMPLES = 50
_MOST_EXTREME, _LEAP, _LEAST_METAL = 0.01, 5.0, 0.1  # A share of the samples, a factor, and a share of metal.
# Most samples are waste, if they have under a twentieth of the mean grade. Lognormal grades would need a
# coefficient of variation of about 20 for that.
_WASTE_GRADE, _LEAST_WASTE = 0.05, 0.5


def population_warnings(model: Model) -> Iterator[Note]:
    """Yield the warnings of each grade in each domain, from the declustered samples as they are capped."""
    for grades in (each for each in model.grades if each.transform.steps):
        for index, name in enumerate(grades.variables):
            values, weights = grades.samples.values[:, index], grades.samples.weights
            is_used = np.isfinite(values) & (weights > 0)
            values, weights, title = values[is_used], weights[is_used], model.domains.title(name, grades.code)
            if len(values) < _LEAST_SAMPLES or values.min() < 0 or not values.any():
                continue
            weights = weights / weights.sum()
            if note := _extreme_assays(values, weights) or _mixed_waste(
                model, grades, index, values, weights
            ):
                yield note.about(title)


def _extreme_assays(values: np.ndarray, weights: np.ndarray) -> Note | None:
    """Return a warning if a few samples leap above all the rest, and so hold much of the metal."""
    top = np.sort(values)[::-1][: max(int(_MOST_EXTREME * len(values)), 1) + 1]
    if not len(leaps := np.flatnonzero((top[:-1] > _LEAP * top[1:]) & (top[1:] > 0))):
        return None
    count = leaps[-1] + 1
    mean, capped = weights @ values, weights @ values.clip(max=top[count])
    if capped > (1 - _LEAST_METAL) * mean:
        return None
    return Note(
        f"{1 - capped / mean:.0%} of the metal comes from {counted(count, 'extreme assay')}. The highest is "
        f"{rounded(top[0], 4)}, and no other sample exceeds {rounded(top[count], 4)}.",
        "warning",
        affects=("grade", "metal"),
        effect=mean / capped - 1,
        remedy="Check such assays against their certificates, and give the grade a `cap` if they are right.",
        topic="A few extreme assays hold much of the metal",
    )


def _mixed_waste(
    model: Model, grades: GradeModel, index: int, values: np.ndarray, weights: np.ndarray
) -> Note | None:
    """Return a warning if a job has no domains, and most of a grade's samples are waste.

    The effect is the dilution of the ore's blocks, if waste mixes into them as the variogram mixes grades.
    """
    limit = _WASTE_GRADE * (weights @ values)
    if model.domains.is_named or (waste := weights @ (values < limit)) < _LEAST_WASTE:
        return None
    reduction = pair_model(grades).reductions(model.averaged_points)[index]
    return Note(
        f"{waste:.0%} of the ground is waste, below {rounded(limit, 2)}, and is simulated as one with the "
        "ore. So the ore is smeared into the waste, with too many tonnes at too low a grade.",
        "warning",
        affects=("tonnage", "grade"),
        effect=1 / (1 - waste + reduction * waste) - 1,
        remedy="Give the ore a domain of its own, with wireframes in [domains] or logs in [geology].",
        topic="Ore and waste are simulated as one population",
    )
