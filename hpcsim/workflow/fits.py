"""The model of a job for a command: its kept fit if there is one, or else a new fit."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import NamedTuple

from hpcsim.engine.budget import FITTING_PROGRAM
from hpcsim.errors import option
from hpcsim.fitting.grade_control import with_grade_control
from hpcsim.fitting.kept import KeptFit
from hpcsim.fitting.model import fit_inputs, reader_of
from hpcsim.inputs.footprint import reading_bytes
from hpcsim.inputs.reading import Inputs
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, log
from hpcsim.model.model import Model
from hpcsim.parallel.cores import Cores
from hpcsim.parallel.memory import describe_size

_SECONDS_PER_BYTE = 1e-7  # A fit's time, for each byte of memory that it takes.
_GEOLOGY_SECONDS = 0.5  # Per million blocks of the grid, at the least.
_KEPT_BYTES = 200e6  # Larger inputs are read again, and a launcher's ranks do not gather larger maps.


class FittedJob(NamedTuple):
    """A job's fitted model, with a way to read its inputs and the memory that fitting took."""

    model: Model
    read: Callable[[], Inputs]  # Rank 0 alone may call this.
    peak: float  # The bytes that a rank needs for reading and fitting.
    is_kept: bool  # Whether the next command will find it.


def fit_job(
    job: Job, samples: "TableSource | None", journal: Journal, cores: Cores, keeps: bool = True
) -> FittedJob:
    """Return a job's model, from its kept fit or a new one. With `keeps`, a new fit is kept. Collective."""
    fit = _kept_or_new(job, samples, journal, cores, keeps)
    return fit._replace(model=with_grade_control(job, fit.model))


def _kept_or_new(
    job: Job, samples: "TableSource | None", journal: Journal, cores: Cores, keeps: bool
) -> FittedJob:
    """Return the kept fit if the job's inputs and settings have not changed, or else fit it. Collective."""
    world = cores.world
    peak, kept = world.on_leader(
        lambda: (check_reading(job, samples, cores.memory), KeptFit.of(job, samples))
    )
    if kept and (model := world.on_leader(lambda: kept.model(journal))):
        if world.leads:
            log.info("The inputs and settings have not changed, so their last fit is used again.")
        return FittedJob(
            model, lambda: kept.inputs(job, journal) or reader_of(job, journal, None, samples)(), peak, True
        )
    ranks = cores.ranks_for(fitting_seconds(job, peak), lambda _: peak, _tasks(job))
    with cores.team(ranks) as team:
        read = reader_of(job, journal, team, samples)
        # The room is that of one rank, since a run can always do with one.
        model = fit_inputs(job, read, journal, team, cores.memory - FITTING_PROGRAM)
        if (
            world.size > 1
            and team.total(sum(each.nbytes for _, each in model.categories.maps())) > _KEPT_BYTES
        ):
            return FittedJob(model, read, peak, False)
        whole = replace(model, categories=model.categories.with_whole_maps(team))
    if kept and keeps and world.leads:
        kept.keep(whole, journal, read() if peak < FITTING_PROGRAM + _KEPT_BYTES else None)
    return FittedJob(model if world.size > 1 else whole, read, peak, bool(kept and keeps))


def fitting_seconds(job: Job, peak: float) -> float:
    """Return a guess at the time of a fit that takes this `peak` of memory, good enough to choose ranks."""
    geology = _GEOLOGY_SECONDS * job.block_grid.blocks / 1e6 if job.geology else 0
    return _SECONDS_PER_BYTE * max(peak - FITTING_PROGRAM, 0) + geology


def _tasks(job: Job) -> int:
    """Return about how many ranks can share a fit: one for each grade and domain, and a few for geology."""
    return max(len(job.variables), 1) * (8 if job.geology or job.domains else 1)


def check_reading(job: Job, samples: "TableSource | None", memory: float) -> float:
    """Return the most bytes that a rank needs to read and fit the inputs.

    Large inputs that cannot fit in `memory` are refused before they are read.
    """
    own = reading_bytes(job, samples)
    need = ceil((FITTING_PROGRAM + own) / 1e6) * 1e6
    if need > memory and own > FITTING_PROGRAM / 10:  # Else `check_fit` can soon name the whole need.
        cause = f"reading and fitting need about {describe_size(need)}"
        cause += f", and the memory budget is {describe_size(memory)}"
        raise job.refuse(
            ("samples",) if job.samples else ("grid",),
            cause,
            f"Raise {option('memory')}, or drop unused rows and columns.",
        )
    return need if own else 0
