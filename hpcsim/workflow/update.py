"""Taking new samples into a result, and recomputing only the blocks that they can influence."""

import json
from collections.abc import Iterable
from contextlib import closing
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
from hpcsim.journal import Note
from hpcsim.model.model import Model
from hpcsim.model.record import RunRecord
from hpcsim.results.disk import check_disk, result_bytes
from hpcsim.results.file_sink import FileSink
from hpcsim.results.format import Provenance, read_notes
from hpcsim.results.stored import StoredResult
from hpcsim.timing import clock
from hpcsim.workflow.execution import budget_of, check_fit, executing
from hpcsim.workflow.outputs import check_outputs


def update(
    result: str | Path,
    samples: str | Path,
    output: str | Path,
    *,
    overrides: Iterable[str] = (),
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
    groups, memory, overwrite, progress
        As for `run`.
    """
    source, file, path = expanded(result), expanded(samples), expanded(output)
    with executing(None, groups, memory) as execution:
        layout, journal, world = execution.layout, execution.journal, execution.layout.world
        base = cache(lambda: execution.cleanup.enter_context(closing(StoredResult(source))))  # For rank 0.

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
            check_fit(job, budget_of(job, new, layout.parts.size, execution.memory), world.size)
            claim(path, execution.cleanup)
            check_outputs(job, path, overwrite)  # Another run may have finished since the last check.
            check_disk(path, result_bytes(new), 0)
            number = 1 + sum(name.startswith("update_") for name in provenance.checksums)
            provenance.checksums[f"update_{number}"] = checksum(file)
            return job, old, new, provenance, RunRecord.begin(new, base().record.probes)

        with clock.phase("read"):
            job, old, new, provenance, record = world.on_leader(begin)
        model, masks = revised(old, new, world, journal)
        budget = budget_of(job, model, layout.parts.size, execution.memory)
        sink = FileSink(
            model, layout, record, provenance, journal, path, job.output.writers != "one", base=source
        )
        execution.write_companions(budget, path, execution.drive(budget, sink, progress, masks))
    return path
