"""The samples of a result, one per position, in world coordinates."""

from typing import NamedTuple

import numpy as np

from hpcsim.kriging.search import place_keys
from hpcsim.model.model import Model
from hpcsim.resource.variables import Values, Variables


class Composites(NamedTuple):
    """The samples of all of a model's variables and logs, merged by position."""

    points: np.ndarray  # [sample, 3]
    indices: np.ndarray  # [sample, 3]: the same in blocks of the real grid, whole at their centres
    holes: np.ndarray  # [sample]: names, or empty
    codes: np.ndarray  # [sample]: the domain or the rock type
    values: Values  # [sample] by variable, as capped. NaN where it was not measured.
    # [sample]: as `holes`, which names only samples with grades, but also for those with a rock type alone.
    all_holes: np.ndarray

    @classmethod
    def of(cls, model: Model, variables: Variables) -> "Composites":
        """Return a model's samples in world coordinates, with the values of the report's `variables`."""
        (logged, codes), sets = model.categories.logged(), [each.samples for each in model.grades]
        every = np.vstack([*(each.points for each in sets), logged])
        _, first, which = np.unique(place_keys(every), return_index=True, return_inverse=True)
        *rows, last = np.split(which, np.cumsum([len(each) for each in sets]))
        holes, domains = np.full(len(first), "", object), np.zeros(len(first), np.int16)
        columns = {name: np.full(len(first), np.nan, np.float32) for name in model.units}
        for grades, own in zip(model.grades, rows, strict=True):
            holes[own], domains[own] = grades.samples.holes, grades.code
            for name, column in zip(grades.variables, grades.samples.values.T, strict=True):
                columns[name][own] = column
        domains[last] = codes
        points = model.coordinates.real_points(every[first]) if len(first) else every
        all_holes = holes.copy()
        all_holes[last] = np.where(holes[last] == "", _logged_names(model, holes[last]), holes[last])
        values = Values(variables, columns.__getitem__)
        return cls(points, model.grid.to_indices(points), holes, domains, values, all_holes)


def _logged_names(model: Model, known: np.ndarray) -> np.ndarray:
    """Return the hole's name for each sample with a logged rock type.

    Results of formats 1 and 2 only number these holes. Each then takes the name that is `known` for any of
    its samples, from their grades.
    """
    if (names := model.categories.logged_hole_names()) is not None:
        return names
    numbers = model.categories.logged_holes()
    by_number = np.full(numbers.max(initial=0) + 1, "", object)
    by_number[numbers[known != ""]] = known[known != ""]
    return by_number[numbers]
