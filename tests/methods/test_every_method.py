"""What all methods promise."""

import numpy as np
import pytest

from hpcsim import InputError
from hpcsim.methods import METHODS
from tests import oracle
from tests.methods.cases import CASES, FLAT, SOLID, structure
from tests.small_study import samples, tables
from tests.studies import columns, simulate

every_method = pytest.mark.parametrize("method", METHODS)


@every_method
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@pytest.mark.parametrize("kriging", ["simple", "ordinary"])
def test_nodes_on_samples_take_their_values(method, case, kriging, tmp_path):
    ensemble = case.ensemble(tmp_path, 9, method=method, kriging=kriging)
    for point, value in zip(case.points[:3], case.values, strict=False):
        node = np.flatnonzero((oracle.centres(case.grid) == point).all(axis=1))
        assert (ensemble[:, node] == np.float32(value)).all()


@every_method
def test_a_realization_depends_on_the_seed_and_not_on_how_many_there_are(method, tmp_path):
    few, many = (SOLID.ensemble(tmp_path, count, method=method) for count in (10, 150))
    assert (few == many[:10]).all()
    other = SOLID.ensemble(tmp_path, 10, method=method, seed=2)
    assert np.abs(many[:, None] - other).max(axis=2).min() > 0.5


@every_method
def test_a_node_takes_the_nearest_of_the_samples_moved_to_it(method, tmp_path):
    table = samples()
    table["x"][:2], table["y"][:2] = (34.9, 35.3), 45.2
    job = tables(samples={"move_to_nodes": True}, simulation={"method": method, "support": "nodes"})
    result = simulate(tmp_path, job, table)
    np.testing.assert_allclose(result.v.sel(x=35, y=45), table["v"][0], rtol=1e-6)
    assert "another sample is closer to the same node" in result.log


@every_method
def test_min_samples_counts_samples_alone(method, tmp_path):
    table = samples()
    job = tables(
        simulation={"method": method, "support": "nodes"}, search={"radii": [15, 15], "min_samples": 4}
    )
    y, x = np.mgrid[5:80:10, 5:120:10]
    found = (np.hypot(x[..., None] - table["x"], y[..., None] - table["y"]) <= 15).sum(axis=2)
    assert (simulate(tmp_path, job, table).v.isnull() == (found < 4)).all()


def test_the_kriged_map_is_the_exact_mean(tmp_path):
    job = {
        "grid": FLAT.grid,
        "search": FLAT.every_sample,
        "simulation": {"method": "random-walk", "realizations": 1},
        "variables": {"v": {"transform": "none", "variogram": FLAT.model}},
        "output": {"kriged_map": True},
    }
    kriged = simulate(tmp_path, job, columns(FLAT.points, v=FLAT.values)).v_kriged
    assert kriged.dims == ("z", "y", "x")
    np.testing.assert_allclose(kriged.values.ravel(), FLAT.exact[0], atol=1e-5)


@pytest.mark.parametrize(
    ("simulation", "walk", "words"),
    [
        ({"method": "turning-bands", "paths": 2}, {}, 'method = "turning-bands" has no paths'),
        ({"method": "random-walk", "lines": 10}, {}, 'method = "random-walk" has no lines'),
        ({}, {"step": 1}, 'method = "sgs" has no walks'),
        ({"method": "random-walk", "sampling": "lhs"}, {}, "a Latin hypercube cannot be combined"),
        ({"method": "random-walk"}, {"step": 1, "calibration": "global"}, "not calibrated"),
        ({"method": "random-walk"}, {"auxiliary": False, "auxiliary_radii": [9, 9]}, "no auxiliary points"),
        ({"method": "random-walk"}, {"lag": 1e-9}, "Lengthen the lag"),
    ],
)
def test_senseless_combinations_are_refused(simulation, walk, words, tmp_path):
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, tables(simulation=simulation, random_walk=walk), samples())


def test_max_nodes_is_not_silently_ignored(tmp_path):
    job = tables(simulation={"method": "turning-bands"}, search={"max_nodes": 8})
    assert "max_nodes has no effect" in simulate(tmp_path, job, samples()).log


@pytest.mark.parametrize("method", ["sgs", "turning-bands", "random-walk"])
def test_an_oblique_zonal_structure_runs_or_is_refused(method, tmp_path):
    def run(longest):
        model = {"nugget": 0.1, "structures": [structure("spherical", 0.9, [longest, 30], 35)]}
        return simulate(tmp_path, tables(simulation={"method": method}, v={"variogram": model}), samples())

    assert run(2.9e14).v.notnull().all()
    with pytest.raises(InputError, match="endless enough"):
        run(1e21)
