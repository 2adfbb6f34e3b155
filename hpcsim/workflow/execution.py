"""What `run`, `simulate`, `update` and `check` share: the ranks, their budget, and the drive."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path
from typing import Any

from hpcsim.digest import show_warnings
from hpcsim.engine.budget import Budget
from hpcsim.engine.driver import drive
from hpcsim.engine.progress import Progress
from hpcsim.errors import option
from hpcsim.geometry.fields import BlockField
from hpcsim.inputs.reading import checksum, input_files
from hpcsim.io.destination import writing
from hpcsim.io.tables.reader import TableSource, source_name
from hpcsim.job.load import JobSource, as_job
from hpcsim.job.resolved import resolved
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.cores import Cores
from hpcsim.parallel.layout import RankLayout
from hpcsim.parallel.memory import describe_size, return_freed_memory
from hpcsim.results.companions import preview_path, write_log
from hpcsim.results.format import Provenance
from hpcsim.results.sinks import Sink
from hpcsim.terms.files import report_checksums
from hpcsim.terms.job_record import JobRecord
from hpcsim.timing import TRAFFIC, clock

_MOST_PARTS = 4096


@dataclass
class Execution:
    """The ranks of a run, with its journal and what must be cleaned up when it ends."""

    layout: RankLayout
    cleanup: ExitStack
    journal: Journal

    def drive(
        self, budget: Budget, sink: Sink, progress: bool, masks: Mapping[GradeModel, BlockField] | None = None
    ) -> tuple[int, int]:
        """Draw all the realizations into the `sink`, and return this rank's nodes and all ranks'.

        All ranks call this. If the drawing fails, the sink's output is discarded.
        """
        world = self.layout.world
        show_warnings()  # While there is time to stop the run.
        return_freed_memory()
        try:
            with Progress(progress and world.leads) as bar:
                nodes = drive(budget, sink, self.journal, bar, masks or {})
        except BaseException:
            sink.discard()
            raise
        # What the kernels had to work around. The counts depend on the layout, so the result lacks them.
        for event, count in sorted(sum(world.gather(clock.counts), Counter[str]()).items()):
            if event not in TRAFFIC:
                self.journal.note(f"{event}: {count:,}")
        return nodes

    def write_companions(
        self,
        budget: Budget,
        result: Path,
        nodes: tuple[int, int],
        source: JobRecord | None,
        provenance: Provenance,
    ) -> None:
        """Write the preview and the timing log, which records the `source` of the job. Collective."""

        def preview() -> None:
            from hpcsim.report.pages.preview import write_preview

            with writing(preview_path(result)):
                write_preview(result, preview_path(result))

        if budget.has_preview:
            self.layout.world.on_leader(preview)
        job = source.log_entry(result, provenance) if source else None
        write_log(result, self.layout, *nodes, budget.model.ensemble.realizations, job)


@contextmanager
def executing(cores: Cores, ranks: int, groups: int, journal: Journal) -> Iterator[Execution]:
    """Start a given number of ranks and groups for a `with` block, and yield their `Execution`."""
    with cores.team(ranks) as world, ExitStack() as cleanup:
        layout = RankLayout.arrange(world, groups)
        cleanup.callback(layout.parts.close)
        yield Execution(layout, cleanup, journal)


def arrange(whole: Budget, cores: Cores, groups: int | None) -> tuple[int, int, Budget]:
    """Return the numbers of ranks and groups for a run, and each rank's budget.

    `whole` is the budget of one rank that did all the work.
    """
    model, step = whole.model, groups or 1

    def shared(ranks: int) -> tuple[int, int, Budget]:
        own = groups or model.method.usual_groups(ranks)
        if ranks == 1 and own == 1:
            return 1, 1, whole
        # Of the ranks that share a budget, only rank 0 holds what is reserved.
        spare = whole.reserved - cores.share(ranks, whole.reserved)
        return ranks, own, replace(whole, parts=max(ranks // own, 1), memory=cores.share(ranks) + spare)

    def need(ranks: int) -> float:
        return (budget := shared(ranks)[2]).least_bytes() - (budget.memory - cores.share(ranks))

    most = model.domains.active.count if model.method.supports(Feature.PARTS) else model.ensemble.realizations
    chosen = cores.ranks or cores.ranks_for(whole.shared_seconds(), need, most, step)
    return shared(chosen)


def job_with(job: JobSource, samples: "TableSource | None") -> Job:
    """Return the validated job, in which any `samples` take the place of `samples.file`."""
    return as_job(job, None if samples is None else source_name(samples, "samples"))


def budget_of(job: Job, model: Model, parts: int, memory: int, fitting: float = 0) -> Budget:
    """Return the memory budget of one rank, where `parts` is the number of ranks that share the grid."""
    return Budget(
        model, parts, memory, job.simulation.checkpoint_minutes, job.output.preview, fitting=fitting
    )


def provenance_of(job: Job, model: Model, samples: "TableSource | None" = None) -> Provenance:
    """Return what a result stores of its origin: the job, and the checksums of its input files."""
    files: dict[str, TableSource] = {**input_files(job), **({} if samples is None else {"samples": samples})}
    checksums = {name: checksum(each) for name, each in files.items()} | report_checksums(job)
    tables = resolved(job.with_nodes(model.grid.discretization) if job.support == "blocks" else job)
    return Provenance(tables, job.model_dump_json(exclude_unset=True), checksums)


def keeps_batches(job: Job, budget: Budget) -> bool:
    """Return whether a run writes a checkpoint, since it is long or the job asks for one."""
    return "checkpoint_minutes" in job.simulation.model_fields_set or budget.drawing_seconds() > 3


def check_memory(job: Job, budget: Budget, ranks: int) -> None:
    """Refuse a run whose smallest batches do not fit in memory, and say what would make them fit."""

    def fits(**changes: Any) -> bool:
        return replace(budget, **changes).least_bytes() <= budget.memory

    if budget.least_bytes() <= budget.memory:
        return
    model = budget.model
    need = ceil(budget.least_bytes() / 1e6) * 1e6  # Rounded up, so that it will do as a budget.
    cause = (
        f"a rank needs about {describe_size(need)}, and the memory budget is {describe_size(budget.memory)}"
    )
    counts = (budget.parts * 2**n for n in range(1, (_MOST_PARTS // budget.parts).bit_length()))
    enough = next((count for count in counts if fits(parts=count)), None)
    remedy = (
        f"Raise {option('memory')}, or split the grid over {enough:,} ranks a group."
        if enough
        else f"Raise {option('memory')}."
    )
    if model.method.supports(Feature.PARTS):
        raise job.refuse(("grid",), cause, remedy)
    has_table = any(s.table for grades in model.grades for c in grades.covariances for s in c.structures)
    needed = {Feature.PARTS, Feature.TABLE} if has_table else {Feature.PARTS}
    others = [kind() for kind in METHODS.values() if needed <= kind.features]
    names = [f'"{each.name}"' for each in others if fits(model=replace(model, method=each), parts=ranks)]
    remedy = f"These methods fit: {', '.join(names)}." if names else f"No other method fits. {remedy}"
    raise job.refuse(
        ("simulation", "method"), f"with the {model.method.name} method's padded grid, {cause}", remedy
    )
