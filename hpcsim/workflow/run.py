"""A whole run, from a job to a result in a file or in memory."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsim.checks.populations import population_warnings
from hpcsim.digest import digesting
from hpcsim.errors import InputError, command, counted, option
from hpcsim.io.destination import expand_home, lock_output
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.load import JobSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, Note, log, log_note
from hpcsim.methods.method import Feature
from hpcsim.model.model import Model
from hpcsim.model.record import RunRecord
from hpcsim.parallel.cores import Cores, using_cores
from hpcsim.parallel.layout import check_groups
from hpcsim.parallel.memory import describe_size
from hpcsim.results.checkpoint import Checkpoint, wanted_realizations
from hpcsim.results.disk import check_disk, checkpoint_bytes, result_bytes
from hpcsim.results.file_sink import FileSink
from hpcsim.results.format import Provenance
from hpcsim.results.sinks import MemorySink, ShardSink
from hpcsim.terms.job_record import JobRecord
from hpcsim.timing import clock
from hpcsim.workflow.execution import (
    arrange,
    budget_of,
    check_memory,
    executing,
    job_with,
    keeps_batches,
    provenance_of,
)
from hpcsim.workflow.fits import fit_job
from hpcsim.workflow.outputs import check_mark, check_run_outputs, write_gslib_copy

if TYPE_CHECKING:
    import xarray


@digesting()
def run(
    job: JobSource,
    output: str | Path | None = None,
    *,
    samples: "TableSource | None" = None,
    ranks: int | None = None,
    groups: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    restart: bool = False,
    shard: tuple[int, int] | None = None,
    merge: bool = False,
    progress: bool = False,
) -> Path:
    """Simulate a job into a NetCDF file, and return its path. Under MPI, every rank must call this.

    Bad input raises `InputError`. Notes and warnings go to the logger "hpcsim".

    Parameters
    ----------
    job, samples
        As for `simulate`.
    output
        The default is the job's `output.file`, or result.nc beside the job.
    ranks
        The processes to share the work among. The default is one for each core that this process may use,
        or fewer for a small job or a small budget. Under mpiexec or srun, those are the ranks.
    groups
        Split the ranks into this many groups, which share out the realizations.
    memory
        The budget, in bytes or as in "2GB": for all ranks together, or under mpiexec or srun for each.
        The default is what the machine allows.
    overwrite
        Replace the output if it exists.
    restart
        Discard the checkpoint of a stopped run, which would otherwise be resumed.
    shard
        With (i, n), draw the i-th of n ranges of realizations into the checkpoint folder, and return that.
    merge
        Draw nothing, and make the result from the shards.
    progress
        Show how far the run has come, on standard error.
    """
    job, journal = job_with(job, samples), Journal()
    path = job.result_file if output is None else expand_home(output)
    with using_cores(ranks, memory) as cores, ExitStack() as stack:
        check_groups(cores.ranks, groups)
        wanted = wanted_realizations(job.simulation.realizations, shard)
        if restart and shard and shard[1] > 1:
            remedy = "Remove the checkpoint folder first."
            raise InputError("this would discard the other shards", remedy, place=option("restart"))

        def begin() -> tuple[Provenance, RunRecord]:
            check_mark(job, model)
            if not merge:
                check_memory(job, budget, world.size)
                _warn_of_populations(model)
            if layout.parts.size > 1 and not model.method.supports(Feature.PARTS):
                text = "Every part of a group repeats the whole grid, so the run is slower than it need be."
                remedy = f"Leave out {option('groups')} to avoid that."
                log_note(Note(text, "warning", affects=(), remedy=remedy))
            if not shard:
                lock_output(path, execution.cleanup)
                check_run_outputs(job, path, overwrite)  # Another run may have finished since the last check.
            return provenance_of(job, model, samples), RunRecord.begin(model)

        def check_checkpoint_and_disk() -> None:
            left = [len(checkpoint.lacking(number, wanted)) for number in range(len(model.passes))]
            if merge and any(left):
                cause = f"the shards lack {max(left):,} of {counted(len(wanted), 'realization')}"
                raise InputError(
                    cause, f"Run the missing shards, or let {command('run')} draw them.", checkpoint.folder
                )
            if not merge and (done := checkpoint.share_done(wanted, len(left), blocks)):
                log.info("Resuming from %s, with %.0f%% of the work done", checkpoint.folder, 100 * done)
            if shard:
                check_disk(path, 0, checkpoint_bytes(model, left))
            else:
                check_disk(
                    path, result_bytes(model), budget.checkpoint_bytes(left) * keeps_batches(job, budget)
                )

        with clock.phase("read"):
            cores.world.on_leader(lambda: check_run_outputs(job, path, overwrite))
            model, _, fitting, _ = fit_job(job, samples, journal, cores)
            ranks, groups, budget = arrange(budget_of(job, model, 1, cores.memory, fitting), cores, groups)
            execution = stack.enter_context(executing(cores, ranks, groups, journal))
            layout, world = execution.layout, execution.layout.world
            (provenance, record), blocks = world.on_leader(begin), model.domains.active.tile_counts
            checkpoint = Checkpoint.find(world, path, provenance, len(blocks), restart, wanted)
            world.on_leader(check_checkpoint_and_disk)
        if shard:
            execution.drive(budget, ShardSink(model, layout, record, checkpoint, wanted), progress)
            world.total(0)
            return checkpoint.folder
        sink = FileSink(
            model,
            layout,
            record,
            provenance,
            journal,
            path,
            job.output.writers != "one",
            checkpoint,
            keeps_batches(job, budget),
        )
        nodes = execution.drive(budget, sink, progress)
        execution.write_companions(budget, path, nodes, JobRecord.of_run(job.origin), provenance)
        if job.output.gslib:
            world.on_leader(lambda: write_gslib_copy(job, path, overwrite))
    return path


@digesting()
def simulate(
    job: JobSource,
    samples: "TableSource | None" = None,
    *,
    ranks: int | None = None,
    groups: int | None = None,
    memory: str | int | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Simulate a job in memory, with the bits that `run` would write, and write no file.

    Bad input raises `InputError`. Notes and warnings go to the logger "hpcsim", and into the attribute `log`.
    Under MPI, every rank must call this. Rank 0 gets the result, and the others an empty Dataset.

    Parameters
    ----------
    job
        A dictionary of the job's keys, the path of a job file, or what `load_job` returns.
        Paths in a dictionary are relative to the working folder.
    samples
        A DataFrame, or a table's path, in place of `samples.file`. The job still names its columns.
    ranks, groups, memory, progress
        As for `run`. The result itself must fit within `memory` too.

    Returns
    -------
    xarray.Dataset
        Each grade over (realization, z, y, x), NaN where nothing is simulated, with any domains and geology.

    Examples
    --------
    >>> grid = {"origin": [5, 5], "spacing": [10, 10], "shape": [26, 30]}
    >>> blocks = hpcsim.simulate({"grid": grid, "variables": {"Cu": {}}}, pandas.read_csv("samples.csv"))
    >>> blocks.Cu.mean("realization").plot()
    """
    job, journal = job_with(job, samples), Journal()
    with using_cores(ranks, memory) as cores:
        check_groups(cores.ranks, groups)
        model = fit_job(job, samples, journal, cores, keeps=False).model
        if cores.world.leads:
            _warn_of_populations(model)
        if cores.world.leads and (
            files := [f"output.{key}" for key in ("file", "gslib", "preview") if getattr(job.output, key)]
        ):
            text = f"simulate writes no file, so it leaves out {' and '.join(files)}."
            log_note(
                Note(text, "warning", affects=(), answer=files[0], remedy=f"For files, use {command('run')}.")
            )
        return simulate_in_memory(job, model, samples, journal, cores, groups, progress)


