"""The report of a result: its checks, its tables of uncertainty and its web page."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path

import netCDF4

from hpcsim.checks.findings import Validation
from hpcsim.checks.validation import HeldBack, checks_as_json, validate
from hpcsim.digest import digesting, weigh_warnings
from hpcsim.errors import InputError, option
from hpcsim.geometry.windows import Window
from hpcsim.inputs.reading import input_files, study_files
from hpcsim.io.destination import expand_home, remove_working_files, writing, writing_folder
from hpcsim.io.files import read_bytes
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job
from hpcsim.journal import Note, SilentJournal, log, log_note
from hpcsim.model.model import Model
from hpcsim.parallel.cores import Cores, using_cores
from hpcsim.parallel.memory import describe_size
from hpcsim.parallel.team import Team
from hpcsim.report import folder as files
from hpcsim.report.concerns import ResourceShares, report_notes
from hpcsim.report.summary import SummaryWriter, abandon
from hpcsim.resource.assessment import Assessment, assess, held_bytes, least_bytes
from hpcsim.resource.curves import Curves
from hpcsim.resource.inventory import USUAL_MEMORY
from hpcsim.resource.maps import Maps
from hpcsim.resource.reconciliation import Production, Reconciliation, reconcile
from hpcsim.resource.terms import Terms
from hpcsim.results.recorded import RecordedResult
from hpcsim.results.stored import StoredResult
from hpcsim.terms.assumptions import volumes_for_tonnes
from hpcsim.terms.choice import Draft, design_bytes, draft_terms, settle_terms
from hpcsim.terms.production import before_mining, read_production
from hpcsim.terms.report_keys import choose_report_keys
from hpcsim.terms.request import CutoffLists, requested_job

_PROGRAM_BYTES = 250e6  # Python, numba and the NetCDF library.
# About what the checks take for each sample, and the rest for each value.
_SAMPLE_SECONDS, _VALUE_SECONDS = 4e-5, 1e-7


@digesting(has_page=True)
def make_report(
    result: str | Path,
    output: str | Path,
    *,
    cutoffs: CutoffLists | None = None,
    validation: str | Path | None = None,
    schedule: str | Path | None = None,
    actual: "TableSource | None" = None,
    job: str | Path | None = None,
    stored_keys: bool = False,
    overrides: Iterable[str] = (),
    ranks: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
) -> Path:
    """Write the report of `result` into the folder `output`, and return the page's path.

    Under MPI, every rank must call this. For the figures alone, with no file, see `open_result`.

    Parameters
    ----------
    cutoffs
        A list for every variable, or a mapping with one for some. The default is the job's.
    validation
        A table of samples that the run did not use.
    schedule
        A file with the mining period of each block.
    actual
        A table or a DataFrame of the mill's feed, with `period`, `tonnes` and any grades, to set beside the
        schedule's ore.
    job
        A job file to take `[report]` from. The default is the file that the result was run from, as it is
        now, unless it is gone or has changed in what makes the blocks. Then the stored keys are taken.
    stored_keys
        Take `[report]` as it was when the result was run.
    overrides
        Keys of `[report]` to replace, as in `["report.density=2.7"]`.
    ranks, memory, overwrite
        As for `run`.
    """
    folder, path = expand_home(output), expand_home(result)
    with using_cores(ranks, memory) as cores, ExitStack() as cleanup:
        leader = _Leader(folder, None if validation is None else expand_home(validation), actual, cleanup)

        def begin() -> tuple[Draft, int]:
            stored = cleanup.enter_context(closing(StoredResult(path)))
            chosen = choose_report_keys(stored, job, stored_keys)
            for note in chosen.notes:
                log_note(note)
            leader.key_notes, plan = chosen.notes, None if schedule is None else expand_home(schedule)
            asked = requested_job(stored, cutoffs, plan, overrides, chosen=chosen)
            return leader.begin(stored, asked, cores, overwrite)

        draft, ranks = cores.world.on_leader(begin)
        world = cleanup.enter_context(cores.team(ranks))
        budget, names = cores.share(ranks), report_names(draft.job, actual is not None)
        stored = leader.result if world.leads else cleanup.enter_context(closing(StoredResult(path, True)))
        world.on_leader(lambda: working_memory(stored, draft.terms, budget))  # Before the long reading.
        stored.verify(world)
        terms, working = settled_within(stored, draft, world, budget)
        reconciliation = None
        if actual is not None:
            production = world.on_leader(lambda: leader.production)
            reconciliation = reconciled(stored, draft.job, terms, production, world, budget)
        world.on_leader(lambda: leader.open_files(terms))  # A rank forked later would hold their locks.
        try:
            with writing(folder / files.SUMMARY):
                assessment = assess(stored, terms, leader.write_maps, world, working)
            curves, held = world.on_leader(lambda: leader.to_check(assessment))
            checked = validate(stored, terms, curves, held, world)
        except BaseException:
            for name in names:
                remove_working_files(folder / name)  # This rank's abort gives rank 0 no chance to.
            raise
        world.on_leader(lambda: leader.finish(assessment, checked, reconciliation))
    return folder / files.PAGE


def report_names(job: Job, has_actual: bool = False) -> list[str]:
    """Return the names of the files that a job's report has."""
    report = job.report
    optional = {
        files.SCHEDULE: report.schedule,
        files.STATEMENT: report.has_statement,
        files.IN_SITU: report.has_mining_units or report.stopes,
        files.GRADE_CONTROL: report.grade_control,
        files.WORKBOOK: report.has_statement,
        files.NEAREST: report.has_statement and job.samples,
        files.INTERCEPTS: report.has_statement and job.samples and job.dimension == 3,
        files.EVIDENCE: report.classification,
        files.ORE_SCHEDULE: report.schedule and report.has_statement,
        files.CASH_FLOW: report.schedule and report.value,
        files.RECONCILIATION: has_actual,
    }
    designs = [file for name in report.designs for file in files.DESIGN_FILES[name]]
    return [
        files.SUMMARY,
        files.GRADE_TONNAGE,
        *filter(optional.get, optional),
        *designs,
        files.CHECKS,
        files.PAGE,
    ]


