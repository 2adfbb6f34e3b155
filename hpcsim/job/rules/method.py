"""Rules for the methods' options, and for the support."""

from dataclasses import fields
from math import prod

from hpcsim.job.rules.grid import check_length
from hpcsim.job.schema import Job
from hpcsim.methods import METHODS


def check_method(job: Job) -> None:
    simulation, walk = job.simulation, job.random_walk
    method = f'method = "{simulation.method}"'
    given = {"paths": simulation.paths > 1, "lines": "lines" in simulation.model_fields_set}
    for option in sorted(option for option, is_given in given.items() if is_given):
        owners = [name for name, kind in METHODS.items() if option in (each.name for each in fields(kind))]
        if simulation.method not in owners:
            raise job.refuse(
                ("simulation", option), f"{method} has no {option}", f'Remove this key, or use "{owners[0]}".'
            )
    if simulation.support == "direct-block" and prod(job.block_grid.discretization) == 1:
        remedy = "Give grid.discretization several nodes, or leave it out."
        raise job.refuse(("simulation", "support"), "a block of one node is a point", remedy)
    for key in (("output", "kriged_map"), ("random_walk", "cross_validation")):
        if getattr(getattr(job, key[0]), key[1]) and not job.samples:
            raise job.refuse(key, "the job has no samples", "Add [samples], or remove this key.")
    if job.output.kriged_map and (taken := {f"{name}_kriged" for name in job.variables} & {*job.variables}):
        raise job.refuse(("variables", min(taken)), "a kriged map has this name", "Rename the variable.")
    if job.method.table != "random_walk":
        if walk.model_fields_set:
            remedy = 'Remove [random_walk], or set simulation.method = "random-walk".'
            raise job.refuse(("random_walk", min(walk.model_fields_set)), f"{method} has no walks", remedy)
        return
    check_length(job, ("random_walk", "auxiliary_radii"), walk.auxiliary_radii)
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
