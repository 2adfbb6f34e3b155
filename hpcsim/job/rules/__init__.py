"""Rules that span several keys. A key that would have no effect is refused."""

from hpcsim.job.rules.domains import check_domains, check_surfaces
from hpcsim.job.rules.geology import check_geology
from hpcsim.job.rules.grid import check_bounds, check_grid
from hpcsim.job.rules.method import check_combinations, check_method
from hpcsim.job.rules.multivariate import check_multivariate
from hpcsim.job.rules.report import check_files, check_report
from hpcsim.job.rules.sources import check_sources
from hpcsim.job.rules.variables import check_search, check_secondaries, check_variables
from hpcsim.job.schema import Job, SearchSection


def check_rules(job: Job) -> None:
    """Refuse a job whose keys contradict each other, or that has a key with no effect."""
    if not (job.variables or job.geology):
        raise job.refuse(
            ("variables",), "there is nothing to simulate", "Add a table such as [variables.Cu]."
        )
    check_grid(job)
    if domains := job.domains:
        check_domains(job, domains)
    check_surfaces(job)
    if geology := job.geology:
        check_geology(job, geology)
    check_method(job)
    check_report(job)
    check_bounds(job)
    check_secondaries(job)
    check_combinations(job)
    check_files(job)
    simulation = job.simulation
    if simulation.paths > simulation.realizations:
        cause = f"{simulation.paths} paths are more than the {simulation.realizations} realizations"
        raise job.refuse(("simulation", "paths"), cause, "Ask for at most one path per realization.")
    if job.samples and job.samples.domain is not None and not (job.domains or job.geology):
        cause = "the samples have domains, but the blocks have none"
        raise job.refuse(("samples", "domain"), cause, "Add a [domains] table, or remove this key.")
    check_search(job, ("search",), job.search, SearchSection())
    check_variables(job)
    check_sources(job)
    if section := job.multivariate:
        check_multivariate(job, section)
