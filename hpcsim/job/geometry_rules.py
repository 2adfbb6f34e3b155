"""Rules for masks, stratigraphy and secondary variables."""

from hpcsim.job.schema import Job

_WITH_SECONDARY = ("local-mean", "external-drift", "collocated")


def check_bounds(job: Job) -> None:
    for key, given in ((("mask", "topography"), job.mask.topography), (("stratigraphy",), job.stratigraphy)):
        if given and job.dimension == 2:
            raise job.refuse(key, "a 2-D job has no elevations", "Remove this, or make the grid 3-D.")
    if job.mask.max_distance and not job.samples:
        raise job.refuse(("mask", "max_distance"), "the job has no samples", "Remove this key.")
    clashes = {
        ("geology",): job.geology,
        ("output", "kriged_map"): job.output.kriged_map,
        ("samples", "move_to_nodes"): job.samples and job.samples.move_to_nodes,
        ("simulation", "kriging"): job.simulation.kriging in _WITH_SECONDARY,
    }
    for place, clash in clashes.items():
        if clash and job.stratigraphy:
            raise job.refuse(place, "this cannot be combined with [stratigraphy]", "Remove one or the other.")


def check_secondaries(job: Job) -> None:
    kind = job.simulation.kriging
    kriging = f'kriging = "{kind}"'
    for name, variable in job.variables.items():
        key, section = ("variables", name, "secondary"), variable.secondary
        if section and kind not in _WITH_SECONDARY:
            raise job.refuse(
                key,
                f"{kriging} uses no secondary",
                f"Set simulation.kriging to one of {', '.join(_WITH_SECONDARY)}.",
            )
        if not section and kind in _WITH_SECONDARY:
            raise job.refuse(key, f"{kriging} needs a secondary variable", "Give its file and column.")
        allowed = {
            "correlation": "collocated",
            "variance_reduction": "collocated",
            "score_factor": "collocated",
            "sample_column": "external-drift",
        }
        for own, user in allowed.items():
            if section and own in section.model_fields_set and kind != user:
                raise job.refuse((*key, own), f"this has no effect with {kriging}", "Remove this key.")
    if kind in _WITH_SECONDARY:
        others = {
            f'method = "{job.simulation.method}"': job.simulation.method != "sgs",
            "direct blocks": job.simulation.support != "nodes",
            "[multivariate]": job.multivariate,
            "a kriged map": job.output.kriged_map,
        }
        for other in (other for other, given in others.items() if given):
            raise job.refuse(
                ("simulation", "kriging"),
                f"{kriging} cannot be combined with {other}",
                "Change one or the other.",
            )
