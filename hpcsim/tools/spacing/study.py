"""The order of a spacing study's steps."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.engine.progress import Progress
from hpcsim.errors import rounded
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, expanded, filling
from hpcsim.io.spreadsheet import write_csv
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.load import JobSource
from hpcsim.journal import Journal
from hpcsim.parallel.cores import using_cores
from hpcsim.parallel.memory import return_freed_memory
from hpcsim.parallel.team import Team
from hpcsim.tools.spacing.figures import Row, classification, doubts, uncertainty
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.tools.spacing.request import Request
from hpcsim.tools.spacing.trials import Trials
from hpcsim.workflow.execution import job_with
from hpcsim.workflow.fits import fit_job

if TYPE_CHECKING:
    import pandas

PAGE, TABLE = "index.html", "spacing.csv"
_VALUE_SECONDS = 2e-8  # About what a block takes in one realization of one truth.
_AMPLE_BYTES = 1e9  # A further rank is started only if each has this much for its blocks.


def spacing(
    job: JobSource,
    spacings: Sequence[float],
    volumes: Sequence[Sequence[float]],
    output: str | Path | None = None,
    *,
    samples: "TableSource | None" = None,
    truths: int = 10,
    length: float | None = None,
    ranks: int | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> "pandas.DataFrame":
    """Find how well production volumes would be known on each of several drill meshes.

    Bad input raises `InputError`. Notes and warnings go to the logger "hpcsim".
    Under MPI, every rank must call this, and each gets the table.

    Parameters
    ----------
    job, samples
        As for `simulate`. Each truth is simulated `simulation.realizations` times on each mesh.
    spacings
        The square meshes of vertical holes to try, in the grid's unit.
    volumes
        The lengths of each size of production volume, in multiples of `grid.spacing`. The smallest stands
        for a quarter and Measured, and the next for a year and Indicated.
    output
        A folder for index.html and spacing.csv. Without it no file is written.
    truths
        How many of the job's realizations are drilled.
    length
        The length of the trial composites, in 3-D. The default is that of the samples.
    ranks, memory, progress
        As for `run`.
    overwrite
        Replace the files in `output` if they exist.

    Returns
    -------
    pandas.DataFrame
        The table of spacing.csv, with a row per spacing, volume and variable. `attrs["classification"]` has
        for each variable the key to paste into `[report.classification]`, or None if no mesh is tight enough.

    Examples
    --------
    >>> table = hpcsim.spacing(job, [25, 50, 100], [[100, 100, 20], [200, 200, 20]], samples=samples)
    >>> table.pivot(index="spacing", columns=["variable", "volume"], values="within_15")
    """
    import pandas

    job, folder = job_with(job, samples), None if output is None else expanded(output)

    def conclude() -> None:
        for doubt in doubts(rows):
            journal.warn(doubt)
        if folder:
            from hpcsim.tools.spacing.page import spacing_page

            title = f"Drill spacing for {job.origin.path.name}" if job.origin.path else "Drill spacing"
            page = spacing_page(title, trials, rows, journal)
            with filling(folder, (PAGE, TABLE)) as paths:
                paths[PAGE].write_text(page, "utf-8", "replace")
                write_csv(paths[TABLE], Row._fields, rows)

    with using_cores(ranks, memory) as cores:
        world, journal = cores.world, Journal()
        request = Request.of(job, spacings, volumes, truths, length)
        if folder:
            world.on_leader(lambda: check_folder(folder, (PAGE, TABLE), overwrite, study_files(job)))
        model = fit_job(job, samples, journal, cores, keeps=False).model
        trials, meshes, room = world.on_leader(lambda: request.resolved(model, cores.memory, journal))
        return_freed_memory()
        held, active = cores.memory - room, model.domains.active
        values = active.count * len(model.units) * model.ensemble.realizations * trials.truths * len(meshes)
        tiles = len(active.tile_counts.nonzero()[0])
        count = cores.ranks_for(_VALUE_SECONDS * values, lambda _: held + _AMPLE_BYTES, tiles)
        with cores.team(count) as team, Progress(progress and team.leads) as bar:
            rows = list(_rows(trials, meshes, team, cores.share(count) - held, bar))
        world.on_leader(conclude)
    table = pandas.DataFrame(rows)
    table.attrs["classification"] = {name: classification(rows, name) for name in model.units}
    return table


def _rows(trials: Trials, meshes: list[DrillMesh], world: Team, room: float, bar: Progress) -> Iterator[Row]:
    bar.start(len(meshes))
    for mesh in meshes:
        with bar.step(f"A spacing of {rounded(mesh.spacing)}", 1):
            rows = world.on_leader(partial(_mesh_rows, trials, mesh, trials.grades(mesh, world, room)))
        yield from rows
    bar.finish()


def _mesh_rows(trials: Trials, mesh: DrillMesh, grades: list[dict[str, np.ndarray]]) -> list[Row]:
    return [
        Row(mesh.spacing, size.name, name, *uncertainty(own[name]), len(size), mesh.holes, mesh.samples)
        for some, (size, own) in product(trials.model.sets, zip(trials.volumes, grades, strict=True))
        for name in some[0].variables
    ]
