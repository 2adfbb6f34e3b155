"""The job with its defaults written out, as the result records it."""

from typing import Any

from hpcsim.job.schema import Job


def resolved(job: Job) -> dict[str, Any]:
    """Return the job's tables with their defaults written out. They load as the same job from any folder.

    A variable's search and its domains keep only the keys that were given, since they inherit the rest.
    """
    tables = job.model_dump(mode="json", exclude_none=True)
    given = job.model_dump(mode="json", exclude_none=True, exclude_unset=True)
    tables["simulation"]["support"] = job.support
    if "histogram" not in job.simulation.model_fields_set:
        is_sampled = any(
            not (job.is_gaussian(rules) or rules.reference)
            for own in job.variables.values()
            for rules in (own, *map(own.overridden_by, own.domains.values()))
        )
        tables["simulation"]["histogram"] = (
            "uncertain" if is_sampled and job.has_uncertain_histogram else "fixed"
        )
    if job.search.per_hole or job.search.per_octant:
        tables["search"]["spread"] = False
    if not hasattr(job.method, "lines"):
        del tables["simulation"]["lines"]
    if job.method.table != "random_walk":
        del tables["random_walk"]
    elif job.random_walk.step:
        del tables["random_walk"]["calibration"]
    if not given.get("report"):
        del tables["report"]
    if job.samples and job.dimension == 3:
        tables["samples"].setdefault("z", "z")
    for axis in job.samples.fixed if job.samples else ():
        del tables["samples"][axis]
    if job.geology:
        tables["geology"]["method"] = job.geology_method
    if not job.variables:
        del tables["search"]
        tables["simulation"] = {
            key: tables["simulation"][key] for key in ("realizations", "seed", "sampling", "support")
        }
    if job.multivariate:  # Many of its keys are refused where they do not apply.
        usual = {key: tables["multivariate"][key] for key in ("logratio", "factors")}
        if job.multivariate.logratio == "ilr":
            usual |= {key: tables["multivariate"][key] for key in ("total", "closure", "tolerance")}
        tables["multivariate"] = usual | given["multivariate"]
    for name, variable in tables["variables"].items():
        own = given["variables"][name]
        # One member's weighting may stand for all.
        if job.multivariate and name in job.multivariate.members and "declustering" not in own:
            del variable["declustering"]
        variable.update({key: own[key] for key in ("search", "domains", "secondary") if key in own})
        if job.samples:
            if not (job.multivariate and name in job.multivariate.heads):
                variable.setdefault("column", name)
        elif "transform" not in own:  # It depends on the domain if only some have a reference.
            del variable["transform"]
            if not any("reference" in each for each in (own, *own.get("domains", {}).values())):
                variable["transform"] = "none"
    return tables
