"""Realizations that are drawn when they are read, against the run of the same job."""

import numpy as np
import pytest

import hpcsim
from hpcsim.engine.live import LiveRealizations
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.resource.inventory import inventory
from hpcsim.resource.statement import statement_count
from hpcsim.terms.choice import undesigned_terms
from tests.small_study import variogram
from tests.studies import write_job
from tests.tools.test_spacing import deposit


@pytest.mark.parametrize(
    ("feature", "has_geology"), [("wireframes", False), ("seam", False), ("seam", True), ("plain", True)]
)
def test_every_domain_has_the_tonnes_and_metal_of_a_run(tmp_path, feature, has_geology):
    tables, samples = deposit(tmp_path, feature)
    tables["report"] = {"cutoffs": {"v": [1.0, 2.0]}, "primary": "v", "block": [30, 20, 10]}
    if feature != "seam":  # The deposit then lies in two tiles, and mining units straddle them.
        tables["grid"] |= {"origin": [-315, 5, 5], "shape": [72, 6, 3]}
    if has_geology:
        samples["rock"] = np.where(np.array(samples["x"]) > 45, "east", "west")
        tables["geology"] = {
            "column": "rock",
            "model": "truncated-gaussian",
            "variogram": variogram(60, 60, 60),
        }
        tables["mask"] = {"max_distance": 30}
    job = hpcsim.load_job(write_job(tmp_path, tables, samples))
    live = LiveRealizations(fit_model(job, Journal()), 0)
    count = statement_count(terms := undesigned_terms(live, job, Journal()))
    found = inventory(live, terms.weights, count.by, count.select, memory=3e5)
    expected = hpcsim.open_result(hpcsim.simulate(job)).inventory()
    assert expected.metal.sel(cutoff=2.0).sum(["domain", "variable"]).std() > 0
    for name in ("tonnes", "metal"):
        np.testing.assert_array_equal(found[name], expected[name])
