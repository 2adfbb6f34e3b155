"""Rules for trimming, tails, reference distributions, fixed coordinates and the Geo-EAS output."""

from hpcsim.job.origin import Key
from hpcsim.job.schema import Job, Treatment

_ALONE = ("trim", "clip", "reference", "lower_tail", "upper_tail")


def check_histogram(job: Job, key: Key, treatment: Treatment) -> None:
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


def check_files(job: Job) -> None:
    for axis in job.samples.fixed if job.samples else ():
        if job.samples and axis in job.samples.model_fields_set:
            raise job.refuse(("samples", "fixed"), f"{axis} has a column too", "Keep one of them.")
        if axis == "z" and job.dimension == 2:
            raise job.refuse(("samples", "fixed"), "a 2-D job has no z", "Remove it.")
    if job.output.gslib_missing is not None and not job.output.gslib:
        raise job.refuse(("output", "gslib_missing"), "no Geo-EAS file is named", "Give output.gslib.")
