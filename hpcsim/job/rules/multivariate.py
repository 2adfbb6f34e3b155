"""Rules for `[multivariate]`."""

import numpy as np

from hpcsim.errors import suggest
from hpcsim.job.rules.fractions import check_fractions
from hpcsim.job.rules.grid import check_length
from hpcsim.job.rules.variables import check_variogram
from hpcsim.job.schema import Job, Multivariate

_WEIGHTING = {"declustering", "weights", "cell_size"}


def check_multivariate(job: Job, section: Multivariate) -> None:
    """Refuse `[multivariate]` if it has too few variables, or keys that its transforms do not use."""
    given = section.model_fields_set

    def refuse_idle(keys: set[str], reason: str) -> None:
        if idle := given & keys:
            raise job.refuse(("multivariate", min(idle)), f"this has no effect {reason}", "Remove this key.")

    if not job.samples:
        raise job.refuse(("multivariate",), "the transforms are fitted to samples", "Add [samples].")
    if section.fractions:
        check_fractions(job, section)
    elif len(set(section.variables)) < len(section.variables) or len(section.members) < 2:
        cause = "this needs two or more variables, each named once"
        raise job.refuse(("multivariate", "variables"), cause, "Check the list.")
    if section.logratio == "none":
        refuse_idle(
            {"total", "closure", "keep_sum", "tolerance", "partition", "oxide_factors"},
            'with logratio = "none"',
        )
    elif section.closure == "filler":
        refuse_idle({"keep_sum"}, 'with closure = "filler"')
    elif len(section.parts) == 1:
        raise job.refuse(("multivariate", "closure"), "one part cannot be rescaled", 'Use "filler".')
    idle = {"none": {"lag", "steps"}, "pca": {"lag", "steps"}, "maf": {"steps"}, "ppmt": set()}
    refuse_idle(idle[section.factors], f'with factors = "{section.factors}"')
    parts = [*section.parts, *(grade for each in section.fractions.values() for grade in each.grades)]
    for name in (name for name in section.oxide_factors if name not in parts):
        remedy = suggest(name, [*dict.fromkeys(parts)], "parts")
        raise job.refuse(("multivariate", "oxide_factors", name), f"{name!r} is not one of the parts", remedy)
    if section.partition:
        _check_partition(job, section.partition, len(section.parts) + (section.closure == "filler"))
    if section.weights is not None and section.declustering not in ("auto", "none"):
        raise job.refuse(
            ("multivariate", "weights"), "both weights and declustering are given", "Keep one of them."
        )
    layers = [section, *section.domains.values()]
    if any(layer.variogram and layer.variograms for layer in layers):
        raise job.refuse(
            ("multivariate", "variograms"), "both variogram and variograms are given", "Keep one of them."
        )
    _check_members(job, section, any(layer.variogram or layer.variograms for layer in layers))
    _check_factors(job, section)


def _check_factors(job: Job, section: Multivariate) -> None:
    """Check the cell size of `[multivariate]`, and its factors' variograms in each domain."""
    check_length(job, ("multivariate", "cell_size"), section.cell_size)
    if section.domains and not job.has_named_domains:
        raise job.refuse(("multivariate", "domains"), "the job has no named domains", "Remove these keys.")
    layers = {("multivariate",): section} | {
        ("multivariate", "domains", d): f for d, f in section.domains.items()
    }
    for key, layer in layers.items():
        if layer.variogram:
            check_variogram(job, (*key, "variogram"), layer.variogram)
        for number, variogram in enumerate(layer.variograms or ()):
            check_variogram(job, (*key, "variograms", number), variogram)


def _check_members(job: Job, section: Multivariate, has_variograms: bool) -> None:
    """Refuse a variable's own keys where `[multivariate]` decides the matter for all its grades."""
    for name in section.members:
        variable = job.variables[name]
        places = {("variables", name): variable} | {
            ("variables", name, "domains", d): t for d, t in variable.domains.items()
        }
        for key, treatment in places.items():
            if treatment.transform == "none":
                raise job.refuse(
                    (*key, "transform"),
                    f"{name} is in [multivariate], which takes normal scores",
                    "Remove this key.",
                )
            if treatment.variogram and (has_variograms or not section.is_plain):
                remedy = "Give the factors' variograms in [multivariate], or leave them to be fitted."
                raise job.refuse((*key, "variogram"), f"{name} is simulated through factors", remedy)
            if treatment.limits and section.logratio == "ilr" and name != section.recovery:
                raise job.refuse(
                    (*key, "limits"),
                    "a part's limits come from the log-ratios and the total",
                    "Remove this key.",
                )
            if section.model_fields_set & _WEIGHTING and (own := treatment.model_fields_set & _WEIGHTING):
                raise job.refuse(
                    (*key, min(own)), "[multivariate] sets the weights already", "Remove one or the other."
                )


def _check_partition(job: Job, rows: list, parts: int) -> None:
    """Refuse `rows` of signs that are not a sequential binary partition of `parts` components."""
    from hpcsim.transforms.logratio import is_partition

    if {len(row) for row in rows} != {parts} or len(rows) != parts - 1 or not is_partition(np.array(rows)):
        remedy = (
            f"Give {parts - 1} rows of {parts} signs, any filler last. "
            "Each row splits one group into its 1 and its -1."
        )
        raise job.refuse(("multivariate", "partition"), "this is not a sequential binary partition", remedy)
