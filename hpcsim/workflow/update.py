"""Taking new samples into a result, and recomputing only the blocks that they can influence."""

import json
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path

from hpcsim.engine.driver import revised
from hpcsim.errors import InputError
from hpcsim.fitting.new_samples import with_new_samples
from hpcsim.inputs.reading import checksum
from hpcsim.io.destination import claim, expanded
from hpcsim.job.load import validate
from hpcsim.job.origin import Origin
from hpcsim.job.rules.method import check_combinations
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, Note
from hpcsim.model.model import Model
from hpcsim.model.record import RunRecord
from hpcsim.parallel.cores import using_cores
from hpcsim.parallel.layout import check_groups
from hpcsim.results.disk import check_disk, result_bytes
from hpcsim.results.file_sink import FileSink
from hpcsim.results.format import Provenance, read_notes
from hpcsim.results.stored import StoredResult
from hpcsim.timing import clock
from hpcsim.workflow.execution import arrange, budget_of, check_fit, executing
from hpcsim.workflow.outputs import check_outputs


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

    Only blocks near the new samples are drawn again. Under MPI, every rank must call this.

    Parameters
    ----------
    overrides
        Where the new table's columns or dialect differ from the job's, as in `["samples.x=East"]`.
    ranks, groups, memory, overwrite, progress
        As for `run`.
    """
    source, file, path = expanded(result), expanded(samples), expanded(output)
    with using_cores(ranks, memory) as cores, ExitStack() as cleanup:
        check_groups(cores.ranks, groups)
        journal, groups = Journal(), groups or 1
        base = cache(lambda: cleanup.enter_context(closing(StoredResult(source))))  # For rank 0.

        def begin() -> tuple[Job, Model, Model, Provenance, RunRecord]:
            provenance, old = base().provenance, base().model
            job = validate(json.loads(provenance.job_as_given), Origin(source))
            check_combinations(job, is_update=True)
            if not job.samples:
                remedy = "Add [samples] to the job and run it again."
                raise InputError("an unconditional result has no samples to add to", remedy, source)
            check_outputs(job, path, overwrite, source, file)
            base().verify()
            new = with_new_samples(old, job, file, overrides, journal)
            journal.entries[:0] = [*read_notes(base().file), Note(f"Updated with {file.name}:")]
            # Which blocks change is not known yet, so there must be room for all.
            count, _, budget = arrange(budget_of(job, new, 1, cores.memory), cores, groups)
            check_fit(job, budget, count)
            claim(path, cleanup)
            check_outputs(job, path, overwrite)  # Another run may have finished since the last check.
            check_disk(path, result_bytes(new), 0)
            number = 1 + sum(name.startswith("update_") for name in provenance.checksums)
            provenance.checksums[f"update_{number}"] = checksum(file)
            return job, old, new, provenance, RunRecord.begin(new, base().record.probes)

        with clock.phase("read"):
            job, old, new, provenance, record = cores.world.on_leader(begin)
        ranks, groups, budget = arrange(budget_of(job, new, 1, cores.memory), cores, groups)
        with executing(cores, ranks, groups, journal) as execution:
            layout, all_write = execution.layout, job.output.writers != "one"
            model, masks = revised(old, new, layout.world, journal)
            sink = FileSink(model, layout, record, provenance, journal, path, all_write, base=source)
            nodes = execution.drive(budget := replace(budget, model=model), sink, progress, masks)
            execution.write_companions(budget, path, nodes)
    return path
