"""The weights of a product's grades in the checks: the mass of the product at each sample or node."""

import numpy as np

from hpcsim.model.grades import GradeModel


def masses_at(grades: GradeModel, name: str, values: np.ndarray) -> np.ndarray:
    """Return the mass [...] that `name` is a grade of, from all the set's `values` [variable, ...].

    It is 1 for a grade of the whole rock. A mass that was not measured counts as the mean of the others.
    """
    if (mass := grades.mass_of(name)) is None:
        return np.ones(values.shape[1:])
    found = values[grades.variables.index(mass)].astype(float).clip(0)
    is_known = np.isfinite(found)
    return np.where(is_known, found, found[is_known].mean() if is_known.any() else 1.0)


def all_masses(grades: GradeModel, values: np.ndarray) -> np.ndarray:
    """Return the mass that each of the `values` [variable, ...] of a grade model is a grade of."""
    return np.array([masses_at(grades, name, values) for name in grades.variables])
