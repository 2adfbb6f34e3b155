"""Fitted models on public data: they must estimate well, and know how well."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hpcsim.analysis.variograms.fit import fit_variogram
from hpcsim.kriging.search import Neighbourhood, SampleSearch, nearest
from hpcsim.kriging.solve import krige, weighted_sum
from tests.support import public_data

METALS = ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn")
OXIDES = ("P2O5", "CAO", "FE2O3", "SIO2", "AL2O3", "MGO", "TIO2")


def scores(values):
    return stats.norm.ppf((stats.rankdata(values) - 0.5) / len(values))


def flat(xy):
    return np.column_stack([xy, np.zeros(len(xy))])


def jura(metal):
    known, held = (
        np.loadtxt(public_data(f"jura/{name}.dat"), skiprows=13) for name in ("prediction", "validation")
    )
    column = 4 + METALS.index(metal)
    return flat(known[:, :2]), known[:, column], None, 2, flat(held[:, :2]), held[:, column]


def phosphate(oxide):
    path = public_data("phosphate/drillholes.csv")
    table = pd.read_csv(path, na_values="-", usecols=["BHID", "X", "Y", "Z", oxide]).dropna()
    points, values = table[["X", "Y", "Z"]].to_numpy(), table[oxide].to_numpy()
    holes = pd.factorize(table["BHID"])[0]
    held = holes % 5 == 0
    return points[~held], values[~held], holes[~held], 3, points[held], values[held]


def validate(points, values, holes, dimension, targets, truth):
    """The fit, its RMS error over nearest neighbour's, and the share of the truth within P10-P90."""
    gaussian = scores(values)
    fit = fit_variogram(points, gaussian, holes, dimension)
    search = SampleSearch(points, Neighbourhood(fit.covariance.nearness(), spread=True), holes)
    neighbours = search.find(targets, 32)
    weights, variance = krige(fit.covariance, targets, points, neighbours)
    deviates = stats.norm.ppf((np.arange(45) + 0.5) / 45)  # The fifth from each end is P10 or P90.
    drawn = weighted_sum(weights, neighbours, gaussian)[:, None] + np.sqrt(variance)[:, None] * deviates
    grades = np.interp(drawn, np.sort(gaussian), np.sort(values))
    error = np.linalg.norm(grades.mean(axis=1) - truth)
    plain = np.linalg.norm(values[nearest(points, targets)[:, 0]] - truth)
    return fit, error / plain, np.mean((grades[:, 4] <= truth) & (truth <= grades[:, -5]))


@pytest.mark.parametrize(("case", "name"), [(jura, m) for m in METALS] + [(phosphate, o) for o in OXIDES[:3]])
def test_the_fit_beats_nearest_neighbour_and_covers_left_out_samples(case, name):
    _, ratio, coverage = validate(*case(name))
    assert ratio < 1
    assert 0.72 <= coverage <= 0.90


def walker_lake():
    table = np.loadtxt(public_data("walker_lake/walker.dat"), skiprows=8)
    return flat(table[:, 1:3]), scores(table[:, 3])


def test_walker_lake_runs_north_north_west():
    ranges = fit_variogram(*walker_lake(), None, 2).covariance.ellipsoid()
    assert ranges.angles[0] == pytest.approx(160, abs=15)
    assert ranges.radii[0] > 1.4 * ranges.radii[1]