def settled_within(result: RecordedResult, draft: Draft, team: Team, budget: int) -> tuple[Terms, float]:
    """Return a draft's finished terms, and the bytes of a rank's `budget` left for blocks. Collective."""
    working = team.on_leader(lambda: working_memory(result, draft.terms, budget))
    room = budget - _PROGRAM_BYTES - held_bytes(result, draft.terms)
    terms = settle_terms(result, draft, team, room, working)
    return terms, team.on_leader(lambda: working_memory(result, terms, budget))


def reconciled(
    result: RecordedResult, job: Job, terms: Terms, production: Production, team: Team, budget: int
) -> Reconciliation:
    """Return `production` beside the ore that was predicted for it, before any depletion. Collective."""
    if terms.is_depleted:
        draft = team.on_leader(lambda: draft_terms(result, before_mining(job), journal=SilentJournal()))
        terms = settled_within(result, draft, team, budget)[0]
    working = team.on_leader(lambda: working_memory(result, terms, budget))
    found = reconcile(result, terms, production, team, working)
    for note in found.notes if team.leads else ():
        if note not in production.notes:  # Those were logged as they arose.
            log_note(note)
    return found


def usual_need(result: RecordedResult, draft: Draft) -> float:
    """Return the bytes with which a rank counts a report at its full speed."""
    blocks = max(least_bytes(result, draft.terms), USUAL_MEMORY)
    return _PROGRAM_BYTES + held_bytes(result, draft.terms) + blocks + design_bytes(draft.job, result.model)


def counting_seconds(model: Model) -> float:
    """Return about how long one rank takes to count all the values of a result."""
    return _VALUE_SECONDS * model.domains.active.count * model.ensemble.realizations * len(model.outputs)


def working_memory(result: RecordedResult, terms: Terms, budget: int) -> float:
    """Return the bytes that a rank may spend on blocks, or refuse a `budget` that leaves too few."""
    fixed = _PROGRAM_BYTES + held_bytes(result, terms)
    if (least := fixed + least_bytes(result, terms)) > budget:
        cause = f"the report needs {describe_size(least + 1e6)} per rank, and has {describe_size(budget)}"
        raise InputError(
            cause, f"Raise {option('memory')}, or start fewer ranks on each machine.", result.path
        )
    return min(budget - fixed, USUAL_MEMORY)


