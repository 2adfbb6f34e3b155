"""A formula that follows a covariance table, for the methods that cannot take the table itself."""

from typing import NamedTuple

import numpy as np

from hpcsim.analysis.variograms.classes import PairClasses
from hpcsim.analysis.variograms.fit import TYPES, as_covariance, significant
from hpcsim.analysis.variograms.misfit import FitTerms
from hpcsim.analysis.variograms.nested import FREE, fit_nested, fit_single
from hpcsim.covariance.model import Covariance, Structure

_LAGS, _REACH = 1500, 1.3  # This many lags are drawn, out to this multiple of the table's ranges.
# The weight of all the lags together. With it, a second structure is kept only if it mends a misfit of about
# 2.5%.
_WEIGHT = 20_000


class TableFormula(NamedTuple):
    """A covariance with formulas in place of its tables."""

    covariance: Covariance
    gap: float  # The RMS difference from the original at the fitted lags, as a share of the sill.


def formula_for_tables(covariance: Covariance, dimension: int) -> TableFormula | None:
    """Replace each table by up to two fitted structures. Return None if the covariance has no table.

    The total sill and the other structures stay. What a table loses within its first cell joins the nugget.
    """
    nugget, structures, lags = covariance.nugget, list[Structure](), []
    for structure in covariance.structures:
        if structure.table:
            lags.append(_whole_lags(structure, dimension))
            fitted = _fitted(structure, lags[-1], dimension)
            nugget = significant(nugget + fitted.nugget, 12)
            structures += fitted.structures
        else:
            structures.append(structure)
    if not lags:
        return None
    formula, every = Covariance(nugget, tuple(structures)), np.vstack(lags)
    gap = np.sqrt(np.mean(np.square(formula(every) - covariance(every)))) / covariance.sill
    return TableFormula(formula, float(gap))


def _steps(structure: Structure) -> np.ndarray:
    """Return the lags [axis, 3] from a cell of the structure's table to the next."""
    assert structure.table is not None
    return np.linalg.inv(structure.table.matrix).T


def _whole_lags(structure: Structure, dimension: int) -> np.ndarray:
    """Return lags [lag, 3] of whole cells, in all directions and as many short ones as long ones."""
    directions = np.random.default_rng(0).standard_normal((_LAGS, 3))
    directions[:, dimension:] = 0
    lengths = np.linspace(0, _REACH, _LAGS) / np.linalg.norm(directions, axis=1)
    lags = (directions * lengths[:, None]) @ np.linalg.inv(structure.ranges.matrix).T
    steps = _steps(structure)
    cells = np.vstack([np.eye(3)[:dimension], np.rint(lags @ np.linalg.inv(steps))])
    return cells[cells.any(axis=1)] @ steps


def _fitted(structure: Structure, lags: np.ndarray, dimension: int) -> Covariance:
    """Fit a nugget and structures that share the table's sill, as if its values were a variogram's points."""
    values = Covariance(0.0, (structure,)).unit.variogram(lags)
    classes = PairClasses(lags, values.clip(0), np.full(len(lags), _WEIGHT / len(lags)))
    cell, radii = np.linalg.norm(_steps(structure)[:dimension], axis=1).min(), structure.ranges.radii
    terms = FitTerms(TYPES, 1.0, None, float(cell) / 2, 5 * max(radii))
    single = fit_single(classes, terms, structure.ranges.axes, np.array(radii), FREE[dimension])
    return as_covariance(fit_nested(classes, terms, single, dimension), structure.sill, structure.sill, None)
