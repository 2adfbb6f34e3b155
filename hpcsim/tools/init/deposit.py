"""Choosing how a first job models its deposit: as a narrow body of ore in waste, or with samples pooled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hpcsim.analysis.variograms.classes import LEAST_SAMPLES
from hpcsim.errors import rounded
from hpcsim.tools.init.body import FEWEST_INTERCEPTS, Body, MainIntercepts
from hpcsim.tools.init.contents import HoleSamples
from hpcsim.tools.init.left_out import unexplained_share
from hpcsim.tools.init.ore_types import BARREN, OreTypes, candidates

_GAIN = 0.03  # A later candidate must miss this much less than an earlier, simpler one.
_FEWEST_ACROSS = 10
_LOSS = 0.05  # Types may miss this share of the variance more than pooling, which puts metal in the walls.


@dataclass(frozen=True, eq=False)
class Deposit:
    """A narrow body of ore, with the split of the samples into ore and waste that was chosen for it."""

    types: OreTypes
    body: Body
    ore: np.ndarray  # [sample, 3]
    lacking: list[str]  # The grades that its ore has too few assays of.

    @property
    def is_diluted(self) -> bool:
        """Whether it is a grade shell with so few samples across it that its contacts are blurred."""
        samples = np.median(self.body.intercepts.counts)
        return "grade_shell" in self.types.keys and bool(samples < _FEWEST_ACROSS)

    @property
    def geology(self) -> dict[str, Any]:
        """The keys of [geology]. Its ellipsoid lies in the body's plane, with its first axis down the dip."""
        body = self.body
        ratio = float(f"{max(body.width / body.thickness / 2, 2):.2g}")
        angles = [round(body.dip_direction), -round(body.dip), 0]
        return self.types.keys | {"ranges": [ratio, ratio, 1.0], "angles": angles}


def choose_model(core: HoleSamples | None) -> tuple[Deposit | None, list[str]]:
    """Return the narrow body, or None for a simple job, and sentences that say what was chosen and why."""
    if core is None:
        return None, []
    if not (found := candidates(core)):
        return None, ["The samples are pooled: neither logs nor grades part the ore from barren waste."]
    narrow = {types: bodies for types in found if (bodies := _narrow_bodies(core, types))}
    if not narrow:
        return None, ["The samples are pooled: the ore is no narrow body that each hole cuts about once."]
    first, bodies = next(iter(narrow.items()))
    missed = partial(unexplained_share, core, is_waste=first.codes == BARREN)
    planes = {title: missed(body.normal, first.codes) for title, body in bodies.items()}
    plane = [*planes][_best([*planes.values()])]
    normal = bodies[plane].normal
    errors = [planes[plane], *(missed(normal, types.codes) for types in [*narrow][1:])]
    pooled, best = missed(normal, None), _best(errors)
    tried = "; ".join(f"{types.title}, {error:.0%}" for types, error in zip(narrow, errors, strict=True))
    trial = (
        f"Of the grades' variance, left-out holes miss: with {tried}; with the samples pooled, {pooled:.0%}."
    )
    if errors[best] > pooled + _LOSS:
        return None, ["The samples are pooled, which predicts left-out holes best.", trial]
    types = [*narrow][best]
    body, is_ore = Body(MainIntercepts.of(core, types.codes), normal), types.codes > BARREN
    lacking = [name for name, each in core.grades.items() if not _can_be_fitted(each[is_ore])]
    return Deposit(types, body, core.points[is_ore], lacking), [
        f"Chosen: {types.title}. {types.reason}, so the waste is barren.",
        trial,
        f"The body dips {body.dip:.0f} degrees towards {body.dip_direction:03.0f}, by {plane}. It is about "
        f"{rounded(body.thickness, 2)} thick, in {len(body.intercepts.centres):,} holes about "
        f"{rounded(body.spacing(0.5), 2)} apart.",
    ]


def _narrow_bodies(core: HoleSamples, types: OreTypes) -> dict[str, Body]:
    """Return the body that these types give in each candidate plane where it is narrow, by plane."""
    intercepts, main = MainIntercepts.of(core, types.codes), next(iter(core.grades.values()))
    if len(intercepts.centres) < FEWEST_INTERCEPTS or not _can_be_fitted(main[types.codes > BARREN]):
        return {}
    if not intercepts.spans.any():  # Each hole has one sample.
        return {}
    bodies = {title: Body(intercepts, normal) for title, normal in intercepts.normals().items()}
    return {title: body for title, body in bodies.items() if body.is_narrow(types.codes)}


def _can_be_fitted(values: np.ndarray) -> bool:
    """Say whether enough of the values are known, and they vary, so that a variogram can be fitted."""
    known = values[np.isfinite(values)]
    return len(known) >= LEAST_SAMPLES and bool(np.ptp(known))


def _best(errors: Sequence[float]) -> int:
    """Return the index of the first candidate whose error is hardly more than the least."""
    return next(number for number, error in enumerate(errors) if (1 - _GAIN) * error <= min(errors))