@dataclass
class _Leader:
    """The work of a report that rank 0 does alone: reading the inputs, and writing the files and the page."""

    folder: Path
    validation: Path | None
    actual: "TableSource | None"
    cleanup: ExitStack
    outputs: ExitStack = field(default_factory=ExitStack)
    key_notes: Sequence[Note] = ()  # These say which [report] is used.

    def begin(self, result: StoredResult, job: Job, cores: Cores, overwrite: bool) -> tuple[Draft, int]:
        """Check the output folder and read the inputs. Return the draft terms, and the ranks to start."""
        self.result, self.job = result, job
        self.inputs = inputs = [result.path, *study_files(job), *filter(None, [self.validation])]
        if isinstance(self.actual, str | os.PathLike):
            inputs.append(expand_home(self.actual))
        self.names = report_names(job, self.actual is not None)
        files.check_report_folder(self.folder, self.names, overwrite, inputs)
        if self.validation:
            read_bytes(self.validation, 1)  # Rather than after the long pass.
        need, model = usual_need(result, draft := draft_terms(result, job)), result.model
        if self.actual is not None:
            self.production = read_production(self.actual, draft.terms)
        samples = sum(each.samples.values.size for each in model.grades)
        return draft, cores.ranks_for(_SAMPLE_SECONDS * samples + counting_seconds(model), lambda _: need)

    def open_files(self, terms: Terms) -> None:
        """Begin the report's files under working names, and lay out summary.nc."""
        result, job, inputs = self.result, self.job, self.inputs
        self.cleanup.enter_context(self.outputs)
        self.paths = self.outputs.enter_context(writing_folder(self.folder, self.names))
        attributes = {
            "report": job.report.model_dump_json(exclude_none=True),
            "input_files": json.dumps([str(each.absolute()) for each in inputs]),
            "input_checksums": json.dumps(result.provenance.checksums),
        }
        with writing(self.folder / files.SUMMARY):
            self.summary = netCDF4.Dataset(self.paths[files.SUMMARY].absolute(), "w")
            self.cleanup.callback(abandon, self.summary)
            self.writer = SummaryWriter(self.summary, result, terms, attributes)

    def write_maps(self, window: Window, maps: Maps) -> None:
        self.writer.write(window, maps)

    def to_check(self, assessment: Assessment | None) -> tuple[Mapping[str, Curves], HeldBack | None]:
        """Return what the checks need besides the result: its curves, and any samples that were held back."""
        assert assessment is not None
        if not self.validation:
            return assessment.in_situ_curves, None
        from hpcsim.terms.held_back import read_held_back

        return assessment.in_situ_curves, read_held_back(self.result.model, self.job, self.validation)

    def finish(
        self, assessment: Assessment | None, validation: Validation, reconciliation: Reconciliation | None
    ) -> None:
        """Write the tables, the checks and the page, give all files their names, and print the statement."""
        from hpcsim.report.pages import study_page
        from hpcsim.report.pages.scales import Scales
        from hpcsim.report.tables import write_tables
        from hpcsim.report.terminal import print_reconciliation, print_statement, print_verdict

        assert assessment is not None
        assessment = replace(assessment, reconciliation=reconciliation)
        paths, result, job, scales = self.paths, self.result, self.job, Scales.of(assessment)
        with writing(self.folder):
            self.writer.finish(assessment)
            self.summary.close()
        notes = [*self.key_notes, *report_notes(result.notes, assessment, validation)]
        with writing(self.folder):
            write_tables(paths, assessment, scales, notes)
        inputs = [*dict.fromkeys(each.name for each in (*input_files(job).values(), *job.report.files))]
        no_tonnes = volumes_for_tonnes(assessment.terms)
        preface = [*(note.full for note in self.key_notes), *filter(None, [no_tonnes])]
        page = study_page.render_report(
            result, assessment, scales, validation, paths[files.SUMMARY], inputs, preface, notes
        )
        with writing(self.folder):
            paths[files.CHECKS].write_text(checks_as_json(validation.checks), "utf-8")
            paths[files.PAGE].write_text(page, "utf-8", "replace")  # A file's name need not be valid Unicode.
            self.outputs.close()
            files.remove_stale_tables(self.folder, self.names)
        weigh_warnings(ResourceShares.of(result.model, assessment.terms))
        for note in notes:
            if note.is_warning:
                log_note(note)
        print_verdict(assessment, validation.checks)
        print_statement(assessment, scales)
        if no_tonnes:
            log.info("\n%s", no_tonnes)
        if reconciliation:
            print_reconciliation(reconciliation)
