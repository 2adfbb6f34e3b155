"""Rules that span several keys. A key that would have no effect is refused."""

import re
from math import prod

from hpcsim.job.geology_rules import check_geology
from hpcsim.job.geometry_rules import check_bounds, check_secondaries
from hpcsim.job.histogram_rules import check_files, check_histogram
from hpcsim.job.multivariate_rules import check_multivariate, check_support
from hpcsim.job.origin import Key
from hpcsim.job.report_rules import check_report
from hpcsim.job.schema import Job, Search, StructureSection, Treatment, Variogram

MOST_BLOCKS, MOST_NODES_PER_BLOCK = 2**31 - 1, 4096
MOST_ELONGATION = 1e13
RESERVED_NAMES = {
    "x",
    "y",
    "z",
    "realization",
    "domain",
    "model",
    "easting",
    "northing",
    "cross_validation",
    "category",
}


def check_rules(job: Job) -> None:
    if not (job.variables or job.geology):
        raise job.refuse(
            ("variables",), "there is nothing to simulate", "Add a table such as [variables.Cu]."
        )
    _check_grid(job)
    if geology := job.geology:
        check_geology(job, geology)
        _check_length(job, ("geology", "ranges"), geology.ranges)
        _check_shape(job, ("geology", "ranges"), geology.ranges)
        _check_angles(job, ("geology", "angles"), geology.angles)
        for name, rock in (("", geology), *geology.types.items()):
            place = ("geology", "types", name) if name else ("geology",)
            if rock.variogram:
                check_variogram(job, (*place, "variogram"), rock.variogram)
    _check_method(job)
    _check_length(job, ("report", "panel"), job.report.panel)
    check_report(job)
    check_support(job)
    check_bounds(job)
    check_secondaries(job)
    check_files(job)
    simulation = job.simulation
    if simulation.paths > simulation.realizations:
        cause = f"{simulation.paths} paths are more than the {simulation.realizations} realizations"
        raise job.refuse(("simulation", "paths"), cause, "Ask for at most one path per realization.")
    if job.samples and job.samples.domain is not None and not (job.domains or job.geology):
        cause = "the samples have domains, but the blocks have none"
        raise job.refuse(("samples", "domain"), cause, "Add a [domains] table, or remove this key.")
    _check_search(job, ("search",), job.search, Search())
    for name, variable in job.variables.items():
        if (
            name in RESERVED_NAMES
            or name.startswith("geology")
            or not re.fullmatch(r"\w[^/\x00-\x1f\x7f]{0,99}(?<!\s)", name)
        ):
            raise job.refuse(
                ("variables", name),
                f"{name!r} cannot name a variable in the result",
                'Choose a name of letters and digits that is not a coordinate, and give column = "...".',
            )
        if variable.domains and not job.has_named_domains:
            remedy = "Give [domains] and samples.domain, or remove these keys."
            raise job.refuse(("variables", name, "domains"), "the job has no named domains", remedy)
        _check_treatment(job, ("variables", name), variable, job.search)
        search = job.search.overridden_by(variable.search or Search())
        for domain, treatment in variable.domains.items():
            _check_treatment(job, ("variables", name, "domains", domain), treatment, search)
    if section := job.multivariate:
        check_multivariate(job, section)
        _check_length(job, ("multivariate", "cell_size"), section.cell_size)
        if section.domains and not job.has_named_domains:
            raise job.refuse(
                ("multivariate", "domains"), "the job has no named domains", "Remove these keys."
            )
        layers = {("multivariate",): section} | {
            ("multivariate", "domains", d): f for d, f in section.domains.items()
        }
        for key, layer in layers.items():
            if layer.variogram:
                check_variogram(job, (*key, "variogram"), layer.variogram)
            for number, variogram in enumerate(layer.variograms or ()):
                check_variogram(job, (*key, "variograms", number), variogram)


