"""The function `validate`, with the order of its steps."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import pandas

from hpcsim.digest import digesting
from hpcsim.engine.budget import FITTING_PROGRAM
from hpcsim.engine.progress import Progress
from hpcsim.errors import InputError, command, expect, option
from hpcsim.fitting.kept import KeptFit
from hpcsim.fitting.model import reader_of
from hpcsim.inputs.reading import Inputs, study_files
from hpcsim.io.destination import check_folder, expand_home, writing_folder
from hpcsim.io.spreadsheet import write_csv
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.load import JobSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.parallel.cores import using_cores
from hpcsim.parallel.memory import describe_size, return_freed_memory
from hpcsim.parallel.team import Team
from hpcsim.terms.request import CutoffLists, with_cutoffs
from hpcsim.tools.validate.cases import FoldOutcome, drawing_bytes, predict_fold
from hpcsim.tools.validate.core import TrueSamples
from hpcsim.tools.validate.folds import USUAL_FOLDS, Fold, campaign_folds, random_folds
from hpcsim.tools.validate.scores import broken_down, pooled
from hpcsim.tools.validate.verdict import judge
from hpcsim.workflow.execution import job_with
from hpcsim.workflow.fits import check_reading, fitting_seconds

PAGE, TABLE, BREAKDOWN, HOLES = FILES = "index.html", "validation.csv", "breakdown.csv", "holes.csv"
_HOLE_COLUMNS = ["hole", "fold", "variable", "quantity", "cutoff", "distance"]
_HOLE_COLUMNS += ["actual", "predicted", "p10", "p90", "held", "nearest"]


@digesting(has_page=True)
def validate(
    job: JobSource,
    output: str | Path | None = None,
    *,
    samples: "TableSource | None" = None,
    folds: int | None = None,
    by: str | None = None,
    cutoffs: CutoffLists | None = None,
    ranks: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> pandas.DataFrame:
    """Leave out holes, fit everything again without them, and set their predictions against the truth.

    Bad input raises `InputError`. Notes and warnings go to the logger "hpcsim".
    Under MPI, every rank must call this, and each gets the table.

    Parameters
    ----------
    job, samples
        As for `simulate`. The job must name the column of the holes, in `samples.hole`.
    output
        A folder for index.html, validation.csv, breakdown.csv and holes.csv. Without it no file is written.
    folds
        One in this many of the holes is left out at a time. The default is 5.
    by
        A column of the samples that names drilling campaigns. Each is then predicted from the earlier ones.
    cutoffs
        Those of thickness and accumulation, as for `make_report`. The default is `report.cutoffs`. If
        the primary variable has none, each variable without one gets a round number near its median.
    ranks, memory, progress
        As for `run`.
    overwrite
        Replace the files in `output` if they exist.

    Returns
    -------
    pandas.DataFrame
        The table of validation.csv, with a row per variable and quantity. `attrs["believed"]` says whether
        the ranges can be believed, or is None if that cannot be told. `attrs["verdict"]` says so in words,
        `attrs["findings"]` lists the faults, and `attrs["breakdown"]` has the rows of breakdown.csv.

    Examples
    --------
    >>> table = hpcsim.validate(job, samples=samples, cutoffs=[0.5])
    >>> print(table.attrs["verdict"], table[["quantity", "bias", "coverage"]])
    """
    job, folder = job_with(job, samples), None if output is None else expand_home(output)
    _check_request(job, folds, by)
    if cutoffs is not None:
        job = with_cutoffs(job, job.model_dump(mode="json", exclude_unset=True), cutoffs)

    def begin() -> tuple[Inputs, TrueSamples, list[Fold]]:
        core = TrueSamples.read(inputs := read())
        _note_untested_features(job, journal)
        count = int(folds or USUAL_FOLDS)
        parts = random_folds(inputs, core, count) if by is None else campaign_folds(inputs, core, by)
        if (need := FITTING_PROGRAM + drawing_bytes(inputs, core, parts)) > cores.memory:
            cause = f"a fold needs about {describe_size(need)}"
            cause += f", and the memory budget is {describe_size(cores.memory)}"
            raise job.refuse(
                ("simulation", "realizations"), cause, f"Ask for fewer, or raise {option('memory')}."
            )
        return inputs, core, parts

    def conclude() -> pandas.DataFrame:
        cases = _joined(parts, outcomes, journal)
        table, breakdown = pooled(cases), broken_down(cases, by is not None)
        verdict = judge(table, job.simulation.realizations)
        if folder:
            from hpcsim.tools.validate.page import validation_page

            page = validation_page(inputs, core, cases, table, breakdown, verdict, journal)
            holes = cases[(cases.domain == "") & (cases.quantity != "sample")][_HOLE_COLUMNS]
            holes = holes.assign(cutoff=holes.cutoff.mask(holes.quantity == "hole_mean"))
            with writing_folder(folder, FILES) as paths:
                paths[PAGE].write_text(page, "utf-8", "replace")
                for name, own in ((TABLE, table), (BREAKDOWN, breakdown), (HOLES, holes)):
                    write_csv(paths[name], [*own.columns], own.itertuples(index=False))
        table.attrs = {
            "believed": verdict.is_believed,
            "verdict": verdict.text,
            "findings": verdict.findings,
            "breakdown": breakdown.to_dict("records"),
        }
        return table

    with using_cores(ranks, memory) as cores:
        world, journal = cores.world, Journal()
        if folder:
            world.on_leader(lambda: check_folder(folder, FILES, overwrite, study_files(job)))
        peak, kept = world.on_leader(
            lambda: (check_reading(job, samples, cores.memory), KeptFit.of(job, samples))
        )
        read = reader_of(job, journal, world, samples)
        inputs, core, parts = world.on_leader(begin)
        need = max(peak, FITTING_PROGRAM + drawing_bytes(inputs, core, parts))
        count = cores.ranks_for(len(parts) * fitting_seconds(job, peak), lambda _: need, 4 * len(parts))
        with cores.team(count) as team, Progress(progress and team.leads) as bar:
            outcomes = _predict(inputs, core, parts, kept, team, cores.memory - FITTING_PROGRAM, bar)
        return world.on_leader(conclude)


def _check_request(job: Job, folds: int | None, by: str | None) -> None:
    expect(Integral | None, "Give a whole number.", folds=folds)
    expect(str | None, "Give a column's name.", by=by)
    if not job.samples:
        raise job.refuse(("samples",), "the job has no samples to leave out", "Add [samples].")
    if job.samples.hole is None:
        remedy = 'Name their column, as in samples.hole = "hole". A lone sample can be a hole of its own.'
        raise job.refuse(("samples",), "whole holes are left out, and the job names none", remedy)
    if job.multivariate and job.multivariate.fractions:
        cause = "validate cannot test size fractions, since it weighs a hole's samples by length alone"
        remedy = "Validate a job that has the head grades as its variables."
        raise job.refuse(("multivariate", "fractions"), cause, remedy)
    if not job.variables:
        remedy = f"Add one to [variables]. {command('report')} scores the rock types at left-out holes."
        raise job.refuse(("variables",), "the job has no grade to predict", remedy)
    if folds is not None and by is not None:
        cause = f"with {option('by')}, the campaigns are the folds"
        raise InputError(cause, "Give only one of them.", place=option("folds"))
    if folds is not None and folds < 2:
        raise InputError(
            f"this is {folds}", "Give 2 or more, so that some holes stay.", place=option("folds")
        )


def _note_untested_features(job: Job, journal: Journal) -> None:
    """Note or warn of the features of this job that the validation does not test."""
    if job.geology and job.geology.filter:
        journal.note("The majority filter needs a grid, so the rock types are tested without it.")
    if job.method.caveats:
        journal.warn(
            f"The holes are drawn from the model itself, so the faults of {job.method.title} do not show.",
            affects=(),
            remedy="To run the model that is tested here, remove simulation.method.",
            answer="simulation.method",
        )
    if (job.has_named_domains and not job.geology) or job.stratigraphy:
        journal.note("The domains and any seam are taken as known, so their own uncertainty is not tested.")
    if job.geology and job.geology.interpretation:
        journal.warn(
            "The wireframes stay as they are. If they were drawn to these holes, they flatter this test.",
            affects=(),
            remedy="For a fair test, validate the job without geology.interpretation.",
            answer="geology.interpretation",
        )


def _predict(
    inputs: Inputs,
    core: TrueSamples,
    folds: Sequence[Fold],
    kept: KeptFit | None,
    world: Team,
    room: float,
    bar: Progress,
) -> dict[int, FoldOutcome]:
    """Return each fold's outcome on rank 0. All ranks must call this, and teams of them share the folds."""
    teams = min(world.size, len(folds))
    team, own = world.split(world.rank % teams), dict[int, FoldOutcome]()
    bar.start(len(numbers := range(world.rank % teams, len(folds), teams)))
    for number in numbers:
        with bar.step(f"Fitting without {folds[number].name}", 1):
            if outcome := predict_fold(inputs, core, folds[number], team, room, kept):
                own[number] = outcome
        return_freed_memory()
    team.close()
    bar.finish()
    return {number: outcome for some in world.gather(own) for number, outcome in some.items()}


def _joined(folds: Sequence[Fold], outcomes: dict[int, FoldOutcome], journal: Journal) -> pandas.DataFrame:
    """Return the cases of all folds. One that cannot be fitted is left out with a warning, unless all are."""
    found, refusals = {}, {}
    for number, fold in enumerate(folds):
        if isinstance(cases := outcomes[number].cases, InputError):
            refusals[fold.name] = cases
        else:
            found[number] = cases
    if not found:
        name, error = [*refusals.items()][-1]
        raise InputError(f"without the holes of {name}, {error.cause}", error.remedy, error.file, error.place)
    journal.is_quiet = True  # The fits are much alike, so the last stands for all, and only warns aloud.
    for note in outcomes[last := max(found)].notes:
        if note not in journal.entries:
            journal.add(note.about(f"Without {folds[last].name}"))
    for name, error in refusals.items():
        journal.warn(
            f"The holes of {name} are not tested. Without them, {error.cause}.",
            subject=name,
            affects=(),
            remedy=error.remedy,
            topic="Some holes are not tested, since the fit fails without them",
        )
    return pandas.concat(found.values(), ignore_index=True)
