"""Validating a job and estimating its needs, without simulating."""

from dataclasses import dataclass, replace
from math import ceil
from numbers import Integral
from time import perf_counter, process_time

from hpcsim.checks.block_support import are_points, support_warning
from hpcsim.checks.populations import population_warnings
from hpcsim.digest import digesting
from hpcsim.errors import InputError, counted, option
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.load import JobSource
from hpcsim.journal import Journal, log
from hpcsim.methods.method import Feature
from hpcsim.parallel.cores import using_cores
from hpcsim.parallel.layout import check_groups
from hpcsim.parallel.memory import describe_size
from hpcsim.parallel.team import Team
from hpcsim.results.disk import free_bytes, result_bytes
from hpcsim.terms.stope_grid import foreseen_coarse_grid
from hpcsim.timing import clock
from hpcsim.workflow.execution import arrange, budget_of, check_memory, job_with, keeps_batches
from hpcsim.workflow.fits import fit_job
from hpcsim.workflow.outputs import check_mark, check_run_outputs


@dataclass(frozen=True)
class Needs:
    """What a run will take, in bytes and seconds, and what was noted of its data. `print` gives a summary."""

    ranks: int
    memory: int  # A rank's peak.
    least_memory: int  # The least budget that would do.
    budget: int  # The memory that a rank may use.
    result: int  # The result's size on the disk.
    checkpoint: int  # The size of what is kept until the result is whole.
    free: int
    seconds: float
    notes: tuple[str, ...]
    warnings: tuple[str, ...]  # All of them, in the order in which they arose.

    def __str__(self) -> str:
        sizes = self.memory, self.least_memory, self.budget, self.result, self.checkpoint, self.free
        memory, least, budget, result, checkpoint, free = map(describe_size, sizes)
        kept = f", and {checkpoint} for the checkpoint until that is whole" if self.checkpoint else ""
        time = f"{self.seconds:,.0f} s" if self.seconds < 600 else f"{self.seconds / 60:,.0f} min"
        return (
            f"Estimates for {counted(self.ranks, 'rank')}:\n"
            f"  Memory: {memory} a rank, and at least {least}. The budget is {budget}\n"
            f"  Disk: {result} for the result{kept}. {free} are free\n  Time: {time}"
        )


@digesting()
def check(
    job: JobSource,
    samples: "TableSource | None" = None,
    *,
    ranks: int | None = None,
    groups: int | None = None,
    memory: str | int | None = None,
) -> Needs:
    """Read a job's data and fit its model as a run would, and estimate the run, which can use that fit.

    Bad input raises `InputError`, and so does a run that cannot fit the stated `ranks` or `memory`.

    Parameters
    ----------
    job
        A dictionary of the job's keys, the path of a job file, or what `load_job` returns.
        Paths in a dictionary are relative to the working folder.
    samples
        A DataFrame, or a table's path, in place of `samples.file`. The job still names its columns.
    ranks
        Estimate for a launcher's run on this many ranks, each with `memory`. The default is a run here.
    groups, memory
        As for `run`.

    Returns
    -------
    Needs
        With `memory`, `least_memory`, `result` and `checkpoint` in bytes, `seconds`, `notes` and `warnings`.
    """
    job, journal = job_with(job, samples), Journal()
    if ranks is not None and not (isinstance(ranks, Integral) and 1 <= ranks <= 1_000_000):
        raise InputError(f"a run cannot have {ranks!r} ranks", "Give 1 to 1,000,000.", place=option("ranks"))
    check_groups(ranks, groups)
    check_run_outputs(job, job.result_file, overwrite=True)
    with using_cores(None, memory, Team.alone()) as cores:
        wall, processor = perf_counter(), process_time()
        model, _, reading, is_kept = fit_job(job, samples, journal, cores)
    fitting = (process_time() - processor) * max(1 - clock.seconds()["compile"] / (perf_counter() - wall), 0)
    check_mark(job, model)
    for note in population_warnings(model):
        journal.add(note)
    if not are_points(model) and (warning := support_warning(model)):
        journal.add(warning)
    if warning := foreseen_coarse_grid(job, model):
        journal.add(warning)
    budget = budget_of(job, model, 1, cores.memory, reading)
    if ranks is None:
        count, groups, budget = arrange(budget, cores, groups)
        check_groups(count, groups)
    else:
        count, groups = ranks, groups or job.method.usual_groups(ranks)
        budget = replace(budget, parts=count // groups)
    every = [model.ensemble.realizations] * len(model.passes)
    needs = Needs(
        count,
        ceil(budget.peak_bytes(groups) / 1e6) * 10**6,
        ceil(budget.least_bytes() / 1e6) * 10**6,
        budget.memory,
        result_bytes(model),
        budget.checkpoint_bytes(every) * keeps_batches(job, budget),
        free_bytes(job.result_file),
        budget.seconds(groups) + (0 if is_kept else fitting),
        tuple(note.worded for note in journal.entries if not note.is_warning),
        tuple(note.worded for note in journal.entries if note.is_warning),
    )
    log.info("%s", needs)
    # Where more ranks would shrink the need, it is refused only for a stated machine.
    if memory is not None or ranks is not None or not model.method.supports(Feature.PARTS):
        check_memory(job, budget, count)
    return needs