def _check_method(job: Job) -> None:
    simulation, walk = job.simulation, job.random_walk
    method = f'method = "{simulation.method}"'
    if simulation.paths > 1 and simulation.method != "sgs":
        raise job.refuse(("simulation", "paths"), f"{method} has no paths", 'Remove this key, or use "sgs".')
    if "lines" in simulation.model_fields_set and simulation.method != "turning-bands":
        remedy = 'Remove this key, or use "turning-bands".'
        raise job.refuse(("simulation", "lines"), f"{method} has no lines", remedy)
    for key in (("output", "kriged_map"), ("random_walk", "cross_validation")):
        if getattr(getattr(job, key[0]), key[1]) and not job.samples:
            raise job.refuse(key, "the job has no samples", "Add [samples], or remove this key.")
    if job.output.kriged_map and (taken := {f"{name}_kriged" for name in job.variables} & {*job.variables}):
        raise job.refuse(("variables", min(taken)), "a kriged map has this name", "Rename the variable.")
    if simulation.method != "random-walk":
        if walk.model_fields_set:
            remedy = 'Remove [random_walk], or set simulation.method = "random-walk".'
            raise job.refuse(("random_walk", min(walk.model_fields_set)), f"{method} has no walks", remedy)
        return
    if simulation.sampling == "lhs":
        cause = f'the steps of {method} cannot be stratified by sampling = "lhs"'
        raise job.refuse(("simulation", "sampling"), cause, 'Use "random", or another method.')
    _check_length(job, ("random_walk", "auxiliary_radii"), walk.auxiliary_radii)
    if not walk.auxiliary and walk.auxiliary_radii:
        remedy = "Remove these radii, or auxiliary = false."
        raise job.refuse(("random_walk", "auxiliary_radii"), "there are no auxiliary points", remedy)
    if not walk.auxiliary and not job.samples:
        cause = "with no samples and no auxiliary points, a walk has nowhere to start"
        raise job.refuse(("random_walk", "auxiliary"), cause, "Remove this key.")
    if walk.step and "calibration" in walk.model_fields_set:
        raise job.refuse(
            ("random_walk", "step"), "a fixed step is not calibrated", "Remove step or calibration."
        )


def _check_length(job: Job, key: Key, values: list | None) -> None:
    if values is not None and len(values) != job.dimension:
        cause = f"there are {len(values)} numbers, but grid.shape makes the job {job.dimension}-D"
        raise job.refuse(key, cause, f"Give {job.dimension} numbers.")


def _check_shape(job: Job, key: Key, radii: list[float] | None) -> None:
    if radii and max(radii) > MOST_ELONGATION * min(radii):
        cause = f"these differ by a factor of more than {MOST_ELONGATION:g}, which rounding would swamp"
        raise job.refuse(
            key, cause, "For a zonal structure, a thousand times the grid's length is endless enough."
        )


def _check_angles(job: Job, key: Key, angles: list[float] | None) -> None:
    if job.dimension == 2 and angles and any(angles[1:]):
        raise job.refuse(key, "a 2-D job has no dip or roll", "Give the azimuth alone.")


def _check_grid(job: Job) -> None:
    grid = job.grid
    for name in ("origin", "spacing", "discretization"):
        _check_length(job, ("grid", name), getattr(grid, name))
    if prod(grid.shape) > MOST_BLOCKS:
        cause = f"{prod(grid.shape):,} blocks are more than the limit of {MOST_BLOCKS:,}"
        raise job.refuse(("grid", "shape"), cause, "The shape counts blocks, not metres.")
    if prod(grid.discretization or ()) > MOST_NODES_PER_BLOCK:
        cause = f"a block can have at most {MOST_NODES_PER_BLOCK} nodes"
        raise job.refuse(("grid", "discretization"), cause, "Use fewer nodes or smaller blocks.")
    if job.samples and job.samples.z is not None and job.dimension == 2:
        cause = "the samples have a z, but grid.shape makes the job 2-D"
        raise job.refuse(("samples", "z"), cause, "Remove z, or give the grid three numbers in each list.")


