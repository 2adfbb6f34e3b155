"""The order of a spacing study's steps."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from pathlib import Path

from hpcsim.engine.progress import Progress
from hpcsim.fitting.model import fit_model
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, expanded, filling
from hpcsim.io.spreadsheet import write_csv
from hpcsim.job.load import JobSource, as_job
from hpcsim.parallel.team import Team
from hpcsim.tools.spacing.figures import Row, doubts, uncertainty
from hpcsim.tools.spacing.meshes import DrillMesh
from hpcsim.tools.spacing.redrilling import Redrilling
from hpcsim.tools.spacing.request import Request
from hpcsim.workflow.execution import executing

PAGE, TABLE = "index.html", "spacing.csv"


def study_spacing(
    job: JobSource,
    output: str | Path,
    spacings: Sequence[float],
    volumes: Sequence[Sequence[float]],
    *,
    truths: int = 10,
    length: float | None = None,
    memory: str | int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> list[Row]:
    """Write index.html and spacing.csv into `output`, and return the table's rows. Collective."""
    job, folder = as_job(job, None), expanded(output)
    request = Request(job, sorted(map(float, spacings)), sorted(volumes, key=prod), truths, length)

    def write() -> None:
        from hpcsim.tools.spacing.page import spacing_page

        title = f"Drill spacing for {job.origin.path.name}" if job.origin.path else "Drill spacing"
        for doubt in doubts(rows):
            journal.warn(doubt)
        page = spacing_page(title, study, rows, journal)
        with filling(folder, (PAGE, TABLE)) as paths:
            paths[PAGE].write_text(page, "utf-8", "replace")
            write_csv(paths[TABLE], Row._fields, rows)

    with executing(None, None, memory) as execution:
        world, journal = execution.layout.world, execution.journal
        request.check()
        world.on_leader(lambda: check_folder(folder, (PAGE, TABLE), overwrite, study_files(job)))
        model = fit_model(job, journal, world)
        study, meshes, room = world.on_leader(lambda: request.resolved(model, execution.memory, journal))
        with Progress(progress and world.leads) as bar:
            rows = list(_rows(study, meshes, world, room, bar))
        world.on_leader(write)
    return rows


def _rows(
    study: Redrilling, meshes: list[DrillMesh], world: Team, room: float, bar: Progress
) -> Iterator[Row]:
    bar.start(len(meshes) * len(study.model.sets))
    for mesh, some in product(meshes, study.model.sets):
        names, drilled = some[0].variables, (mesh.holes, mesh.samples)
        with bar.step(f"{', '.join(names)}: a spacing of {mesh.spacing:g}", 1):
            found = study.grades(some, mesh, world, room)
        for size in study.volumes:
            figures = list(map(uncertainty, found.pop(0)))
            for name, own in zip(names, figures, strict=True):
                yield Row(mesh.spacing, size.name, name, *own, len(size), *drilled)
    bar.finish()
