import json

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim import InputError
from hpcsim.analysis.variograms.classes import FitSamples
from hpcsim.analysis.variograms.local import fit_locally
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.lattices import Lattice
from hpcsim.geometry.orientation import Orientation
from tests import oracle, solids
from tests.studies import columns, write_job

RING = {"origin": [-59, -59], "spacing": [2, 2], "shape": [60, 60]}
SOLID = {"origin": [2, 2, 1], "spacing": [4, 4, 2], "shape": [40, 6, 25]}


def model(*ranges, angles=None, nugget=0.0):
    own = {"type": "spherical", "sill": 1 - nugget, "ranges": list(ranges)}
    return {"nugget": nugget, "structures": [own | ({"angles": angles} if angles else {})]}


def angles(folder, **values):
    pd.DataFrame(values).to_csv(folder / "angles.csv", index=False)
    return {"file": folder / "angles.csv", **{name: name for name in values}}


def job(grid, realizations, **keys):
    return {
        "grid": grid,
        "simulation": {"realizations": realizations},
        "variables": {"v": {"transform": "none", **keys}},
    }


def tangents():
    x, y = oracle.centres(RING).T
    return np.degrees(np.arctan2(x, y)) + 90


def fold(x):
    return 25 + 10 * np.sin(x / 22)


def surfaces(folder):
    x, y = np.mgrid[-8:170:2, -10:40:10].reshape(2, -1)
    for name, shift in (("roof", 6), ("floor", -6)):
        pd.DataFrame({"x": x, "y": y, "z": fold(x) + shift}).to_csv(folder / f"{name}.csv", index=False)
    return {"surfaces": [{"file": folder / f"{name}.csv"} for name in ("roof", "floor")]}


def test_a_constant_field_is_the_stationary_model(tmp_path):
    grid, turned = {"origin": [0, 0, 0], "spacing": [5, 5, 3], "shape": [7, 6, 4]}, [35.0, -20.0, 15.0]
    points = np.random.default_rng(0).uniform(0, [30, 25, 9], (12, 3))
    table = pd.DataFrame(columns(points, v=oracle.draw(model(40, 20, 9, angles=turned), points)))
    frames = angles(
        tmp_path,
        **{name: np.full(168, each) for name, each in zip(("azimuth", "dip", "roll"), turned, strict=True)},
    )
    local, plain = (
        hpcsim.simulate(
            job(grid, 4, **keys) | {"search": {"max_nodes": 170}, "output": {"kriged_map": True}}, table
        )
        for keys in (
            {"variogram": model(40, 20, 9), "orientation": frames},
            {"variogram": model(40, 20, 9, angles=turned)},
        )
    )
    assert local.v.values == pytest.approx(plain.v.values, abs=2e-3)
    assert local.v_kriged.values == pytest.approx(plain.v_kriged.values, abs=1e-3)


def test_on_a_ring_the_correlation_along_the_tangent_is_the_same_at_every_azimuth(tmp_path):
    senses = 180 * np.random.default_rng(0).integers(-1, 1, 3600)  # Which way an axis points does not count.
    values = hpcsim.simulate(
        job(RING, 1500, variogram=model(60, 12), orientation=angles(tmp_path, azimuth=tangents() + senses))
    ).v
    found, exact = [], []
    for azimuth in np.radians(np.arange(0, 360, 15)):
        for radius, turn in ((40, 0.4), (48, 0)):
            ends = np.rint(
                (
                    np.array([[40, radius]]).T * [[np.sin(a), np.cos(a)] for a in (azimuth, azimuth + turn)]
                    + 59
                )
                / 2
            ).astype(int)
            found.append(np.corrcoef([values.values[:, 0, j, i] for i, j in ends])[0, 1])
            (x, y) = (2 * ends - 59).T
            radii, arc = np.hypot(x, y), np.angle((x[1] + 1j * y[1]) / (x[0] + 1j * y[0]))
            exact.append(oracle.SHAPES["spherical"](np.hypot(arc * radii.mean() / 60, np.ptp(radii) / 12)))
    assert np.abs(np.subtract(found, exact)).max() < 0.11 and abs(np.subtract(found, exact).mean()) < 0.02
    assert values.var("realization").mean() == pytest.approx(1, abs=0.03)


