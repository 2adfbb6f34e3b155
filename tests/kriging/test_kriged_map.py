"""A kriged map searches node by node."""

import numpy as np
import pytest

from hpcsim import InputError
from tests import oracle
from tests.small_study import variogram
from tests.studies import columns, simulate
from tests.support import public_data

PAIR = {"x": [-30, 31], "y": [0, 0], "v": [2, -2]}


def job(origin, shape, model, search, **output):
    return {
        "grid": {"origin": origin, "spacing": [1, 1], "shape": shape},
        "simulation": {"realizations": 2, "method": "turning-bands", "lines": 10},
        "output": {"kriged_map": True, **output},
        "search": {"spread": False, **search},
        "variables": {"v": {"transform": "none", "variogram": model}},
    }


def test_each_node_has_its_own_nearest_sample_unless_the_search_is_shared(tmp_path):
    settings = [0, 0], [4, 2], variogram(100, 100, nugget=0), {"max_samples": 1}
    own, shared = (
        simulate(tmp_path, job(*settings, **keys), PAIR) for keys in ({}, {"kriged_search": "shared"})
    )
    assert own.v_kriged.sel(x=0, y=0).item() == pytest.approx(1.127, abs=1e-4)
    assert (own.v_kriged.sel(x=[1, 2, 3]) < 0).all() and (shared.v_kriged < 0).all()
    assert own.v.values.tobytes() == shared.v.values.tobytes()
    with pytest.raises(InputError, match="no effect without a kriged map"):
        simulate(tmp_path, job(*settings, kriged_map=False, kriged_search="node"), PAIR)


def test_gslib_s_kt3d_is_matched_wherever_no_neighbours_tie(tmp_path):
    table = np.loadtxt(public_data("gslib/cluster.dat"), skiprows=7)
    expected = np.loadtxt(public_data("gslib/expected/kt3d.out"), skiprows=4)[:, 0]
    search = {"max_samples": 8, "min_samples": 4, "radii": [20, 20]}
    tables = job([0.5, 0.5], [50, 50], variogram(10, 10, nugget=0.2), search)
    found = simulate(tmp_path, tables, columns(table[:, :2], v=table[:, 2] - 2.302)).v_kriged + 2.302
    apart = np.sort(np.linalg.norm(oracle.centres(tables["grid"])[:, None] - table[:, :2], axis=2))
    is_clear = apart[:, 8] - apart[:, 7] > 1e-6
    assert is_clear.sum() == 2050
    np.testing.assert_allclose(found.values.ravel()[is_clear], expected[is_clear], atol=1e-4)
