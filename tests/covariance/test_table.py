import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, signal
from scipy.interpolate import RegularGridInterpolator

import hpcsim
from hpcsim import InputError
from hpcsim.analysis.base_models import FILLERS, make_base
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.covariance.table import LagTable
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.grid import Grid
from hpcsim.io import lattice
from hpcsim.io.tables import read_table
from hpcsim.journal import Journal
from tests import oracle, small_study
from tests.methods.cases import FLAT, structure
from tests.studies import columns, simulate, write_job


def covariance_of(base, steps):
    table = LagTable.of(base, steps)
    return Covariance(0.0, (Structure("table", 1.0, table.ranges(3), table),))


def smooth(shape, sigma, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), sigma)


@settings(deadline=None, derandomize=True, database=None, max_examples=60)
@given(
    st.integers(0, 10**6), st.sampled_from([(1, 9, 14), (5, 6, 7), (1, 90, 120), (1, 1, 30)]), st.floats(0, 3)
)
def test_no_negative_eigenvalue_at_points_off_the_grid(seed, shape, sigma):
    rng, base = np.random.default_rng(seed), smooth(shape, sigma, seed)
    base[rng.random(shape) < 0.2] = np.nan
    steps = oracle.axes(*rng.uniform(-90, 90, 3)) * rng.uniform(0.5, 3, (3, 1))
    points = rng.uniform(0, np.array(shape[::-1]) * rng.uniform(0.1, 1.5), (120, 3)) @ steps
    assert np.linalg.eigvalsh(covariance_of(base, steps)(points[:, None] - points)).min() > -1e-6


def test_the_likeness_of_a_table_has_its_anisotropy():
    lags = (np.moveaxis(np.indices((1, 41, 41))[::-1], 0, -1) - np.array([20, 20, 0])) @ oracle.axes(30).T
    base = signal.fftconvolve(
        smooth((1, 400, 400), 0), np.exp(-np.square(lags / [8, 3, 1]).sum(axis=-1)), "valid"
    )
    ranges = LagTable.of(base, np.eye(3)).ranges(2)
    assert ranges.angles[0] == pytest.approx(30, abs=5)
    assert ranges.radii[0] / ranges.radii[1] == pytest.approx(8 / 3, rel=0.15)


def test_an_ellipsoid_is_recovered_from_its_form():
    matrix = Ellipsoid.of([90, 40, 10], [130, -25, 40]).matrix
    found = Ellipsoid.of_form(np.linalg.inv(matrix.T @ matrix))
    assert (*found.radii, *found.angles) == pytest.approx((90, 40, 10, 130, -25, 40))


@pytest.mark.parametrize("method", ["sgs", "random-walk", "spectral"])
def test_a_user_s_grid_nested_with_a_formula_passes_the_exact_test(method, tmp_path, monkeypatch):
    base = smooth((20, 24), [1.5, 3])
    y, x = np.indices(base.shape)
    pd.DataFrame({"X": 7.0 * x.ravel(), "Y": 3.0 * y.ravel(), "v": base.ravel()})[::-1].to_csv(
        tmp_path / "base.csv", index=False
    )
    sums = np.pad(signal.correlate2d(base - base.mean(), base - base.mean()), 1)
    table = RegularGridInterpolator(
        [7.0 * np.arange(-24, 25), 3.0 * np.arange(-20, 21)],
        sums.T / sums.max(),
        bounds_error=False,
        fill_value=0,
    )
    formula, plain = (
        {"nugget": 0.1, "structures": [structure("spherical", 0.3, [30, 15], 30)]},
        oracle.covariance,
    )
    monkeypatch.setattr(
        oracle, "covariance", lambda _, a, b: plain(formula, a, b) + 0.6 * table(a[:, None] - b)
    )
    case = FLAT.but(
        model={
            "nugget": 0.1,
            "structures": [*formula["structures"], {"type": "table", "sill": 0.6, "file": "base.csv"}],
        }
    )
    search = case.every_sample | ({"max_nodes": 224} if method == "sgs" else {"max_samples": 64})
    errors, limits = (
        case.errors(tmp_path, 10_000, search=search, method=method),
        oracle.sampling_error(10_000),
    )
    assert errors.within(limits._replace(correlation=2) if method == "random-walk" else limits), errors


@pytest.mark.parametrize("kind", FILLERS)
def test_a_base_follows_the_samples_and_keeps_to_the_drilled_ground(kind):
    rng = np.random.default_rng(0)
    points = np.concatenate(
        [rng.uniform(0, [100, 100, 0], (600, 3)), rng.uniform([150, 0, 0], [400, 100, 0], (8, 3))]
    )
    frame, base = make_base(
        kind, points, np.sin(points[:, 1] / 15), np.arange(608), Grid.of([0, 0], [1, 1], [9, 9]), "dense"
    )
    centres = frame.to_world(frame.block_indices(np.flatnonzero(np.isfinite(base))))
    assert np.quantile(centres[:, 0], 0.98) == pytest.approx(100, abs=8)
    assert np.corrcoef(base[np.isfinite(base)], np.sin(centres[:, 1] / 15))[0, 1] > 0.97


