"""Rules for the methods' options, and what does not combine and why, as `docs/combinations.md` lists it."""

from dataclasses import fields
from math import prod

from hpcsim.errors import command
from hpcsim.job.origin import Key
from hpcsim.job.rules.grid import check_length
from hpcsim.job.schema import Job
from hpcsim.methods import METHODS
from hpcsim.methods.method import Feature, Method

GEOLOGY, STRATIGRAPHY, KRIGED_MAP = "simulated geology", "stratigraphy", "a kriged map"
JOINT, FACTORS = "joint grades", "factors or log-ratios"
MOVED, GLOBAL, SOFT = "moving samples to nodes", "global calibration", "soft boundaries"
DIRECT, LOCAL_MEAN = Feature.DIRECT_BLOCKS.value, Feature.LOCAL_MEAN.value
COLLOCATED, TREND, ORIENTATION = Feature.COLLOCATED.value, "a trend", Feature.ORIENTATION.value

# These hold for every method. Each method lists what it lacks itself.
CLASHES = {
    (DIRECT, GEOLOGY): "contacts cut through blocks",
    (MOVED, DIRECT): "direct blocks have no nodes",
    (COLLOCATED, DIRECT): "its correlation is that of points",
    (LOCAL_MEAN, JOINT): "a set's fields share one mean, and factors mix the grades",
    (COLLOCATED, JOINT): "a set's fields share one mean, and factors mix the grades",
    (KRIGED_MAP, FACTORS): "their fields are not grades, and have no map",
    (GLOBAL, LOCAL_MEAN): "it takes the sill for the whole variance, and here that is only the residuals'",
    (TREND, LOCAL_MEAN): "both say how the mean varies",
    (TREND, COLLOCATED): "its correlation is with the scores, and not with their residuals",
    (ORIENTATION, DIRECT): "a block's mean covariance is worked out for one orientation",
    (ORIENTATION, STRATIGRAPHY): "a seam that is laid flat has lost its folds already",
    (SOFT, GEOLOGY): "its contacts move between realizations, which all share one set of samples",
    (SOFT, LOCAL_MEAN): "a secondary is scaled within each domain, and has no value at another's samples",
    (SOFT, COLLOCATED): "a secondary is scaled within each domain, and has no value at another's samples",
}


def check_combinations(job: Job) -> None:
    """Refuse a feature that the job's method lacks, and any pair of features in `CLASHES`."""
    for name in job.variables:
        features = _features(job, name)
        for feature in Feature:
            if feature.value in features:
                check_supported(job, job.method, feature, features[feature.value])
    for name in job.variables or [""]:
        features = _features(job, name)
        for (first, second), reason in CLASHES.items():
            if first in features and second in features:
                cause = f"{first} cannot be combined with {second}: {reason}"
                raise job.refuse(features[first], cause, "Leave one of them out.")


def asked_features(job: Job) -> dict[Feature, Key]:
    """Return the features that any grade needs of the method, each with the key that asks for it.

    Covariance tables are not among them, since those may be known only after the fit.
    """
    asked = {feature: key for name in job.variables for feature, key in _features(job, name).items()}
    return {feature: asked[feature.value] for feature in Feature if feature.value in asked}


def check_supported(job: Job, method: Method, feature: Feature, key: Key) -> None:
    """Refuse a `feature` that the `method` lacks. `key` is where the job asks for it."""
    if not method.supports(feature):
        cause = f'{feature.value} cannot be combined with method = "{method.name}"'
        choices = " or ".join(f'"{name}"' for name, kind in METHODS.items() if feature in kind.features)
        remedy = (
            'Set geology.method = "sgs".' if key[:1] == ("geology",) else f"Use {choices}, or leave this out."
        )
        if feature is Feature.TABLE:
            remedy = (
                f"Use {choices}. With one of those, {command('explore')} also fits a formula to the table, "
                "which you can paste in its place."
            )
        raise job.refuse(
            key, f"{cause}: {method.reasons.get(feature, 'the method does not provide for it')}", remedy
        )


def _features(job: Job, name: str) -> dict[str, Key]:
    """Return the features that the job asks for in simulating one variable, each with its key."""
    simulation, has_secondary = job.simulation, name in job.variables and job.variables[name].secondary
    joint = job.multivariate if job.multivariate and name in job.multivariate.members else None
    variable, place = job.variables.get(name), ("variables", name)
    layers = (
        {place: variable} | {(*place, "domains", d): each for d, each in variable.domains.items()}
        if variable
        else {}
    )
    trends = [(*key, "trend") for key, each in layers.items() if each.trend not in (None, "none")]
    orientations = [(*key, "orientation") for key, each in layers.items() if each.orientation]
    asked: dict[str, tuple[object, Key]] = {
        Feature.HYPERCUBE.value: (simulation.sampling == "lhs", ("simulation", "sampling")),
        Feature.VARIATION.value: (
            job.has_uncertain_histogram or (joint and job.imputes_anew),
            ("simulation", "histogram"),
        ),
        DIRECT: (simulation.support == "direct-block", ("simulation", "support")),
        LOCAL_MEAN: (has_secondary and simulation.kriging != "collocated", ("simulation", "kriging")),
        COLLOCATED: (has_secondary and simulation.kriging == "collocated", ("simulation", "kriging")),
        TREND: (trends, trends[0] if trends else ()),
        ORIENTATION: (orientations, orientations[0] if orientations else ()),
        JOINT: (joint, ("multivariate",)),
        FACTORS: (joint and not joint.is_plain, ("multivariate",)),
        GEOLOGY: (job.geology, ("geology",)),
        SOFT: (any(each.holds_for(name) for each in job.soft), ("domains", "soft")),
        STRATIGRAPHY: (job.stratigraphy, ("stratigraphy",)),
        KRIGED_MAP: (job.output.kriged_map, ("output", "kriged_map")),
        MOVED: (job.samples and job.samples.move_to_nodes, ("samples", "move_to_nodes")),
        GLOBAL: (job.random_walk.calibration == "global", ("random_walk", "calibration")),
    }
    return {feature: key for feature, (is_asked, key) in asked.items() if is_asked}


def check_method(job: Job) -> None:
    """Refuse options that the job's method does not have, or that contradict each other."""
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
    if job.output.kriged_search and not job.output.kriged_map:
        remedy = "Set output.kriged_map = true, or remove this key."
        raise job.refuse(("output", "kriged_search"), "this has no effect without a kriged map", remedy)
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