def test_grades_follow_guiding_surfaces(tmp_path):
    result = hpcsim.simulate(job(SOLID, 300, variogram=model(150, 150, 10), orientation=surfaces(tmp_path)))
    assert "fold axis, at axis = [0, 0]" in result.log or "axis = [180, 0]" in result.log
    values, layers = result.v.values[:, :, 3], (fold(result.x.values) // 2).astype(int)
    along, level = (
        np.mean(
            [
                np.corrcoef(values[:, layers[i], i], values[:, layers[i + step], i + 6])[0, 1]
                for i in range(34)
            ]
        )
        for step in (6, 0)
    )
    assert along > 0.65 and level < 0.35


def test_a_variogram_is_fitted_in_the_local_frames():
    grid, rng = Grid.of(**RING), np.random.default_rng(0)
    orientation = Orientation.of_axes(
        Lattice(grid), np.arange(3600), np.array([oracle.axes(each) for each in tangents()])
    )
    radii, turns = rng.uniform(30, 58, 900), rng.uniform(0, 1.7 * np.pi, 900)
    values = oracle.draw(model(50, 8, nugget=0.1), np.column_stack([radii, 44 * turns]))
    points = np.column_stack([radii * np.cos(turns), radii * np.sin(turns), np.zeros(900)])
    fit = fit_locally(FitSamples.of(points, values, None, 2), orientation, None)
    lags = np.array([[0, 10.0, 0], [0, 25, 0], [2, 0, 0], [4, 0, 0]])
    exact = 1 - oracle.covariance(model(50, 8, nugget=0.1), lags[:, :2], [[0, 0]])[:, 0]
    assert fit.covariance.variogram(lags) == pytest.approx(exact, rel=0.2)
    for curve in fit.curves:
        seen = curve.experimental
        assert seen.values[2:6] == pytest.approx(
            fit.covariance.variogram(seen.lags[2:6, None] * curve.direction), rel=0.35
        )


def test_a_sound_study_passes_its_checks_and_is_explored(tmp_path):
    points = np.array([(x, y, z) for x in range(6, 160, 16) for y in (6, 18) for z in range(1, 50, 2)], float)
    flat = points - np.outer(fold(points[:, 0]), [0, 0, 1])
    table = columns(
        points, v=np.exp(0.5 * oracle.draw(model(70, 70, 9, nugget=0.1), flat)), hole=np.arange(500) // 25
    )
    tables = {
        "samples": {"hole": "hole"},
        "grid": SOLID,
        "simulation": {"realizations": 32, "histogram": "uncertain"},
        "variables": {"v": {"orientation": surfaces(tmp_path)}},
    }
    hpcsim.make_report(hpcsim.run(write_job(tmp_path, tables, table)), tmp_path / "report")
    checks = json.loads((tmp_path / "report" / "checks.json").read_text())
    assert [
        each["name"]
        for each in checks
        if not each["passed"] and each["name"] not in ("support", "convergence")
    ] == []
    assert "local axes" in hpcsim.explore(tmp_path / "job.toml", tmp_path / "page")[0].read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variogram": model(9, 3, angles=[30])}, "no use for angles"),
        ({"search": {"radii": [9, 3], "angles": [30]}}, "search has angles too"),
        ({"orientation": {"file": "angles.csv"}}, "column of azimuths"),
        ({"orientation": {"file": "angles.csv", "azimuth": 1, "dip": 2}}, "no elevations"),
        ({"orientation": {"file": "roof.obj", "azimuth": 1}}, "a mesh, not a table"),
        ({"orientation": {"surfaces": [{"file": "roof.obj", "z": "RL"}]}}, "for a table"),
        ({"orientation": {"surfaces": [{"file": "roof.csv", "element": "top"}]}}, "for a mesh"),
        ({"azimuth": np.full(3600, -999)}, "beyond 360|is missing"),
        ({"azimuth": np.zeros(10)}, "10 values for 3,600 blocks"),
    ],
)
def test_bad_input_is_refused(change, message, tmp_path):
    frames = angles(tmp_path, azimuth=change.pop("azimuth", tangents() % 360))
    with pytest.raises(InputError, match=message):
        hpcsim.simulate(job(RING, 1, **{"variogram": model(9, 3), "orientation": frames} | change))


def test_the_search_angles_of_another_joint_grade_are_refused(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).uniform(1, 40, (40, 4)), columns=[*"xyvw"])
    variables = {
        "v": {"orientation": angles(tmp_path, azimuth=tangents())},
        "w": {"search": {"radii": [9, 3], "angles": [30]}},
    }
    tables = {"grid": RING, "variables": variables, "multivariate": {"variables": ["v", "w"]}}
    with pytest.raises(InputError, match="search has angles too"):
        hpcsim.check(tables, table)


@pytest.mark.parametrize(("dip", "is_across"), [(-60, False), (40, True)])
def test_an_axis_across_the_surfaces_is_a_warning(dip, is_across, tmp_path):
    plane = solids.obj(a=solids.sheet(lambda x, y: 150 - np.sqrt(3) * x, [0, 0], [160, 24]))
    keys = {"surfaces": [{"file": solids.saved(tmp_path / "a.obj", plane)}], "axis": [90, dip]}
    result = hpcsim.simulate(job(SOLID, 1, variogram=model(20, 10, 5), orientation=keys))
    assert ("normal in 100% of the blocks" in result.log) == is_across


def test_a_surface_with_no_area_is_refused(tmp_path):
    line = solids.saved(tmp_path / "a.obj", solids.obj(a=np.arange(9.0).reshape(1, 3, 3)))
    with pytest.raises(InputError, match="no area"):
        hpcsim.check(job(SOLID, 1, variogram=model(20, 10, 5), orientation={"surfaces": [{"file": line}]}))