def _warn_of_populations(model: Model) -> None:
    """Log the warnings of extreme assays and of mixed waste. A report finds them again in any result."""
    for note in population_warnings(model):
        log_note(note)


def simulate_in_memory(
    job: Job,
    model: Model,
    samples: "TableSource | None",
    journal: Journal,
    cores: Cores,
    groups: int | None = None,
    progress: bool = False,
) -> "xarray.Dataset":
    """Return the realizations of a job's fitted `model` on rank 0, and an empty Dataset elsewhere."""
    size = MemorySink.bytes_of(model)
    whole = replace(budget_of(job, model, 1, cores.memory), has_preview=False, reserved=size)
    count, groups, budget = arrange(whole, cores, groups)

    def begin() -> tuple[Provenance, RunRecord]:
        if size > cores.memory / 2 and budget.least_bytes() > budget.memory:
            cause = f"the result takes {describe_size(size)} of a budget of {describe_size(cores.memory)}"
            remedy = f"Ask for fewer realizations, or let {command('run')} write it to a file."
            raise InputError(cause, remedy)
        check_memory(job, budget, count)
        return provenance_of(job, model, samples), RunRecord.begin(model)

    provenance, record = cores.world.on_leader(begin)
    with executing(cores, count, groups, journal) as execution:
        sink = MemorySink(model, execution.layout, record, provenance, journal)
        execution.drive(budget, sink, progress)
    return sink.dataset
