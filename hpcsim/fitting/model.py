"""From a job and its inputs to the `Model`. This is where the job stops."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from hpcsim.compiled.lanes import LANES
from hpcsim.errors import counted
from hpcsim.fitting.grades import Modeller
from hpcsim.fitting.multivariate import JointModeller
from hpcsim.geometry.grid import Grid
from hpcsim.inputs.reading import Inputs, check_domain_names, warn_of_strays
from hpcsim.inputs.wireframes import flag_wireframes
from hpcsim.io.tables.reader import TableSource
from hpcsim.job.schema import Job
from hpcsim.journal import Journal
from hpcsim.model.grades import BackTransform, GradeModel
from hpcsim.model.model import Model
from hpcsim.parallel.team import Team


def fit_model(
    job: Job, journal: Journal, team: Team | None = None, samples: "TableSource | None" = None
) -> Model:
    """Read the inputs and fit them, on rank 0 of the `team`. `samples` stand in for the job's file of them.

    Collective. Without a team, MPI is started only for geology, whose kriging all ranks share.
    """
    read = cache(partial(Inputs.read, job, journal, flag_wireframes(job, journal, team), samples))
    if not job.geology:
        return team.on_leader(lambda: _fit_grades(read())) if team else _fit_grades(read())
    from hpcsim.fitting.geology import fit_geology

    domains, categories = fit_geology(job, read, team := team or Team.world(), journal)

    def fit() -> Model:
        # Each rank has categories of its own, with its share of their maps, so they are not sent.
        model = _fit_grades(replace(read(), domains=domains, categories=categories))
        return replace(model, categories=read().categories)

    return replace(team.on_leader(fit), categories=categories)


def modeller_of(inputs: Inputs, name: str, code: int) -> Modeller | JointModeller:
    section = inputs.job.multivariate
    return (
        JointModeller(inputs, code) if section and name in section.members else Modeller(inputs, name, code)
    )


def _fit_grades(inputs: Inputs) -> Model:
    job, domains, categories, simulation = (
        inputs.job,
        inputs.domains,
        inputs.categories,
        inputs.job.simulation,
    )
    check_domain_names(inputs)
    warn_of_strays(inputs)
    mask_of = categories.possible if categories.mixes_blocks else domains.mask
    counts = {
        code: mask_of(code).count for code in range(len(domains.names)) if code not in categories.barren
    }
    counts = {code: count for code, count in counts.items() if count and job.variables}
    if job.variables and not counts:
        raise job.refuse(("geology", "barren"), "no block can have a grade", "Check this list, and the grid.")
    followers = job.multivariate.members[1:] if job.multivariate else ()
    model = Model(
        inputs.coordinates,
        domains,
        categories,
        [
            [modeller_of(inputs, name, code).fit() for code in counts]
            for name in job.variables
            if name not in followers
        ],
        {name: variable.units for name, variable in job.variables.items()},
        job.method,
        job.ensemble,
        job.block_grid if simulation.support == "direct-block" else None,
        bool(job.samples and job.samples.move_to_nodes),
        job.output.kriged_map,
        job.output.kriged_search == "shared",
    )
    for code, count in counts.items():
        where = f"Domain {domains.names[code]}" if domains.is_named else "To simulate"
        inputs.journal.note(
            f"{where}: {counted(count, 'block')}, {counted(count * model.grid.nodes_per_block, 'node')}"
        )
    if model.direct:
        for grades in model.grades:
            _describe_support(model, grades, model.direct, inputs.journal)
    return model


def _describe_support(model: Model, grades: GradeModel, block: Grid, journal: Journal) -> None:
    """Each field's r, and the variance that each grade loses in direct blocks, from unconditional draws."""
    title, coefficients = partial(model.domains.title, code=grades.code), grades.support_coefficients(block)
    for name, r in zip(grades.fields, coefficients, strict=True):
        nodes = " x ".join(map(str, block.discretization[: block.dimension]))
        journal.note(f"{title(name)}: r = {r:.3f}, over {nodes} nodes")
    back, sills = (
        BackTransform(replace(grades, variation=None), model.grid, block),
        np.array([each.sill for each in grades.covariances]),
    )
    draws = (
        np.random.default_rng(0).standard_normal((len(sills), 2**14 // LANES, LANES))
        * np.sqrt(sills)[:, None, None]
    )
    levels = grades.transform.levels(np.resize(grades.samples.points, (draws.shape[1], 3)))
    points = grades.transform.back_transform_fields(list(draws.astype(np.float32)), levels[..., None])
    values = np.array(
        back(list((draws * coefficients[:, None, None]).astype(np.float32)), np.arange(LANES), levels)
    )
    back.finish(blocks := values.reshape(len(values), -1, back.points, LANES).mean(axis=2))
    kept = blocks.var(axis=(1, 2), dtype=float) / np.maximum(np.var(points, axis=(1, 2), dtype=float), 1e-300)
    for name, share in zip(grades.variables, kept, strict=True):
        journal.note(f"{title(name)}: blocks have {1 - share:.0%} less variance than points")
