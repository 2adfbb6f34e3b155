"""The files of an infill study."""

from pathlib import Path
from typing import TYPE_CHECKING

from hpcsim.io.destination import writing_folder
from hpcsim.io.spreadsheet import write_csv
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.model.model import Model
from hpcsim.tools.infill.plan import DrillPlan

if TYPE_CHECKING:
    import pandas

PAGE, TABLE, COLLARS, SURVEYS = "index.html", "infill.csv", "collars.csv", "surveys.csv"
FILES = {2: (PAGE, TABLE), 3: (PAGE, TABLE, COLLARS, SURVEYS)}  # By the job's dimension.


def write_plan(
    folder: Path, plan: DrillPlan, table: "pandas.DataFrame", job: Job, model: Model, journal: Journal
) -> None:
    """Write a plan's page and table, and in 3-D its collars and surveys as `composite` reads them."""
    from hpcsim.tools.infill.page import infill_page

    title = f"Infill drilling for {job.origin.path.name}" if job.origin.path else "Infill drilling"
    tables, page = {TABLE: table}, infill_page(title, plan, table, model, journal)
    if job.dimension == 3:
        tables[COLLARS] = table[["hole", "x", "y", "z", "length"]].rename(columns={"length": "depth"})
        tables[SURVEYS] = table.assign(depth=0.0)[["hole", "depth", "azimuth", "dip"]]
    with writing_folder(folder, FILES[job.dimension]) as paths:
        paths[PAGE].write_text(page, "utf-8", "replace")
        for name, own in tables.items():
            write_csv(paths[name], [*own.columns], own.itertuples(index=False))
