"""The order of a spacing study's steps."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hpcsim.digest import digesting
from hpcsim.engine.progress import Progress
from hpcsim.errors import rounded
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, expand_home, writing_folder
from hpcsim.io.spreadsheet import write_csv
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.load import JobSource
from hpcsim.journal import Journal
from hpcsim.parallel.cores import Cores, using_cores
from hpcsim.parallel.memory import return_freed_memory
from hpcsim.parallel.team import Team
from hpcsim.tools.spacing.figures import (
    SpacingRow,
    classification,
    doubts,
    mesh_rows,
    missing_limits,
    volumes_key,
)
from hpcsim.tools.spacing.preparation import PreparedStudy, prepare
from hpcsim.tools.spacing.request import SpacingRequest
from hpcsim.workflow.execution import job_with
from hpcsim.workflow.fits import fit_job

if TYPE_CHECKING:
    import pandas

PAGE, TABLE = "index.html", "spacing.csv"
_VALUE_SECONDS = 2e-8  # About what a block takes in one realization of one truth.
_CONDITIONING_SECONDS = 1.0  # About the least that one truth takes where rock types are simulated.
_AMPLE_BYTES = 1e9  # A further rank is started only if each has this much for its blocks.


@digesting(has_page=True)
def spacing(
    job: JobSource,
    spacings: Sequence[float],
    volumes: Sequence[Sequence[float]],
    output: str | Path | None = None,
    *,
    samples: "TableSource | None" = None,
    truths: int | None = None,
    length: float | None = None,
    azimuth: float | None = None,
    dip: float | None = None,
    ranks: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> "pandas.DataFrame":
    """Find how well the ore of production volumes would be known on each of several drill meshes.

    Bad input raises `InputError`. Notes and warnings go to the logger "hpcsim".
    Under MPI, every rank must call this, and each gets the table.

    Parameters
    ----------
    job, samples
        As for `simulate`. Each truth is simulated `simulation.realizations` times on each mesh.
    spacings
        The drill spacings to try, in the grid's unit and as `[report.classification]` measures them.
    volumes
        The lengths of each size of production volume, in multiples of `grid.spacing`. The smallest stands
        for a quarter and Measured, and the next for a year and Indicated.
    output
        A folder for index.html and spacing.csv. Without it no file is written.
    truths
        How many realizations are drilled. The default is 10, or 4 where rock types are simulated.
    length
        The length of the trial composites, in 3-D. The default is that of the samples.
    azimuth, dip
        The direction of the trial holes in degrees, in 3-D. A dip of either sign points down. The default
        is the direction of most of the real holes.
    ranks, memory, progress
        As for `run`.
    overwrite
        Replace the files in `output` if they exist.

    Returns
    -------
    pandas.DataFrame
        The table of spacing.csv, with a row per spacing, volume and variable. `attrs["classification"]` has
        for each variable the key to paste into `[report.classification]`, or None if no mesh is tight enough.
        `attrs["primary"]` names the variable whose cutoff chooses the ore, and whose key the report tests.
        `attrs["volumes"]` is the key that gives the report the same tonnes of ore in a period, and
        `attrs["missing_limits"]` says why the primary variable has no limit for a class.

    Examples
    --------
    >>> table = hpcsim.spacing(job, [25, 50, 100], [[100, 100, 20], [200, 200, 20]], samples=samples)
    >>> table.pivot(index="spacing", columns=["variable", "volume"], values="metal_within_15")
    """
    import pandas

    job, folder = job_with(job, samples), None if output is None else expand_home(output)

    def conclude() -> None:
        for doubt in doubts(rows):
            journal.add(doubt)
        if folder:
            from hpcsim.tools.spacing.page import spacing_page

            title = f"Drill spacing for {job.origin.path.name}" if job.origin.path else "Drill spacing"
            page = spacing_page(title, study, rows, journal)
            with writing_folder(folder, (PAGE, TABLE)) as paths:
                paths[PAGE].write_text(page, "utf-8", "replace")
                write_csv(paths[TABLE], SpacingRow._fields, rows)

    with using_cores(ranks, memory) as cores:
        world, journal = cores.world, Journal()
        request = SpacingRequest.of(
            job, spacings, volumes, truths=truths, length=length, azimuth=azimuth, dip=dip
        )
        if folder:
            world.on_leader(lambda: check_folder(folder, (PAGE, TABLE), overwrite, study_files(job)))
        model = fit_job(job, samples, journal, cores, keeps=False).model
        study = world.on_leader(lambda: prepare(request, model, cores.memory, journal))
        return_freed_memory()
        held, count = cores.memory - study.room, _ranks(study, cores)
        with cores.team(count) as team, Progress(progress and team.leads) as bar:
            rows = list(_rows(study, team, cores.share(count) - held, bar))
        world.on_leader(conclude)
    table, terms = pandas.DataFrame(rows), study.trials.test.terms
    table.attrs["primary"] = terms.primary
    table.attrs["classification"] = {name: classification(rows, name) for name in terms.variables}
    table.attrs["volumes"] = volumes_key(rows, terms.primary)
    table.attrs["missing_limits"] = missing_limits(rows, terms.primary)
    return table


def _ranks(study: PreparedStudy, cores: Cores) -> int:
    """Return how many ranks (processes) are worth starting for the study.

    They share out the tiles. Where rock types are simulated, they share out the truths instead, which are the
    realizations that stand in for the real deposit.
    """
    model, truths = study.trials.model, study.trials.truths
    active, held = model.domains.active, cores.memory - study.room
    values = active.count * len(model.units) * model.ensemble.realizations
    seconds, tasks = _VALUE_SECONDS * values, len(active.tile_counts.nonzero()[0])
    if model.categories.is_drawn:
        seconds, tasks = seconds + _CONDITIONING_SECONDS, truths
    return cores.ranks_for(seconds * truths * len(study.meshes), lambda _: held + _AMPLE_BYTES, tasks)


def _rows(study: PreparedStudy, team: Team, room: float, bar: Progress) -> Iterator[SpacingRow]:
    """Yield the rows of each mesh in turn, on every rank."""
    bar.start(len(study.meshes))
    for each, mesh in study.meshes.items():
        with bar.step(f"A spacing of {rounded(each)}", 1):
            findings = study.trials.findings(each, mesh, team, room)
        yield from team.on_leader(partial(mesh_rows, study.trials, each, mesh.distance, findings))
    bar.finish()
