"""A job's samples and models as a page, and its variograms as TOML to paste."""

from dataclasses import replace
from pathlib import Path

from hpcsim.checks.geology import declustered_shares, modelled_shares
from hpcsim.digest import digesting
from hpcsim.exploration.comparison import comparison_of
from hpcsim.exploration.findings import FieldContinuity
from hpcsim.exploration.population import explorations_of
from hpcsim.exploration.rock_types import logged_rocks
from hpcsim.exploration.sources import source_pairs
from hpcsim.inputs.reading import study_files
from hpcsim.io.destination import check_folder, expand_home, writing_folder
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.load import JobSource
from hpcsim.job.toml_text import commented
from hpcsim.journal import Journal
from hpcsim.parallel.cores import using_cores
from hpcsim.parallel.team import Team
from hpcsim.report.pages.exploration import exploration_page
from hpcsim.workflow.execution import job_with
from hpcsim.workflow.fits import fit_job

PAGE, MODELS = "index.html", "variograms.toml"
_SAMPLE_SECONDS, _TASKS_PER_FIELD = 4e-5, 4  # About what the ranks can share.
_HEADER = """\
# Variograms of the Gaussian values, from hpcsim explore. Paste them at the end of the job.
# Those that the job gives already are commented out, since TOML allows a table only once."""


@digesting(has_page=True)
def explore(
    job: JobSource,
    output: str | Path,
    samples: "TableSource | None" = None,
    *,
    ranks: int | None = None,
    overwrite: bool = False,
) -> tuple[Path, Path]:
    """Show a job's samples, declustering and variograms on a page, and write its variograms as TOML to paste.

    Nothing is simulated. Bad input raises `InputError`.

    Parameters
    ----------
    job
        A dictionary of the job's keys, the path of a job file, or what `load_job` returns.
        Paths in a dictionary are relative to the working folder.
    output
        A folder for index.html and variograms.toml.
    samples
        A DataFrame, or a table's path, in place of `samples.file`. The job still names its columns.
    ranks
        As for `run`.
    overwrite
        Replace those files if they exist.

    Returns
    -------
    tuple of Path
        The page, and the variograms.
    """
    folder, job, journal = expand_home(output), job_with(job, samples), Journal()
    check_folder(folder, (PAGE, MODELS), overwrite, study_files(job))
    with using_cores(ranks, None, Team.alone()) as cores:
        fit = fit_job(job, samples, journal, cores)
        model = fit.model
        inputs = replace(fit.read(), domains=model.domains, categories=model.categories)
        seconds = _SAMPLE_SECONDS * sum(each.scores.size for each in model.grades)
        tasks = _TASKS_PER_FIELD * sum(len(each.fields) for each in model.grades)
        with cores.team(cores.ranks_for(seconds, lambda _: fit.peak, tasks)) as team:
            chapters, assays = explorations_of(inputs, model, team)
    comparison = comparison_of(job, model, assays)
    title = f"Exploration of {job.origin.path.name}" if job.origin.path else "Exploration"
    rocks = None
    if model.categories.is_drawn:
        rocks = logged_rocks(model, declustered_shares(model), modelled_shares(model))
    page = exploration_page(title, journal, rocks, comparison, chapters, [*source_pairs(inputs, model)])
    tables = [_to_paste(field) for chapter in chapters for field in chapter.fields]
    with writing_folder(folder, (PAGE, MODELS)) as paths:
        paths[PAGE].write_text(page, "utf-8", "replace")  # A file's name need not be valid Unicode.
        paths[MODELS].write_text("\n\n".join([_HEADER, *tables]) + "\n", "utf-8")
    return folder / PAGE, folder / MODELS


def _to_paste(field: FieldContinuity) -> str:
    """Return a field's variogram as TOML, followed by any formula that can stand for its covariance table."""
    text = field.toml if field.fitted else commented(field.toml)
    if not field.formula:
        return text
    heading = "A formula fitted to that covariance table. To use it, put it in place of the job's variogram."
    return f"{text}\n\n{commented(heading)}\n{commented(field.formula.toml)}"
