"""Choosing and fitting the job's model of rock types."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpcsim.errors import rounded
from hpcsim.fitting.ground import GeologySetting
from hpcsim.fitting.signed_distances import fit_signed_distances, read_rocks, relog_signed_distances
from hpcsim.fitting.truncated import fit_truncated, read_evidence, relog_truncated
from hpcsim.fitting.undrilled import warn_of_undrilled_types
from hpcsim.geometry.coordinates import Coordinates
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import by_code, code_of
from hpcsim.job.schema import Geology, Job
from hpcsim.journal import Journal
from hpcsim.methods.categories import Categories
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Domains, Model
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team

Reader = Callable[[], Inputs]


class RockModel(NamedTuple):
    """The steps that make one model of rock types. All are collective."""

    read: Callable[[Reader, Team], Any]  # What it returns has the types' `names`, and goes to `fit`.
    fit: Callable[[GeologySetting, Any], Categories]
    relog: Callable[[GeologySetting, Categories, SampleSet], Categories]  # Conditions a fit on other logs.


MODELS = {
    "signed-distance": RockModel(read_rocks, fit_signed_distances, relog_signed_distances),
    "truncated-gaussian": RockModel(
        lambda read, team: team.on_leader(lambda: read_evidence(read())), fit_truncated, relog_truncated
    ),
}


def fit_geology(job: Job, read: Reader, team: Team, journal: Journal) -> tuple[Domains, Categories]:
    """Fit the job's rock types, and return them as domains and as categories to simulate. Collective.

    Only rank 0 calls `read`.
    """
    section = job.geology
    assert section is not None
    steps = MODELS[section.model]

    def begin() -> tuple[Coordinates, BlockField, BlockField, NodeCodes | None]:
        coordinates, domains = (inputs := read()).coordinates, inputs.domains
        return coordinates, domains.active, inputs.categories.active, domains.wall

    (coordinates, real, simulated, wall), samples = team.on_leader(begin), steps.read(read, team)
    names, share = samples.names, Share.of(team, simulated, coordinates.split_axes)
    barren = tuple(sorted({code_of(job, names, ("geology", "barren"), name) for name in section.barren}))
    if job.variables and len(barren) == len(names):
        raise job.refuse(
            ("geology", "barren"), "no rock type is left to have grades", "Remove one from this list."
        )
    targets = _targets(job, section, names)
    ground = GeologySetting(job, section, journal, share, coordinates.volumes(real), barren, targets)
    geology = steps.fit(ground, samples)
    warn_of_undrilled_types(ground, geology, names)
    codes = coordinates.commonest(geology.codes, len(names), real)
    return Domains(codes, names, True, ("",)).with_wall(wall), geology


def logs_of(geology: Categories) -> SampleSet:
    """Return the samples that rock types are simulated from, with their codes as their values."""
    (points, codes), holes = geology.logged(), geology.logged_hole_names()
    if holes is None:
        holes = np.char.add("hole number ", geology.logged_holes().astype(str)).astype(object)
    return SampleSet(
        points, holes, codes[:, None].astype(float), np.ones(len(codes)), np.zeros(len(codes), int)
    )


def with_logs(model: Model, job: Job, logs: SampleSet, team: Team, journal: Journal) -> Model:
    """Return the model with its rock types conditioned on these `logs` alone, which lie at distinct places.

    The fitted parameters stay. Each rank keeps its share of the maps. Collective.
    """
    section, coordinates, domains, old = job.geology, model.coordinates, model.domains, model.categories
    assert section is not None
    if not len(logs):
        raise job.refuse(("geology",), "no sample has a rock type", "Give samples that lie in the grid.")
    share, targets = Share.of(team, old.active, coordinates.split_axes), _targets(job, section, domains.names)
    ground = GeologySetting(
        job, section, journal, share, coordinates.volumes(domains.active), old.barren, targets
    )
    geology = MODELS[section.model].relog(ground, old, logs.take(np.lexsort(logs.points.T)))
    modelled = {*old.barren, *(each.code for each in model.grades)}
    for code, name in enumerate(domains.names if model.sets else ()):
        if code not in modelled and geology.possible(code).count:
            cause = f"these logs bring {name} into the grid, and no grades were fitted for it"
            raise job.refuse(("geology",), cause, "Run the job again with all the samples.")
    codes = coordinates.commonest(geology.codes, len(domains.names), domains.active)
    return replace(model, domains=replace(domains, codes=codes), categories=geology)


def _targets(job: Job, section: Geology, names: tuple[str, ...]) -> np.ndarray:
    """Return each rock type's target share of the volume, or NaN. Refuse targets that do not add up."""
    targets = np.full(len(names), np.nan)
    for code, target in by_code(job, names, "proportions", section.proportions).items():
        targets[code] = target
    total, is_whole = np.nansum(targets), not np.isnan(targets).any()
    if total > 1.005 or (is_whole and total < 0.995):
        raise job.refuse(
            ("geology", "proportions"), f"these sum to {rounded(total, 4)}", "Give fractions of 1."
        )
    return targets / total if is_whole else targets
