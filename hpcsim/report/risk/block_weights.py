"""Each block's volume, density and tonnes, as variables to export."""

from functools import lru_cache

import numpy as np

from hpcsim.errors import InputError
from hpcsim.journal import Journal
from hpcsim.report.risk.ground import read_ground
from hpcsim.report.risk.request import requested_job
from hpcsim.report.risk.weighing import choose_weighing
from hpcsim.results.export.blocks import Variable
from hpcsim.results.stored import StoredResult


def weight_maps(result: StoredResult, journal: Journal) -> list[Variable]:
    """Over all the realizations, and by the job's own `report.density` and `report.depleted`."""
    if not result.model.sets:
        return []
    try:
        job = requested_job(result, None, None, ())
        ground = read_ground(result.model, job, {}, journal) if job.report.depleted else None
        weighing = choose_weighing(result, job, [], ground)
    except InputError as error:
        journal.warn(f"The export has no tonnes. {error}")
        return []
    if weighing.density is None:
        journal.note("The job has no report.density, so the export has volumes, and no tonnes.")

    @lru_cache(1)
    def maps(ends: tuple[tuple[int, int], ...]) -> np.ndarray:
        return weighing.maps(result, tuple(slice(*each) for each in ends))

    def variable(at: int, name: str) -> Variable:
        return Variable(name, lambda window, _: maps(tuple((w.start, w.stop) for w in window))[at], True)

    return [variable(*each) for each in enumerate(weighing.titles)]
