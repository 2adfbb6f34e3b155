"""The update of a result with new samples, under its stored model."""

import json
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from hpcsim.digest import digesting
from hpcsim.engine.budget import FITTING_PROGRAM, Budget
from hpcsim.engine.driver import revised
from hpcsim.errors import InputError, as_texts
from hpcsim.fitting.conditioned import for_whole_run
from hpcsim.fitting.geology import with_logs
from hpcsim.fitting.new_samples import Revision, with_first_samples, with_new_samples
from hpcsim.geometry.coordinates import Seam
from hpcsim.inputs.reading import Inputs, checksum
from hpcsim.io.destination import expand_home, lock_output
from hpcsim.job.load import validate
from hpcsim.job.origin import Origin
from hpcsim.job.resolved import resolved
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, Note, SilentJournal
from hpcsim.kriging.means import Mean
from hpcsim.methods.method import Feature
from hpcsim.model.grades import SampleSet
from hpcsim.model.model import Model
from hpcsim.model.record import RunRecord
from hpcsim.parallel.cores import Cores, using_cores
from hpcsim.parallel.layout import check_groups
from hpcsim.results.disk import check_disk, result_bytes
from hpcsim.results.file_sink import FileSink
from hpcsim.results.format import Provenance, drawable, read_notes
from hpcsim.results.stored import StoredResult
from hpcsim.terms.job_record import JobRecord
from hpcsim.timing import clock
from hpcsim.workflow.execution import arrange, budget_of, check_memory, executing
from hpcsim.workflow.fits import fitting_seconds
from hpcsim.workflow.outputs import check_outputs
from hpcsim.workflow.update_figures import print_change_in_figures

_GEOLOGY_TASKS = 8  # About how many ranks can share the mapping of rock types.


@digesting()
def update(
    result: str | Path,
    samples: str | Path,
    output: str | Path,
    *,
    overrides: Iterable[str] = (),
    ranks: int | None = None,
    groups: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Path:
    """Write `result` with the new `samples` to `output`, and return that path.

    Nothing is fitted again. Turning bands and random walks draw only the blocks near the new samples. Other
    methods, simulated rock types and seams draw every block. The change in the tonnes and the metal goes to
    the logger "hpcsim". Under MPI, every rank must call this.

    Parameters
    ----------
    overrides
        Where the new table's columns or dialect differ from the job's, as in `["samples.x=East"]`.
    ranks, groups, memory, overwrite, progress
        As for `run`.
    """
    source, file, path = expand_home(result), expand_home(samples), expand_home(output)
    overrides = as_texts(overrides)
    with using_cores(ranks, memory) as cores, ExitStack() as cleanup:
        check_groups(cores.ranks, groups)
        journal = Journal()
        base = cache(lambda: cleanup.enter_context(closing(StoredResult(source))))  # For rank 0.

        def begin() -> tuple[Job, Model, Revision, Provenance]:
            job, provenance = _stored_job(base(), file, overrides)
            old = _stored_model(base())
            check_outputs(job, path, overwrite, source, file)
            base().verify()
            revision = with_new_samples(old, job, file, overrides, journal)
            journal.entries[:0] = [*read_notes(base().file), Note(f"Updated with {file.name}:")]
            if reason := _why_not_local(old, revision.model):
                journal.note(
                    f"Every block is simulated again under the stored model and seed, since {reason}"
                )
            number = 1 + sum(name.startswith("update_") for name in provenance.checksums)
            checksums = provenance.checksums | {f"update_{number}": checksum(file)}
            return job, old, revision, provenance._replace(checksums=checksums)

        def make_room(budget: Budget, count: int) -> RunRecord:
            # Which blocks change is not known yet, so there must be room for all.
            check_memory(job, budget, count)
            lock_output(path, cleanup)
            check_outputs(job, path, overwrite)  # Another run may have finished since the last check.
            check_disk(path, result_bytes(new), 0)
            return RunRecord.begin(new, base().record.probes if is_local else None)

        with clock.phase("read"):
            job, old, (new, logs), provenance = cores.world.on_leader(begin)
            if not (is_local := _why_not_local(old, new) is None):
                new = _for_every_block(new, logs, job, cores, journal)
            groups = groups or (1 if is_local else None)
            ranks, groups, budget = arrange(budget_of(job, new, 1, cores.memory), cores, groups)
            record = cores.world.on_leader(partial(make_room, budget, ranks))
        with executing(cores, ranks, groups, journal) as execution:
            layout, all_write = execution.layout, job.output.writers != "one"
            model, masks = revised(old, new, layout.world, journal) if is_local else (new, {})
            kept = source if is_local else None
            sink = FileSink(model, layout, record, provenance, journal, path, all_write, base=kept)
            nodes = execution.drive(budget := replace(budget, model=model), sink, progress, masks)
            job_file = layout.world.on_leader(lambda: JobRecord.read(source, base().provenance))
            execution.write_companions(budget, path, nodes, job_file, provenance)
            print_change_in_figures(source, path, job, layout.world, budget.memory)
    return path


def _stored_job(result: StoredResult, file: Path, overrides: list[str]) -> tuple[Job, Provenance]:
    """Return the result's job and provenance. An unconditional one gets the `file` as its samples."""
    provenance, origin = result.provenance, Origin(result.path)
    job = validate(json.loads(provenance.job_as_given), origin)
    if job.samples:
        return job, provenance
    job = with_first_samples(provenance.job, file, overrides, origin)
    return job, Provenance(resolved(job), job.model_dump_json(exclude_unset=True), provenance.checksums)


def _stored_model(result: StoredResult) -> Model:
    """Return a result's model ready to draw again, or refuse a result that did not store all of it."""
    model, lacking = drawable(result.file, result.model)
    if lacking:
        cause = f"an earlier release made this result, and did not store {' or '.join(lacking)}"
        remedy = "Run the job again with all the samples. That result can then be updated."
        raise InputError(cause, remedy, result.path)
    return model


def _why_not_local(old: Model, new: Model) -> str | None:
    """Return why an update must draw every block again, or None if the blocks near new samples will do."""
    method = old.method
    if old.categories.is_drawn:
        return "new logs move the contacts everywhere"
    if isinstance(old.coordinates, Seam):
        return "a block of a seam is made of flat blocks that the result does not keep"
    if not method.supports(Feature.UPDATE):
        reason = method.reasons.get(Feature.UPDATE, "nothing tells which blocks change")
        return f'under method = "{method.name}" {reason}'
    if not all(len(each.samples) for each in old.grades):
        return "the result had no samples"
    is_plain = all(
        type(each.mean) is Mean and not (each.borrowed or each.inexact) for each in (*old.grades, *new.grades)
    )
    if method.makes_points and not is_plain:
        return (
            "its auxiliary points cannot be kept beside a secondary variable, or borrowed or inexact samples"
        )
    return None


def _for_every_block(model: Model, logs: SampleSet | None, job: Job, cores: Cores, journal: Journal) -> Model:
    """Return the model with any rock types conditioned on the `logs`, ready for a whole run. Collective."""
    if logs is not None:
        ranks = cores.ranks_for(fitting_seconds(job, 0), lambda _: FITTING_PROGRAM, _GEOLOGY_TASKS)
        with cores.team(ranks) as team:
            model = with_logs(model, job, logs, team, journal)
            if cores.world.size == 1:  # These ranks end here, with their shares of the maps.
                model = replace(model, categories=model.categories.with_whole_maps(team))
    inputs = Inputs(job, SilentJournal(), model.coordinates, model.domains, model.categories, None)
    return replace(model, sets=cores.world.on_leader(lambda: for_whole_run(inputs, model).sets))
