"""Each block's volume, density, tonnes and diluted grades, as variables to export."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hpcsim.errors import InputError
from hpcsim.journal import Journal
from hpcsim.resource.boxes import ONE_BLOCK
from hpcsim.resource.inventory import USUAL_MEMORY, weighed
from hpcsim.resource.means import BlockMeans, diluted_name, weight_titles
from hpcsim.resource.selections import Everything
from hpcsim.results.export.blocks import Variable
from hpcsim.results.stored import StoredResult
from hpcsim.terms.choice import block_weights
from hpcsim.terms.request import requested_job


def weight_maps(result: StoredResult, grades: Sequence[str], journal: Journal) -> list[Variable]:
    """Return means over all the realizations, by the job's own `report.density` and `report.depleted`.

    Where blocks have wall rock, each of the `grades` gets its mean over all of a block's rock.
    """
    if not (model := result.model).sets:
        return []
    try:
        weights = block_weights(result, requested_job(result), Journal(is_quiet=True))
    except InputError as error:
        journal.warn(f"The export has no tonnes. {error}")
        return []
    if not weights.density:
        journal.note("The job has no report.density, so the export has volumes, and no tonnes.")
    has_wall = weights.ground.has_wall(model)
    diluted = [name for name in grades if has_wall and name in model.units]

    @lru_cache(1)
    def maps(ends: tuple[tuple[int, int], ...]) -> dict[str, np.ndarray]:
        window = tuple(slice(*each) for each in ends)
        rocks = weighed(result, weights, window, ONE_BLOCK, USUAL_MEMORY / 4)
        means = BlockMeans(model, weights, window, rocks, diluted, Everything())
        found = means.weight_maps() | {diluted_name(name): means.amounts(name).grade for name in diluted}
        return {name: each.astype(np.float32) for name, each in found.items()}

    def variable(name: str) -> Variable:
        return Variable(name, lambda window, _: maps(tuple((w.start, w.stop) for w in window))[name], True)

    return [*map(variable, (*weight_titles(weights, has_wall), *map(diluted_name, diluted)))]
