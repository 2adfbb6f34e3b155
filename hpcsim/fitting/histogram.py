"""The uncertainty of a histogram, as a table for each field and realization from a spatial bootstrap."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hpcsim.analysis.declustering import probe_points
from hpcsim.inputs.reading import Inputs
from hpcsim.kriging.earlier import PointSimulator
from hpcsim.kriging.search import place_keys, shape_keys
from hpcsim.methods.problem import Variation
from hpcsim.model.grades import GradeModel
from hpcsim.random.deviates import Stream
from hpcsim.transforms.rescoring import KNOTS, Recentring, rescoring_tables

_TOGETHER = 128  # Realizations whose tables are drawn at a time.
_MOST_DRAWN = 50_000  # Samples for those tables. A random choice of this many adds next to no noise.
_PILOTS, _PROBES = 128, 2000  # Draws that find how the tables widen the histogram, at this many points.


def with_uncertain_histogram(
    inputs: Inputs, grades: GradeModel, loadings: Mapping[str, float] | None = None
) -> GradeModel:
    """Return the grades with a histogram of their own for each realization, if the job asks for that.

    With `loadings`, a grade's draws are that weighted sum of those of the grades that it goes together with.
    """
    if not inputs.job.has_uncertain_histogram:
        return grades
    ensemble, samples, domain = inputs.job.ensemble, grades.samples, grades.domain.casefold()
    if len(samples) > _MOST_DRAWN:
        samples = samples.take(np.lexsort((shape_keys(samples.points), samples.weights == 0))[:_MOST_DRAWN])
    ground = inputs.categories.likely(grades.code)
    probes = probe_points(ground if ground.count else inputs.categories.possible(grades.code), _PROBES)
    probes, count = probes[~np.isin(place_keys(probes), place_keys(samples.points))], ensemble.realizations
    simulator = cache(partial(PointSimulator, samples.points, orientation=grades.orientation, later=probes))
    tables = np.empty((len(grades.covariances), count, len(KNOTS)), np.float32)
    for own, name, covariance in zip(tables, grades.fields, grades.covariances, strict=True):
        pilots = simulator(covariance).draw(ensemble.key("histogram pilots", name, domain), range(_PILOTS))
        at_samples, in_ground = np.split(pilots, [len(samples)])
        recentring = Recentring.of(rescoring_tables(at_samples, samples.weights), in_ground)
        shares = loadings or {name: 1.0}
        stream = Stream.of({ensemble.key("histogram", each, domain): share for each, share in shares.items()})
        for first in range(0, count, _TOGETHER):
            some = range(first, min(first + _TOGETHER, count))
            drawn = simulator(covariance).draw(stream, some, ensemble.hypercube)[: len(samples)]
            own[first : first + _TOGETHER] = recentring(rescoring_tables(drawn, samples.weights))
    plain = Variation(tables, np.zeros((len(tables), 0, count), np.float32), np.full(len(grades.samples), -1))
    return replace(grades, variation=replace(grades.variation or plain, tables=tables))
