"""A method from outside the package takes one class and one registration."""

import re
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr

from hpcsim import methods
from hpcsim.cli import main
from hpcsim.geometry.nodes import node_points
from hpcsim.methods.method import Cost, Method, Plan
from hpcsim.random.deviates import normal_table
from tests import oracle
from tests.studies import columns, write_job


@dataclass(frozen=True)
class Cholesky(Method):
    """Exact simulation, from the factor of all nodes' covariance given all samples."""

    name = "cholesky"
    features = frozenset()
    caveats: ClassVar = {"The toy ignores the search.": "Keep its grids tiny."}

    class Factor(Plan):
        def __init__(self, problem, share):
            self.problem, self.nodes = problem, share.part.nodes
            self.rows, self.left_out = len(self.nodes), np.zeros(len(self.nodes), bool)
            points, n = np.vstack([problem.points, node_points(share.grid, self.nodes)]), len(problem.points)
            factor = np.linalg.cholesky(problem.covariance(points[:, None] - points))
            self.means = factor[n:, :n] @ np.linalg.solve(factor[:n, :n], problem.values.T)
            self.factor = factor[n:, n:]

        def draw(self, field, realizations, values):
            noise = normal_table(self.problem.key("cholesky", field), self.nodes, realizations, 0)
            values[:] = self.means[:, field, None] + self.factor @ noise

    def plan(self, problem, share, path):
        return self.Factor(problem, share)

    def cost(self, load):
        size = load.nodes + len(load.problem.points)
        return Cost(held=8 * size**2, rows=load.nodes, plan_seconds=1e-10 * size**3)


MODEL = {
    "nugget": 0.1,
    "structures": [{"type": "spherical", "sill": 0.9, "ranges": [60, 30], "angles": [30]}],
}
GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [8, 6]}
POINTS = np.random.default_rng(0).uniform(0, [80, 60], (25, 2)).round(2)
VALUES = oracle.draw(MODEL, POINTS)


@pytest.fixture(autouse=True)
def registered():
    methods.register(Cholesky)
    yield
    del methods.METHODS[Cholesky.name]


def job(folder, shape=GRID["shape"], **simulation):
    tables = {
        "grid": GRID | {"shape": shape},
        "simulation": {"method": "cholesky", "realizations": 20, **simulation},
        "search": {"max_samples": 2},  # Any method but the toy would then miss the oracle.
        "variables": {"v": {"transform": "none", "variogram": MODEL}},
    }
    return str(write_job(folder, tables, columns(POINTS, v=VALUES)))


def test_it_draws_the_exact_distribution(tmp_path):
    path = job(tmp_path, realizations=2000)
    assert main(["check", path]) == main(["run", path]) == 0
    ensemble = xr.load_dataset(tmp_path / "result.nc").v.values.reshape(2000, -1)
    errors = oracle.errors(ensemble, *oracle.conditional(MODEL, POINTS, VALUES, oracle.centres(GRID)))
    assert errors.within(oracle.sampling_error(2000)), errors


def test_its_caveat_reaches_the_report(tmp_path):
    assert main(["run", job(tmp_path)]) == 0
    assert main(["report", str(tmp_path / "result.nc"), "--output", str(tmp_path / "report")]) == 0
    page = (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert "The toy ignores the search." in page
    assert "Keep its grids tiny." in page


def test_its_cost_drives_the_estimates(tmp_path, capsys):
    def estimates(side):
        assert main(["check", job(tmp_path, [side, side]), "--memory", "50GB"]) == 0
        found = re.search(r"Memory: ([\d,]+) MB.*Time: (\d+) s", capsys.readouterr().out, re.DOTALL)
        return np.array([float(found[1].replace(",", "")), float(found[2])])

    small, large = 50**2 + len(POINTS), 130**2 + len(POINTS)
    more = [8e-6 * (large**2 - small**2), 1e-10 * (large**3 - small**3)]
    assert estimates(130) - estimates(50) == pytest.approx(more, rel=0.02)


def test_a_run_beyond_its_cost_is_refused_with_the_methods_that_fit(tmp_path, capsys):
    assert main(["run", job(tmp_path, [130, 130]), "--memory", "1GB"]) == 2
    assert re.search(r'with the cholesky method.* These methods fit: "sgs"', capsys.readouterr().err)


@pytest.mark.parametrize(
    ("keys", "feature"),
    [({"sampling": "lhs"}, "a Latin hypercube"), ({"support": "direct-block"}, "direct blocks")],
)
def test_a_feature_that_it_does_not_declare_is_refused_by_name(tmp_path, capsys, keys, feature):
    assert main(["check", job(tmp_path, **keys)]) == 2
    assert f'{feature} cannot be combined with method = "cholesky"' in capsys.readouterr().err
