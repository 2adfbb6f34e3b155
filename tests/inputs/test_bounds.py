import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim import InputError
from hpcsim.cli import main
from tests import oracle
from tests.small_study import variogram, write_domains
from tests.studies import columns, simulate, write_job

GRID = {"origin": [5, 5, 0.5], "spacing": [10, 10, 1], "shape": [10, 6, 40]}
X, Y, Z = oracle.centres(GRID).T.reshape(3, 40, 6, 10)
SEAM = {"top": {"file": "seam.csv", "z": "roof"}, "bottom": {"file": "seam.csv", "z": "floor"}}


def floor(x):
    return 2 + 0.2 * x


def job(folder, thickness, **tables):
    x, y = np.mgrid[0:101:50, 0:61:30].reshape(2, -1)
    folder.mkdir(exist_ok=True)
    pd.DataFrame({"x": x, "y": y, "floor": floor(x), "roof": floor(x) + thickness(x)}).to_csv(
        folder / "seam.csv", index=False
    )
    variables = {"v": {"transform": "none", "variogram": variogram(80, 80, 3, nugget=0)}}
    return {"grid": GRID, "simulation": {"realizations": 3}, "variables": variables, **tables}


def holes(thickness):
    """The value is the share of the way up through the seam."""
    x, y, shares = np.mgrid[5:100:10, 5:60:10, 0.03:1:0.05].reshape(3, -1)
    return columns(np.column_stack([x, y, floor(x) + shares * thickness(x)]), v=shares)


def level(x):
    return 8 + 0 * x


def swelling(x):
    return 4 + 0.12 * x


def test_topography_and_distance(tmp_path):
    mask = {"topography": {"file": "seam.csv", "z": "roof"}, "max_distance": 31}
    result = simulate(
        tmp_path, job(tmp_path, level, mask=mask), columns([[20, 20, 9], [70, 45, 3]], v=[0, 1])
    )
    near = (
        np.minimum((X - 20) ** 2 + (Y - 20) ** 2 + (Z - 9) ** 2, (X - 70) ** 2 + (Y - 45) ** 2 + (Z - 3) ** 2)
        <= 31**2
    )
    assert (result.v.notnull() == (near & (floor(X) + 8 >= Z))).all()
    assert ((result.domain == 0) == result.v.notnull()).all()


@pytest.mark.parametrize("method", ["sgs", "turning-bands"])
def test_a_tilted_seam_is_a_flat_one_moved_up(method, tmp_path):
    simulation, samples = (
        {"simulation": {"realizations": 3, "method": method}},
        pd.DataFrame(holes(level))[::7],
    )
    simulation["search"] = {"max_samples": 200, "radii": [500, 500, 50]}
    tilted = simulate(tmp_path, job(tmp_path, level, stratigraphy=SEAM) | simulation, samples).v.values
    flat = job(tmp_path, level, grid=GRID | {"shape": [10, 6, 8]}) | simulation
    expected = simulate(tmp_path, flat, samples.assign(z=samples.z - floor(samples.x))).v.values
    assert (np.isfinite(tilted).sum(axis=1) == 8).all()
    for i in range(10):
        low = int(floor(5 + 10 * i))
        np.testing.assert_allclose(tilted[:, low : low + 8, :, i], expected[..., i], atol=1e-3)


def test_layers_follow_a_swelling_seam_in_each_domain_and_can_be_reported(tmp_path):
    rocks = np.where(Z > 15, "upper", "lower")
    samples = pd.concat([pd.DataFrame(holes(swelling)).assign(rock=rock) for rock in ("upper", "lower")])
    samples.loc[len(samples)] = 50, 30, 39, 9.0, "upper"
    tables = job(
        tmp_path,
        swelling,
        stratigraphy=SEAM,
        domains=write_domains(tmp_path, rocks),
        samples={"domain": "rock"},
    )
    tables["simulation"]["realizations"] = 40
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, samples)))
    result, shares = xr.load_dataset(path), (Z - floor(X)) / swelling(X)
    inside = (shares >= 0) & (shares < 1)
    assert (result.v.notnull() == inside).all()
    assert np.abs(result.v.mean("realization").values - shares)[inside].max() < 0.2
    assert "1 row lies outside the seam" in result.log
    assert main(["report", str(path), "--output", str(tmp_path / "report")]) == 0


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"stratigraphy": {"top": SEAM["bottom"], "bottom": SEAM["top"]}}, "swapped"),
        (
            {"mask": {"topography": SEAM["top"]}, "grid": GRID | {"origin": [9e5, 5, 1]}},
            "spans x 0 to 100.*the grid x 899995",
        ),
        (
            {"mask": {"topography": SEAM["top"]}, "grid": GRID | {"origin": [5, 5, 500]}},
            "all blocks lie above",
        ),
    ],
)
def test_bad_surfaces(tables, words, tmp_path):
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, job(tmp_path, level, **tables))
