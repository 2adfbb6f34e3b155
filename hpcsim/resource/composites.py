"""The samples of a result, one per place, in real coordinates."""

from typing import NamedTuple

import numpy as np

from hpcsim.kriging.search import place_keys
from hpcsim.model.model import Model
from hpcsim.resource.variables import Values, Variables


class Composites(NamedTuple):
    points: np.ndarray  # [sample, 3]
    indices: np.ndarray  # [sample, 3]: the same in blocks of the real grid, whole at their centres
    holes: np.ndarray  # [sample]: names, or empty
    codes: np.ndarray  # [sample]: the domain or the rock type
    values: Values  # [sample] by variable, as capped. NaN where it was not measured.

    @classmethod
    def of(cls, model: Model, variables: Variables) -> "Composites":
        (logged, codes), sets = model.categories.logged(), [each.samples for each in model.grades]
        every = np.vstack([*(each.points for each in sets), logged])
        _, first, which = np.unique(place_keys(every), return_index=True, return_inverse=True)
        *rows, last = np.split(which, np.cumsum([len(each) for each in sets]))
        holes, domains = np.full(len(first), "", object), np.zeros(len(first), np.int16)
        columns = {name: np.full(len(first), np.nan, np.float32) for name in model.units}
        for grades, own in zip(model.grades, rows, strict=True):
            holes[own], domains[own] = grades.samples.holes, grades.code
            for name, values in zip(grades.variables, grades.samples.values.T, strict=True):
                columns[name][own] = values
        domains[last] = codes
        points = model.coordinates.real_points(every[first]) if len(first) else every
        return cls(
            points, model.grid.to_indices(points), holes, domains, Values(variables, columns.__getitem__)
        )
