"""The servo system steers the realizations, and not the model alone."""

import json

import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim.methods.categories import servo
from tests.methods.cases import structure
from tests.studies import columns, simulate, write_job


def breccia():
    """A small body in sparse holes, whose distances are far from symmetric."""
    points = np.mgrid[12:200:25, 1:120:3].reshape(2, -1).T + np.random.default_rng(0).uniform(-1, 1, (320, 2))
    inside = np.square((points - [90, 60]) / [45, 20]).sum(axis=1) < 1
    return columns(points, rock=np.where(inside, "BX", "HOST"))


def job(realizations=20, target=0.11, **keys):
    model = {"nugget": 0.05, "structures": [structure("spherical", 0.95, [20, 20])]}
    return {
        "grid": {"origin": [2, 2], "spacing": [4, 4], "shape": [50, 30], "discretization": [2, 2]},
        "simulation": {"realizations": realizations},
        "geology": {
            "column": "rock",
            "model": "signed-distance",
            "ranges": [1, 1],
            "variogram": model,
            "proportions": {"BX": target},
            **keys,
        },
    }


def share(result):
    return float(result.geology_volume.sel(category="BX").sum() / result.geology_volume.sum())


def passes(folder, tables):
    path = hpcsim.run(hpcsim.load_job(write_job(folder, tables, breccia())))
    checks = json.loads(hpcsim.make_report(path, folder / "report").with_name("checks.json").read_text())
    [check] = [each for each in checks if (each["name"], each["domain"]) == ("proportions", "BX")]
    return xr.load_dataset(path), check["passed"]


@pytest.mark.parametrize(
    "keys",
    [{}, {"method": "sgs"}, {"filter": True}, {"realizations": 3}, {"realizations": 100}, {"target": 0.2}],
    ids=str,
)
def test_the_realizations_mean_share_is_within_a_point(keys, tmp_path):
    result, target = simulate(tmp_path, job(**keys), breccia()), keys.get("target", 0.11)
    assert share(result) == pytest.approx(target, abs=0.01)
    assert float((result.geology_model == 0).mean()) == pytest.approx(target, abs=0.01)
    assert "will have about" not in result.log


def test_a_large_zone_is_judged_by_some_of_its_blocks(tmp_path):
    tables = job()
    tables["grid"] = {"origin": [0.5, 0.5], "spacing": [1, 1], "shape": [200, 120]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(servo, "_PILOT_NODES", 2000)
        assert share(simulate(tmp_path, tables, breccia())) == pytest.approx(0.11, abs=0.01)


def test_the_check_passes_within_a_point_and_fails_beyond_it(tmp_path, monkeypatch):
    assert passes(tmp_path / "steered", job())[1]
    monkeypatch.setattr(servo, "ALLOWED_MISS", 1.0)  # The realizations keep the model's offsets.
    result, passed = passes(tmp_path / "not", job())
    assert 0.01 < abs(share(result) - 0.11) < 0.04 and not passed


def test_a_target_that_the_samples_forbid_is_warned_of(tmp_path):
    tables = job(target=0.0)
    tables["grid"] = {"origin": [12, 1], "spacing": [25, 3], "shape": [8, 40]}
    assert "warning: The realizations will have about" in simulate(tmp_path, tables, breccia()).log
