"""The fit of a `Model` to a job and its inputs. The simulation then needs only the model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import product
from math import inf
from typing import TypeVar

from hpcsim.errors import counted
from hpcsim.fitting.assay_counts import check_assay_counts
from hpcsim.fitting.cells import with_cells
from hpcsim.fitting.fitter import fit_grades
from hpcsim.fitting.imputation import Company
from hpcsim.fitting.room import check_room
from hpcsim.fitting.sets import GradeSet
from hpcsim.fitting.sharing import shared_fits
from hpcsim.fitting.soft import check_soft_names, with_borrowed
from hpcsim.fitting.sources import with_sources
from hpcsim.fitting.together import find_companies, linked
from hpcsim.fitting.undrilled import warn_of_undrilled_domain
from hpcsim.inputs.reading import Inputs, check_domain_names, warn_of_unused_samples
from hpcsim.inputs.wireframes import flag_wireframes
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal, log
from hpcsim.model.grades import GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.memory import return_freed_memory
from hpcsim.parallel.team import Team

T = TypeVar("T")
_MANY_SAMPLES = 50_000  # From here on, a fit takes long enough to be announced.


def fit_model(
    job: Job,
    journal: Journal,
    team: Team | None = None,
    samples: "TableSource | None" = None,
    room: float = inf,
) -> Model:
    """Read a job's inputs, and return the model that is fitted to them. Collective.

    Rank 0 of the `team` reads, and the ranks share out the fits. `samples` stand in for the job's file of
    samples. The job is refused if the realizations' own histograms and imputed assays need more than `room`
    bytes.
    """
    return fit_inputs(job, reader_of(job, journal, team, samples), journal, team, room)


def reader_of(
    job: Job, journal: Journal, team: Team | None = None, samples: "TableSource | None" = None
) -> Callable[[], Inputs]:
    """Return a function that reads the job's inputs on its first call, and then keeps them. Collective."""
    return cache(partial(Inputs.read, job, journal, flag_wireframes(job, journal, team), samples))


def fit_inputs(
    job: Job, read: Callable[[], Inputs], journal: Journal, team: Team | None = None, room: float = inf
) -> Model:
    """Fit any geology and then the grades to the inputs that `read` gives on rank 0. Collective."""
    if not job.geology:
        return _fit_sets(read, lambda inputs: inputs, team, room)
    from hpcsim.fitting.geology import fit_geology

    (team := team or Team.alone()).on_leader(lambda: check_assay_counts(read()))
    domains, categories = fit_geology(job, read, team, journal)
    # Each rank has categories of its own, with its share of their maps, so they are not sent.
    model = _fit_sets(read, partial(replace, domains=domains, categories=categories), team, room)
    return replace(model, categories=categories)


def _fit_sets(
    read: Callable[[], Inputs], placed: Callable[[Inputs], Inputs], team: Team | None, room: float
) -> Model:
    """Return the model with all its grades fitted in each domain, by the ranks in turn. Collective.

    `placed` returns the inputs with any fitted rock types as their domains.
    """

    def lead(task: Callable[[], T]) -> T:
        return team.on_leader(task) if team else task()

    names, counts = lead(lambda: _to_fit(placed(read())))
    lead(lambda: check_room(placed(read()), counts, room))
    found = shared_fits([partial(_companies, placed, code) for code in counts], read, team)
    companies = lead(lambda: dict(zip(counts, found(), strict=True)))
    return_freed_memory()
    tasks = [
        partial(_fit, placed, name, code, companies[code].get(name), (n, len(names) * len(counts)))
        for n, (name, code) in enumerate(product(names, counts), 1)
    ]
    fits = shared_fits(tasks, read, team)

    def assemble() -> Model:
        fitted = iter(fits())
        sets = [with_sources(placed(read()), [next(fitted) for _ in counts]) for _ in names]
        sets = linked(placed(read()), sets, companies)
        return replace(_model_of(placed(read()), sets, counts), categories=read().categories)

    return lead(assemble)


def _companies(placed: Callable[[Inputs], Inputs], code: int, inputs: Inputs) -> dict[str, Company]:
    return find_companies(placed(inputs), code)


def _fit(
    placed: Callable[[Inputs], Inputs],
    name: str,
    code: int,
    company: Company | None,
    turn: tuple[int, int],
    inputs: Inputs,
) -> GradeModel:
    """Fit the grade `name` in one domain, with any grades that are transformed jointly with it.

    `turn` has the number of this fit, and the count of all fits.
    """
    inputs = placed(inputs)
    if inputs.table and len(inputs.table.points) > _MANY_SAMPLES:
        log.info("Fitting %s, %d of %d", inputs.domains.title(name, code), *turn)
    grades = fit_grades(GradeSet.holding(inputs, name, code), company)
    return with_cells(inputs, with_borrowed(inputs, grades))


def _to_fit(inputs: Inputs) -> tuple[list[str], dict[int, int]]:
    """Return the first variable of each group that is fitted jointly, and each graded domain's blocks."""
    job, domains, categories = inputs.job, inputs.domains, inputs.categories
    check_domain_names(inputs)
    check_soft_names(inputs)
    warn_of_unused_samples(inputs)
    mask_of = categories.possible if categories.mixes_blocks else domains.mask
    counts = {
        code: mask_of(code).count for code in range(len(domains.names)) if code not in categories.barren
    }
    counts = {code: count for code, count in counts.items() if count and job.variables}
    if job.variables and not counts:
        raise job.refuse(("geology", "barren"), "no block can have a grade", "Check this list, and the grid.")
    followers = job.multivariate.members[1:] if job.multivariate else ()
    return [name for name in job.variables if name not in followers], counts


def _model_of(inputs: Inputs, sets: list[list[GradeModel]], counts: dict[int, int]) -> Model:
    """Assemble the model from its fitted `sets`, and log each domain's size from its `counts` of blocks."""
    job, domains = inputs.job, inputs.domains
    model = Model(
        inputs.coordinates,
        domains,
        inputs.categories,
        sets,
        {name: variable.units for name, variable in job.variables.items()},
        job.method,
        job.ensemble,
        job.block_grid if job.support == "direct-block" else None,
        bool(job.samples and job.samples.move_to_nodes),
        job.output.kriged_map,
        job.output.kriged_search == "shared",
    )
    for code, count in counts.items():
        where = f"Domain {domains.names[code]}" if domains.is_named else "To simulate"
        if inputs.categories.is_drawn:
            where += ", wherever it may lie"
        else:
            warn_of_undrilled_domain(inputs, [each for each in model.grades if each.code == code])
        inputs.journal.note(
            f"{where}: {counted(count, 'block')}, {counted(count * model.grid.nodes_per_block, 'node')}"
        )
    return model
