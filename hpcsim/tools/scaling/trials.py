"""The runs of a scaling study: their layouts and, in a weak study, their work."""

from collections.abc import Sequence
from math import gcd
from typing import NamedTuple

from hpcsim.errors import InputError
from hpcsim.job.schema import Job
from hpcsim.journal import log


class Trial(NamedTuple):
    groups: int
    parts: int
    work: int = 1  # As a multiple of the job's.
    settings: tuple[str, ...] = ()  # As for `--set`.

    @property
    def ranks(self) -> int:
        return self.groups * self.parts

    def __str__(self) -> str:
        return f"{self.groups} x {self.parts} ranks (groups x parts)"


def layouts(job: Job, ranks: Sequence[int], groups: Sequence[int] | None) -> list[Trial]:
    """Every layout that the numbers allow, from the fewest ranks and groups."""
    if groups is None:
        return [Trial(usual := job.method.usual_groups(count), count // usual) for count in sorted(ranks)]
    for count in ranks:
        if all(count % each for each in groups):
            cause = f"none of these numbers divides {count} of --ranks"
            raise InputError(cause, "Add one that does, such as 1.", place="--groups")
    for each in groups:
        unequal = [str(count) for count in ranks if count % each]
        if len(unequal) == len(ranks):
            cause = f"no number of --ranks forms {each} equal groups"
            raise InputError(
                cause, f"Leave it out, or add a multiple of {each} to --ranks.", place="--groups"
            )
        if unequal:
            log.info(
                "%s groups are not tried on --ranks %s, as they would be unequal.", each, ",".join(unequal)
            )
    return [Trial(g, count // g) for count in sorted(ranks) for g in sorted(groups) if count % g == 0]


def grown(job: Job, trials: list[Trial]) -> list[Trial]:
    """The trials with the same nodes and realizations on every rank.

    Blocks are refined rather than added, so that the samples and the files over the grid still fit.
    """
    least_groups, least_parts = gcd(*(each.groups for each in trials)), gcd(*(each.parts for each in trials))
    if job.simulation.support == "direct-block" and any(each.parts > least_parts for each in trials):
        remedy = 'Add --set simulation.support="nodes", or make a strong study.'
        raise InputError("direct blocks have no nodes to add for more parts", remedy, place="--weak")
    log.info(
        "A weak study multiplies the nodes per block with the parts, and the realizations with the groups:"
    )
    larger = []
    for trial in trials:
        more_nodes, more_realizations = trial.parts // least_parts, trial.groups // least_groups
        nodes, count = _refined(job, more_nodes), job.simulation.realizations * more_realizations
        log.info("  %s: %s nodes per block, %s realizations", trial, " x ".join(map(str, nodes)), count)
        settings = f"grid.discretization={nodes}", f"simulation.realizations={count}"
        larger.append(trial._replace(work=more_nodes * more_realizations, settings=settings))
    return larger


def _refined(job: Job, factor: int) -> list[int]:
    """The discretization with `factor` times the nodes. Each prime goes to the axis with the widest steps."""
    nodes, prime = list(job.grid.discretization or [1] * job.dimension), 2
    while factor > 1:
        if factor % prime:
            prime += 1
        else:
            steps = [size / count for size, count in zip(job.grid.spacing, nodes, strict=True)]
            nodes[steps.index(max(steps))] *= prime
            factor //= prime
    return nodes
