"""Among down-hole samples, SGS draws its nodes in groups."""

import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.methods.sgs.groups import GroupSweep
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from tests import oracle
from tests.methods.cases import HOLES, structure
from tests.studies import columns, write_job
from tests.support import cli

MODEL = {"nugget": 0.1, "structures": [structure("exponential", 0.9, [120, 70, 30], 30, -20, 10)]}
GRID = {"origin": [5, 5, 2.5], "spacing": [5, 5, 2.5], "shape": [21, 22, 19]}


def two_grades(folder, grid=GRID, **second):
    a, b = (oracle.draw(MODEL, HOLES.points, seed) for seed in range(2))
    job = {
        "grid": grid,
        "mask": {"max_distance": 22},
        "simulation": {"realizations": 44},
        "variables": {"a": {"variogram": MODEL}, "b": {"variogram": MODEL, **second}},
    }
    return write_job(folder, job, columns(HOLES.points, a=np.exp(a), b=np.exp(0.8 * a + 0.6 * b)))


def test_cells_among_holes_have_the_distribution_of_whole_blocks(tmp_path):
    case = HOLES.but(grid={"origin": [7, 7, 4], "spacing": [14, 14, 8], "shape": [8, 7, 6]}, model=MODEL)
    steps = np.array(case.grid["spacing"])
    inside = oracle.centres({"origin": -0.4 * steps, "spacing": steps / 5, "shape": [5, 5, 5]})
    centres, smooth = oracle.centres(case.grid), MODEL | {"nugget": 0.0}
    across = np.mean([oracle.covariance(smooth, case.points, centres + each) for each in inside], axis=0)
    lags, which = np.unique((centres[:, None] - centres).reshape(-1, 3), axis=0, return_inverse=True)
    gaps, counts = np.unique((inside[:, None] - inside).reshape(-1, 3).round(6), axis=0, return_counts=True)
    within = (oracle.covariance(smooth, lags, gaps) @ counts / counts.sum())[which].reshape(len(centres), -1)
    weights = np.linalg.solve(oracle.covariance(MODEL, case.points, case.points), across)
    ensemble = case.ensemble(tmp_path, 5000, support="blocks")
    errors = oracle.errors(ensemble, case.values @ weights, within - across.T @ weights)
    assert errors.within(oracle.sampling_error(5000, oracle.LIMITED_SEARCH)), errors


def test_groups_that_ranks_cut_have_the_same_bits_in_any_batches(tmp_path):
    job = two_grades(tmp_path)
    whole = xr.load_dataset(hpcsim.run(job, tmp_path / "whole.nc"))
    done = cli("run", job, "--set=simulation.checkpoint_minutes=1e-9", ranks=3)
    assert done.returncode == 0, done.stderr
    parts = xr.load_dataset(tmp_path / "result.nc")
    assert parts.a.equals(whole.a) and parts.b.equals(whole.b) and whole.b.notnull().any()


@pytest.mark.parametrize(("second", "has_groups"), [({}, True), ({"search": {"max_samples": 20}}, False)])
def test_linked_grades_have_groups_only_if_all_can(second, has_groups, tmp_path):
    model = fit_model(hpcsim.load_job(two_grades(tmp_path, HOLES.grid, **second)), Journal())
    share = Share.of(Team.world(), model.domains.active)
    for grades in model.grades:
        [(_, problem)] = model.problems(grades)
        plan = model.method.plan(problem, share, 0)
        assert problem.link and isinstance(getattr(plan, "plan", plan), GroupSweep) == has_groups