def test_a_left_out_nugget_is_imputed_and_a_table_survives_an_update(tmp_path):
    points = np.mgrid[1:120:10, 0.5:80:1].reshape(2, -1).T  # Twelve holes along y.
    values = oracle.draw(small_study.variogram(50, 30, nugget=0.3), points)
    job = small_study.tables(
        simulation={"method": "random-walk", "support": "nodes"},
        v={"variogram": {"structures": [{"type": "table"}]}},
    )
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, job, columns(points, v=values))))
    assert float(xr.load_dataset(path, group="model/population_0/variogram_0").nugget_json) == pytest.approx(
        0.3, abs=0.1
    )
    (tmp_path / "new.csv").write_text("x,y,v\n15,15,0.5\n")
    old, new = (
        xr.load_dataset(each).v
        for each in (path, hpcsim.update(path, tmp_path / "new.csv", tmp_path / "new.nc"))
    )
    np.testing.assert_allclose(new.sel(x=15, y=15), 0.5, rtol=1e-5)
    assert 0 < np.abs(new - old).sel(x=25, y=15).max() < 1


@pytest.mark.parametrize(
    ("keys", "simulation", "words"),
    [
        ({}, {"method": "turning-bands"}, "a covariance table cannot be combined"),
        ({"ranges": [9, 9]}, {}, "no effect"),
        ({"base": "grid"}, {}, "go together"),
        ({"window": [[900, 900], [990, 990]]}, {}, "holds 0 samples"),
        ({"file": "samples.csv", "column": "v"}, {}, "not evenly spaced|would make a grid"),
        ({"type": "spherical", "sill": 1}, {}, "ranges.*required"),
    ],
)
def test_bad_tables_are_refused(keys, simulation, words, tmp_path):
    job = small_study.tables(
        simulation=simulation, v={"variogram": {"structures": [{"type": "table", **keys}]}}
    )
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, job, small_study.samples())


def with_base(folder, names):
    """The base has as many cells as the job's grid, but y runs fastest."""
    job = small_study.tables(
        v={"variogram": {"structures": [{"type": "table", "file": "base.csv", "column": "grade"}]}}
    )
    shape = job["grid"]["shape"]
    base = dict(zip(names, 10 * np.indices(shape).reshape(2, -1), strict=True))
    pd.DataFrame(base | {"grade": smooth(shape, (3, 1)).ravel()}).to_csv(folder / "base.csv", index=False)
    return simulate(folder, job, small_study.samples()).v


@pytest.mark.parametrize("names", [("Easting", "Northing"), ("XC", "YC")])
def test_a_base_s_coordinates_go_by_their_usual_names(names, tmp_path):
    np.testing.assert_array_equal(with_base(tmp_path, names), with_base(tmp_path, "xy"))


def test_a_base_with_some_coordinates_is_not_read_in_grid_order(tmp_path):
    with pytest.raises(InputError, match="the only coordinates are 'x'"):
        with_base(tmp_path, ("x", "row"))


def test_a_base_s_coordinates_may_be_rounded_but_not_missing(tmp_path):
    rows = "x,y,elevation\n" + "".join(f"{n * 10 / 3:.1f},0,{n}\n" for n in range(200))
    (path := tmp_path / "base.csv").write_text(rows)
    assert lattice.value_columns(read_table(path), 2) == ["elevation"]
    base, spacing = lattice.from_coordinates(read_table(path), np.arange(200.0), ["x", "y"])
    assert base.shape == (1, 1, 200)
    assert spacing[0] == pytest.approx(10 / 3, rel=1e-3)
    path.write_text(rows + ",0,1\n")
    with pytest.raises(InputError, match="line 202: there is no x coordinate"):
        lattice.from_coordinates(read_table(path), np.arange(201.0), ["x", "y"])


@pytest.mark.parametrize("keys", [{}, {"base": "inverse-distance", "window": "all"}], ids=str)
@pytest.mark.parametrize(("dimension", "most"), [(2, 90_000), (3, 600_000)])
def test_a_table_is_in_proportion_to_its_samples_unless_its_cells_are_given(keys, dimension, most, tmp_path):
    def size(**more):
        model = {"nugget": 0.1, "structures": [{"type": "table", **keys, **more}]}
        job = small_study.tables(v={"variogram": model})
        job["grid"] = {key: [*value, 4][:dimension] for key, value in job["grid"].items()}
        table = small_study.samples(60) | {"z": np.linspace(0, 30, 60)}
        grades = fit_model(hpcsim.load_job(write_job(tmp_path, job, table)), Journal()).grades[0]
        return grades.covariances[0].structures[0].table.values.nbytes

    assert size() < 700_000
    assert size(cells=most // 3) > 2 * size()
