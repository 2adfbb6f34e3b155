"""Choosing and fitting the job's model of rock types."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcsim.errors import rounded
from hpcsim.fitting.ground import Ground
from hpcsim.fitting.signed_distances import fit_signed_distances, read_rocks
from hpcsim.fitting.truncated import fit_truncated, read_evidence
from hpcsim.geometry.coordinates import Coordinates
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.inputs.reading import Inputs
from hpcsim.inputs.rock_types import by_code, code_of
from hpcsim.job.schema import Geology, Job
from hpcsim.journal import Journal
from hpcsim.methods.categories import Categories
from hpcsim.model.model import Domains
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team

Reader = Callable[[], Inputs]
# What is read for each model, which has the types' `names`, and what is made of that. All are collective.
MODELS: dict[str, tuple[Callable[[Reader, Team], Any], Callable[[Ground, Any], Categories]]] = {
    "signed-distance": (read_rocks, fit_signed_distances),
    "truncated-gaussian": (lambda read, team: team.on_leader(lambda: read_evidence(read())), fit_truncated),
}


def fit_geology(job: Job, read: Reader, team: Team, journal: Journal) -> tuple[Domains, Categories]:
    """Rank 0 alone calls `read`. Collective."""
    section = job.geology
    assert section is not None
    read_samples, fit = MODELS[section.model]

    def begin() -> tuple[Coordinates, BlockField, BlockField, NodeCodes | None]:
        coordinates, domains = (inputs := read()).coordinates, inputs.domains
        return coordinates, domains.active, inputs.categories.active, domains.wall

    (coordinates, real, simulated, wall), samples = team.on_leader(begin), read_samples(read, team)
    names, share = samples.names, Share.of(team, simulated, coordinates.split_axes)
    barren = tuple(sorted({code_of(job, names, ("geology", "barren"), name) for name in section.barren}))
    if job.variables and len(barren) == len(names):
        raise job.refuse(
            ("geology", "barren"), "no rock type is left to have grades", "Remove one from this list."
        )
    targets = _targets(job, section, names)
    geology = fit(Ground(job, section, journal, share, coordinates.volumes(real), barren, targets), samples)
    codes = coordinates.commonest(geology.codes, len(names), real)
    return Domains(codes, names, True, ("",)).with_wall(wall), geology


def _targets(job: Job, section: Geology, names: tuple[str, ...]) -> np.ndarray:
    targets = np.full(len(names), np.nan)
    for code, target in by_code(job, names, "proportions", section.proportions).items():
        targets[code] = target
    total, is_whole = np.nansum(targets), not np.isnan(targets).any()
    if total > 1.005 or (is_whole and total < 0.995):
        raise job.refuse(
            ("geology", "proportions"), f"these sum to {rounded(total, 4)}", "Give fractions of 1."
        )
    return targets / total if is_whole else targets
