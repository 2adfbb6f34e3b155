"""Keeping the probes' values while a study is simulated."""

from dataclasses import replace

from hpcsim.analysis.checks.probes import Probes
from hpcsim.parallel.team import Team
from hpcsim.workflow.population import Population
from hpcsim.workflow.study import Study


def with_probes(study: Study) -> Study:
    """A population that has probes, as in an update, keeps them."""

    flat = study.simulated

    def probed(population: Population) -> Population:
        if population.probes:
            return population
        mask, count = flat.domains.codes == population.code, study.job.simulation.realizations
        reach = population.covariances[0].reach()
        return replace(
            population, probes=Probes.lay(flat.grid, mask, reach, len(population.covariances), count)
        )

    return replace(study, sets=[[probed(each) for each in populations] for populations in study.sets])


def collect_probes(study: Study, seen: list[tuple], world: Team) -> None:
    """Fill rank 0's probes with what each rank has `seen`. Collective."""
    populations = {(each.variables, each.code): each for each in study.populations}
    for key, realizations, places, values in (entry for entries in world.gather(seen) for entry in entries):
        probes = populations[key].probes
        assert probes is not None
        probes.values[:, realizations[:, None], places] = values
