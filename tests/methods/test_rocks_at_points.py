import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from tests import oracle
from tests.methods.test_geology import FINE, SMOOTH, samples
from tests.studies import write_job


@pytest.mark.parametrize(
    "keys", [{}, {"proportions": {"rich": 0.45}}, {"model": "signed-distance", "ranges": [1, 1]}], ids=str
)
def test_types_at_points_have_the_chances_and_the_continuity_of_a_run_s_nodes(keys, tmp_path):
    table = pd.DataFrame(samples())[:40]
    geology = {"column": "rock", "model": "truncated-gaussian", "variogram": SMOOTH, **keys}
    tables = {"grid": FINE, "simulation": {"realizations": 300}, "geology": geology}
    job = hpcsim.load_job(write_job(tmp_path, tables, table))
    nodes = hpcsim.simulate(job).geology.values.reshape(300, -1).T
    model = fit_model(job, Journal())
    drawn = model.categories.draw_at(np.pad(oracle.centres(FINE), ((0, 0), (0, 1))), model.ensemble)
    for code in range(3):
        expected, found = ((each == code).mean(axis=1) for each in (nodes, drawn))
        assert np.abs(found - expected)[(expected > 0.1) & (expected < 0.9)].mean() < 0.06
        assert (drawn == code).sum(axis=0).std() == pytest.approx((nodes == code).sum(axis=0).std(), rel=0.25)
    points, codes = model.categories.logged()
    assert (model.categories.draw_at(points, model.ensemble) == codes[:, None]).all()
    assert model.categories.draw_at(np.array([[500.0, 0, 0]] * 2), model.ensemble).shape == (2, 300)
