"""Rules for `[variables]`: their names, and their searches, secondaries and variograms in each domain."""

import re

from hpcsim.job.origin import Key
from hpcsim.job.rules.grid import check_angles, check_length, check_shape
from hpcsim.job.rules.local import check_orientation, check_trend
from hpcsim.job.rules.method import check_supported
from hpcsim.job.schema import Job, SearchSection, StructureSection, Treatment, Variogram
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature

_ALONE = ("trim", "clip", "reference", "lower_tail", "upper_tail")
_RESERVED = {
    "x",
    "y",
    "z",
    "easting",
    "northing",
    "realization",
    "category",
    "domain",
    "model",
    "cross_validation",
}


def is_reserved(name: str) -> bool:
    """Say whether the result uses this name itself, so that no variable can have it."""
    return name in _RESERVED or name.startswith("geology")


def check_variables(job: Job) -> None:
    """Refuse a variable with an unusable name, or with keys that conflict in any of its domains."""
    taken = {"crs": job.grid.crs, "domain_share": job.domains and job.domains.wireframes}
    for name, variable in job.variables.items():
        if (
            is_reserved(name)
            or taken.get(name)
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
        search = job.search.overridden_by(variable.search or SearchSection())
        for domain, treatment in variable.domains.items():
            _check_treatment(job, ("variables", name, "domains", domain), treatment, search)


def _check_treatment(job: Job, key: Key, treatment: Treatment, search: SearchSection) -> None:
    """Check a variable's keys, or those for one of its domains. `search` is what it inherits."""
    if treatment.weights is not None and treatment.declustering not in ("auto", "none"):
        raise job.refuse((*key, "weights"), "both weights and declustering are given", "Keep one of them.")
    if not job.samples and treatment.column is not None:
        raise job.refuse((*key, "column"), "the job has no samples", "Add [samples], or remove this key.")
    _check_histogram(job, key, treatment)
    check_trend(job, (*key, "trend"), treatment.trend)
    if treatment.orientation:
        check_orientation(job, (*key, "orientation"), treatment.orientation)
    if treatment.search:
        check_search(job, (*key, "search"), treatment.search, search)
    if treatment.cell_size:
        check_length(job, (*key, "cell_size"), treatment.cell_size)
    if treatment.variogram:
        check_variogram(job, (*key, "variogram"), treatment.variogram)


def _check_histogram(job: Job, key: Key, treatment: Treatment) -> None:
    """Refuse tails with a wrong type or exponent, and histogram keys in a multivariate set."""
    if job.multivariate and key[1] in job.multivariate.members:
        for name in (name for name in _ALONE if getattr(treatment, name)):
            raise job.refuse(
                (*key, name), "a variable in [multivariate] cannot have this", "Remove this key."
            )
    if treatment.lower_tail and treatment.lower_tail.type == "hyperbolic":
        raise job.refuse((*key, "lower_tail"), "only an upper tail can be hyperbolic", 'Use "power".')
    for name, tail in (("lower_tail", treatment.lower_tail), ("upper_tail", treatment.upper_tail)):
        if tail and (tail.type == "linear") != (tail.exponent is None):
            remedy = "Remove it." if tail.exponent else "Give it."
            cause = f"a {tail.type} tail {'has no' if tail.exponent else 'needs an'} exponent"
            raise job.refuse((*key, name), cause, remedy)
        if tail and tail.type == "hyperbolic" and (tail.exponent or 0) < 1:
            raise job.refuse((*key, name), "a hyperbolic tail's exponent is below 1", "Give 1 or more.")


def check_search(job: Job, key: Key, given: SearchSection, inherited: SearchSection) -> None:
    """Refuse a search whose keys conflict, once those `given` are laid over those `inherited`."""
    check_length(job, (*key, "radii"), given.radii)
    check_shape(job, (*key, "radii"), given.radii)
    check_angles(job, (*key, "angles"), given.angles)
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


WITH_SECONDARY = ("local-mean", "external-drift", "collocated")


def check_secondaries(job: Job) -> None:
    """Refuse secondary variables that the kind of kriging does not use, or lacks."""
    kind = job.simulation.kriging
    kriging = f'kriging = "{kind}"'
    for name, variable in job.variables.items():
        key, section = ("variables", name, "secondary"), variable.secondary
        if section and kind not in WITH_SECONDARY:
            raise job.refuse(
                key,
                f"{kriging} uses no secondary",
                f"Set simulation.kriging to one of {', '.join(WITH_SECONDARY)}.",
            )
        allowed = {
            "correlation": "collocated",
            "variance_reduction": "collocated",
            "score_factor": "collocated",
            "sample_column": "external-drift",
        }
        for own, user in allowed.items():
            if section and own in section.model_fields_set and kind != user:
                raise job.refuse((*key, own), f"this has no effect with {kriging}", "Remove this key.")
    if (
        kind in WITH_SECONDARY
        and job.variables
        and not any(each.secondary for each in job.variables.values())
    ):
        key = ("variables", next(iter(job.variables)), "secondary")
        raise job.refuse(key, f"{kriging} needs a secondary variable", "Give its file and column.")


def check_variogram(job: Job, key: Key, variogram: Variogram) -> None:
    """Refuse a variogram with no sill, or a structure with missing or needless keys."""
    if not (variogram.nugget or variogram.structures):
        raise job.refuse(
            key, "the variogram has no sill", "Give it a structure, or leave it out to have it fitted."
        )
    for number, structure in enumerate(variogram.structures):
        place = (*key, "structures", number)
        allowed = {"ranges", "angles"}
        if structure.type == "table":
            _check_table(job, place, structure)
            allowed = {"base", "window", "cells"}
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
            check_length(job, (*place, name), getattr(structure, name))
        check_shape(job, (*place, "ranges"), structure.ranges)
        check_angles(job, (*place, "angles"), structure.angles)
    if sum(structure.sill is None for structure in variogram.structures) > 1:
        raise job.refuse(key, "several tables have no sill", "Give each but one its sill.")


def _check_table(job: Job, key: Key, table: StructureSection) -> None:
    """Refuse a covariance table that the method cannot use, or whose keys conflict."""
    method = METHODS[job.geology_method]() if key[0] == "geology" else job.method
    check_supported(job, method, Feature.TABLE, (*key, "type"))
    if table.base and (table.base == "grid") != bool(table.file):
        raise job.refuse((*key, "base"), 'base = "grid" and a file go together', "Give both or neither.")
    if bool(table.shape) != bool(table.spacing):
        raise job.refuse((*key, "shape"), "a table's shape and spacing go together", "Give both or neither.")
    if isinstance(table.window, list):
        for corner in table.window:
            check_length(job, (*key, "window"), corner)
        if any(low >= high for low, high in zip(*table.window, strict=True)):
            raise job.refuse((*key, "window"), "the window is empty", "Give its lowest corner first.")
