"""A sound study raises no warning, and each fault raises its own."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim import InputError
from hpcsim.checks.validation import validate
from hpcsim.resource.curves import in_situ_curves
from hpcsim.results.stored import StoredResult
from hpcsim.terms.choice import choose_terms
from hpcsim.terms.held_back import read_held_back
from hpcsim.terms.request import requested_job
from tests import oracle
from tests.methods import rocks
from tests.small_study import variogram
from tests.studies import columns, write_job
from tests.support import ROOT

MODEL = variogram(90, 60)
GRID = {"origin": [5, 5], "spacing": [10, 10], "shape": [60, 50], "discretization": [2, 2]}


def deposit(seed=0):
    """A lognormal grade on a 25 m mesh, with infill at its 40 richest samples, and 200 to hold back."""
    rng = np.random.default_rng(seed)
    mesh = np.mgrid[12:600:25, 12:500:25].reshape(2, -1).T + rng.uniform(-8, 8, (480, 2))
    points = np.concatenate(
        [mesh, *(mesh + rng.uniform(-6, 6, (480, 2)) for _ in range(3)), rng.uniform(0, [600, 500], (200, 2))]
    )
    grades = np.exp(0.6 * oracle.draw(MODEL, points, seed))
    rich = np.argsort(grades[:480])[-40:]
    table = pd.DataFrame(columns(points, v=grades))
    return table.iloc[[*range(480), *(rich + 480), *(rich + 960), *(rich + 1440)]], table[-200:]


def measured(result):
    """Return the terms and the curves, as the report has them."""
    terms = choose_terms(result, requested_job(result))
    return terms, in_situ_curves(result, terms)


def validated(path, file=None):
    with closing(StoredResult(path)) as result:
        held = file and read_held_back(result.model, requested_job(result), file)
        return validate(result, *measured(result), held)


def run(folder, table, grid=(), simulation=(), **keys):
    variable = {"declustering": "cell", "variogram": MODEL, **keys}
    tables = {
        "grid": GRID | dict(grid),
        "simulation": {"realizations": 40, **dict(simulation)},
        "variables": {"v": variable},
    }
    return hpcsim.run(hpcsim.load_job(write_job(folder, tables, table)))


def warnings(path):
    return {check.name for check in validated(path).checks if not check.passed}


@pytest.fixture(scope="module")
def samples():
    return deposit()


@pytest.mark.parametrize(
    "simulation",
    [
        {},
        {"method": "turning-bands"},
        {"support": "direct-block"},
        {"histogram": "uncertain", "sampling": "lhs"},
    ],
    ids=str,
)
def test_a_sound_study_raises_none(samples, simulation, tmp_path):
    checks = validated(run(tmp_path, samples[0], simulation=simulation)).checks
    assert [check for check in checks if not check.passed] == []
    assert len({check.name for check in checks}) == 11


@pytest.mark.parametrize("factor", [1 / 3, 3])
def test_a_wrong_range(samples, factor, tmp_path):
    found = warnings(run(tmp_path, samples[0], variogram=variogram(90 * factor, 60 * factor)))
    assert {"variogram", "grade_variogram"} <= found
    assert not found & {"declustering", "grid_position"}


def test_missing_declustering(samples, tmp_path):
    found = warnings(run(tmp_path, samples[0], declustering="none"))
    assert "declustering" in found
    assert not found & {"variogram", "grid_position"}


def test_a_shifted_grid_but_not_a_window(samples, tmp_path):
    found = warnings(run(tmp_path / "a", samples[0], {"origin": [125, 5]}))
    assert "grid_position" in found
    assert not found & {"variogram", "declustering"}
    assert "grid_position" not in warnings(run(tmp_path / "b", samples[0], {"shape": [30, 30]}))


def test_few_realizations_and_a_biased_method(samples, tmp_path):
    assert {"convergence", "method_bias"} <= warnings(
        run(tmp_path, samples[0], simulation={"realizations": 3, "method": "random-walk"})
    )


def test_a_validation_file(samples, tmp_path):
    path, file = run(tmp_path, samples[0]), tmp_path / "held.csv"
    for factor, passes in ((1, True), (2, False)):
        samples[1].assign(v=samples[1].v * factor).to_csv(file, index=False)
        found = validated(path, file)
        assert found.chapters[0].variables[0].accuracy.count == 200
        assert [check.passed for check in found.checks if check.name == "accuracy"] == [passes]
    with pytest.raises(InputError, match="no sample here that the run did not see"):
        validated(path, tmp_path / "samples.csv")


def test_probes_are_the_very_nodes_also_after_an_update(samples, tmp_path):
    simulation = {"method": "turning-bands", "realizations": 70, "support": "nodes", "histogram": "fixed"}
    old = run(tmp_path, samples[0], {"discretization": [1, 1]}, simulation)
    samples[1][:3].to_csv(tmp_path / "new.csv", index=False)
    for path in (old, hpcsim.update(old, tmp_path / "new.csv", tmp_path / "new.nc")):
        with closing(StoredResult(path)) as result:
            [grades], [probes] = result.model.grades, result.record.probes
            nodes = result.file["v"][:64].reshape(64, -1)
        assert (
            grades.transform.back_transform_fields(list(probes.values.copy()))[0] == nodes[:, probes.nodes]
        ).all()
        ends = np.array(np.divmod(probes.nodes, 60))[::-1].T[
            probes.rulers[0][(probes.rulers[0] >= 0).all(axis=1)]
        ]
        assert (ends[:, -1] - ends[:, 0] == 24 * probes.steps[0, :2]).all()


@pytest.mark.parametrize(("name", "expected"), [("ppmt", False), ("raw", True)])
def test_lost_correlations(name, expected, tmp_path):
    keys = {
        "simulation.support": "nodes",
        "grid.discretization": [1, 1, 1],
        "multivariate.variogram": variogram(500, 400, 3, nugget=0.25),
    }
    path = hpcsim.run(hpcsim.load_job(ROOT / "inputs/bauxite" / f"{name}.toml", keys), tmp_path / "r.nc")
    assert ("correlation" in warnings(path)) == expected


def test_proportions_of_rock_types(tmp_path):
    job = rocks.job(
        8,
        {"spacing": [20, 20, 4], "shape": [20, 20, 25]},
        model="signed-distance",
        ranges=[5, 5, 1],
        variogram=variogram(400, 400, 60, nugget=0.01),
    )
    found = validated(
        hpcsim.run(hpcsim.load_job(write_job(tmp_path, job, rocks.drill(rocks.folded_layer)[1])))
    )
    assert found.geology.proportions.samples == pytest.approx([0.76, 0.24], abs=0.01)
    assert [check.passed for check in found.checks if check.name == "proportions"] == [True, True]
