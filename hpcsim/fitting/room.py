"""The check that there is memory for every realization's own histogram and imputed assays."""

from collections.abc import Iterable

import numpy as np

from hpcsim.analysis.oddities import spikes
from hpcsim.errors import option
from hpcsim.fitting.sets import GradeSet
from hpcsim.inputs.reading import Inputs
from hpcsim.kriging.search import place_keys
from hpcsim.parallel.memory import describe_size
from hpcsim.transforms.rescoring import KNOTS

_BYTES = 8  # The bytes of a value, which is held twice while it is sent or stored.
_NOTABLE = 20e6  # Fewer bytes are not why a budget is too small.


def check_room(inputs: Inputs, codes: Iterable[int], room: float) -> None:
    """Refuse the job if its realizations' histograms and imputed assays need more than `room` bytes."""
    job, codes = inputs.job, [*codes]
    if not (inputs.table and (job.has_uncertain_histogram or job.imputes_anew)):
        return
    count, names = job.simulation.realizations, [*job.variables]
    values = len(KNOTS) * len(names) * len(codes) * job.has_uncertain_histogram
    if _BYTES * count * (values + len(inputs.table.points) * len(names)) <= room:
        return
    for code in codes:
        sets = [GradeSet(inputs, code, name).read() for name in names]
        places = len(np.unique(place_keys(np.vstack([each.points for each in sets]))))
        values += sum(places - len(each) for each in sets) * (job.simulation.joint or job.imputes_anew)
        values += sum(size for each in sets for _, size in spikes(each.values[:, 0]))
    if (need := _BYTES * count * values) > max(room, _NOTABLE):
        cause = (
            f"the histograms and imputed assays of {count:,} realizations need {describe_size(need)} on "
            f"every rank, and the memory budget leaves {describe_size(max(room, 0))}"
        )
        remedy = f"Ask for fewer, or raise {option('memory')}."
        raise job.refuse(("simulation", "realizations"), cause, remedy)
