"""The report of a result: its checks, its figures of risk and its page."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from hpcsim.analysis.risk.results import Risk
from hpcsim.analysis.risk.statement import Statement
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import (
    expanded,
    filling,
    remove_working_files,
    writing,
)
from hpcsim.io.tables.text import read_bytes
from hpcsim.job.schema import Job
from hpcsim.parallel.failure import failing_together
from hpcsim.parallel.memory import agree_on_budget
from hpcsim.parallel.team import Team
from hpcsim.report.folder import CHECKS, PAGE, SUMMARY, check_report_folder, remove_stale_tables, report_names
from hpcsim.report.risk.request import Cutoffs, Request, requested_job, resolve_request
from hpcsim.report.risk.selection import measure_statement
from hpcsim.report.risk.stream import measure_risk
from hpcsim.report.risk.summary import SummaryWriter, define_maps, finish_summary
from hpcsim.report.risk.tables import write_tables
from hpcsim.results.stored import StoredResult


def make_report(
    result: str | Path,
    output: str | Path,
    *,
    cutoffs: Cutoffs | None = None,
    validation: str | Path | None = None,
    schedule: str | Path | None = None,
    overrides: Iterable[str] = (),
    memory: str | int | None = None,
    overwrite: bool = False,
) -> Path:
    """Write the report of `result` into the folder `output`, and return the page's path.

    Under MPI, every rank must call this.

    Parameters
    ----------
    cutoffs
        A list for every variable, or a mapping with one for some. The default is the job's.
    validation
        A table of samples that the run did not use.
    schedule
        A file with the mining period of each block.
    overrides
        Keys of `[report]` to replace, as in `["report.density=2.7"]`.
    memory, overwrite
        As for `run`.
    """
    world, folder = Team.world(), expanded(output)
    with failing_together(world), threadpool_limits(1), ExitStack() as cleanup:
        budget = agree_on_budget(world, memory)
        leader = _Leader(folder, None if validation is None else expanded(validation), cleanup)

        def begin() -> tuple[Job, Request]:
            cleanup.callback((stored := StoredResult(expanded(result))).close)
            job = requested_job(stored, cutoffs, None if schedule is None else expanded(schedule), overrides)
            return job, leader.begin(stored, job, budget, overwrite)

        job, request = world.on_leader(begin)
        try:
            if not world.leads:
                cleanup.callback((own := StoredResult(expanded(result), has_examined=True)).close)
            (stored := leader.result if world.leads else own).verify(world)
            with writing(folder / SUMMARY):
                risk = measure_risk(request, job, stored, world, leader.writer)
                statement = measure_statement(
                    request, job, stored, world, leader.writer, risk.notes if risk else []
                )
        except BaseException:
            for name in report_names(job):
                remove_working_files(folder / name)  # This rank's abort gives rank 0 no chance to.
            raise
        world.on_leader(lambda: leader.finish(job, request, risk, statement))
    return folder / PAGE


@dataclass
class _Leader:
    """Rank 0's part: the inputs, the files and the page."""

    folder: Path
    validation: Path | None
    cleanup: ExitStack
    writer: SummaryWriter | None = None
    files: ExitStack = field(default_factory=ExitStack)

    def begin(self, result: StoredResult, job: Job, budget: int, overwrite: bool) -> Request:
        inputs = [result.path, *study_files(job), *filter(None, [self.validation])]
        check_report_folder(self.folder, job, overwrite, inputs)
        if self.validation:
            read_bytes(self.validation, 1)  # Rather than after the long pass.
        self.result = result
        request = resolve_request(result, job, budget)
        self.cleanup.enter_context(self.files)
        self.paths = self.files.enter_context(filling(self.folder, report_names(job)))
        with writing(self.folder / SUMMARY):
            settings = job.report.model_dump_json(exclude_none=True)
            attributes = {
                "report": settings,
                "input_files": json.dumps([str(each.absolute()) for each in inputs]),
                "input_checksums": json.dumps(result.provenance.checksums),
            }
            self.writer = SummaryWriter(self.paths[SUMMARY], request.grid, attributes)
            self.cleanup.callback(self.writer.discard)
            define_maps(self.writer, request)
        return request

    def finish(self, job: Job, request: Request, risk: Risk | None, statement: Statement | None) -> None:
        from hpcsim.report.checks.validation import checks_as_json, tell_verdict, validate
        from hpcsim.report.pages.statement_tables import caveats, tell_statement
        from hpcsim.report.pages.study_page import render_report

        assert self.writer is not None and risk is not None
        paths, title = self.paths, job.report.title or f"Report on {self.result.path.name}"
        with writing(self.folder):
            finish_summary(self.writer, request, risk)
        validation = validate(self.result, job, risk, request.weighing, self.validation)
        with writing(self.folder):
            write_tables(paths, risk, statement, title, caveats(self.result.model, validation))
        page = render_report(
            self.result, job, risk, validation, paths[SUMMARY], title, statement, request.weighing.variables
        )
        with writing(self.folder):
            paths[CHECKS].write_text(checks_as_json(validation.checks), "utf-8")
            paths[PAGE].write_text(page, "utf-8", "replace")  # A file's name need not be valid Unicode.
            self.files.close()
            remove_stale_tables(self.folder, job)
        tell_verdict(risk, validation.checks)
        if statement:
            tell_statement(statement, risk.tonnes_unit)