def _check_search(job: Job, key: Key, given: Search, inherited: Search) -> None:
    _check_length(job, (*key, "radii"), given.radii)
    _check_shape(job, (*key, "radii"), given.radii)
    _check_angles(job, (*key, "angles"), given.angles)
    search = inherited.overridden_by(given)
    if search.angles and not search.radii:
        raise job.refuse((*key, "angles"), "angles have no effect without radii", "Give radii too.")
    if search.per_hole and not (job.samples and job.samples.hole is not None):
        raise job.refuse((*key, "per_hole"), "the holes are not named", "Name their column in samples.hole.")
    for name in ("min_samples", "per_octant"):
        if getattr(search, name) and not job.samples:
            raise job.refuse((*key, name), "the job has no samples", "Remove this key.")
    if "spread" in given.model_fields_set and search.spread and (search.per_hole or search.per_octant):
        cause = "a limit per octant or per hole replaces the spread search"
        raise job.refuse((*key, "spread"), cause, "Remove one or the other.")
    if search.max_samples == 0 and job.samples:
        cause = "no sample would condition the simulation"
        raise job.refuse((*key, "max_samples"), cause, "Allow at least one, or leave out [samples].")
    if search.max_samples is not None and search.min_samples > search.max_samples:
        cause = f"min_samples, {search.min_samples}, is more than max_samples, {search.max_samples}"
        name = "min_samples" if "min_samples" in given.model_fields_set else "max_samples"
        raise job.refuse((*key, name), cause, "Lower min_samples.")
    if search.per_octant and search.min_samples > search.per_octant * 2**job.dimension:
        raise job.refuse((*key, "min_samples"), "this is more than per_octant allows", "Lower it.")


def _check_treatment(job: Job, key: Key, treatment: Treatment, search: Search) -> None:
    if treatment.weights is not None and treatment.declustering != "none":
        raise job.refuse((*key, "weights"), "both weights and declustering are given", "Keep one of them.")
    if not job.samples and treatment.column is not None:
        raise job.refuse((*key, "column"), "the job has no samples", "Add [samples], or remove this key.")
    check_histogram(job, key, treatment)
    if treatment.search:
        _check_search(job, (*key, "search"), treatment.search, search)
    if treatment.cell_size:
        _check_length(job, (*key, "cell_size"), treatment.cell_size)
    if treatment.variogram:
        check_variogram(job, (*key, "variogram"), treatment.variogram)


def check_variogram(job: Job, key: Key, variogram: Variogram) -> None:
    if not (variogram.nugget or variogram.structures):
        raise job.refuse(
            key, "the variogram has no sill", "Give it a structure, or leave it out to have it fitted."
        )
    for number, structure in enumerate(variogram.structures):
        place = (*key, "structures", number)
        allowed = {"ranges", "angles"}
        if structure.type == "table":
            _check_table(job, place, structure)
            allowed = {"base", "window"}
            if structure.file:
                allowed = {"base", "file", "column", "missing", "shape", "spacing", *structure.dialect}
        elif lacking := [name for name in ("sill", "ranges") if getattr(structure, name) is None]:
            raise job.refuse(
                (*place, lacking[0]), "this is required but not given", f"Add {lacking[0]!r} to the job."
            )
        if idle := structure.model_fields_set - allowed - {"type", "sill"}:
            kind = "a table with a file" if structure.file else "this structure"
            raise job.refuse((*place, min(idle)), f"this has no effect on {kind}", "Remove this key.")
        for name in ("ranges", "shape", "spacing"):
            _check_length(job, (*place, name), getattr(structure, name))
        _check_shape(job, (*place, "ranges"), structure.ranges)
        _check_angles(job, (*place, "angles"), structure.angles)
    if sum(structure.sill is None for structure in variogram.structures) > 1:
        raise job.refuse(key, "several tables have no sill", "Give each but one its sill.")


def _check_table(job: Job, key: Key, table: StructureSection) -> None:
    if (job.geology_method if key[0] == "geology" else job.simulation.method) == "turning-bands":
        cause = 'method = "turning-bands" needs a formula, and cannot use a table'
        raise job.refuse((*key, "type"), cause, 'Use "spectral", "sgs" or "random-walk".')
    if table.base and (table.base == "grid") != bool(table.file):
        raise job.refuse((*key, "base"), 'base = "grid" and a file go together', "Give both or neither.")
    if bool(table.shape) != bool(table.spacing):
        raise job.refuse((*key, "shape"), "a table's shape and spacing go together", "Give both or neither.")
    if isinstance(table.window, list):
        for corner in table.window:
            _check_length(job, (*key, "window"), corner)
        if any(low >= high for low, high in zip(*table.window, strict=True)):
            raise job.refuse((*key, "window"), "the window is empty", "Give its lowest corner first.")
