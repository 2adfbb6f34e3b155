"""Jobs that leave the weights or the variogram to the program."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import hpcsim
from hpcsim import InputError
from hpcsim.io.tables import read_table
from hpcsim.parallel.memory import parse_size
from tests.small_study import tables
from tests.studies import columns, simulate, write_job
from tests.support import public_data

MODELS = {"fitted": {}, "table": {"variogram": {"structures": [{"type": "table"}]}}}


def clustered():
    """A mesh of ones, and a cluster of tens that stands for one cell in 96."""
    mesh = np.mgrid[5:120:10, 5:80:10].reshape(2, -1).T
    points = np.concatenate([mesh, np.random.default_rng(0).uniform(54, 56, (40, 2))])
    return columns(points, v=np.where(np.abs(points - 55).max(axis=1) < 2, 10.0, 1.0))


@pytest.mark.parametrize(
    "keys",
    [{"declustering": "cell"}, {"declustering": "cell", "cell_size": [10, 10]}, {"declustering": "kriging"}],
    ids=str,
)
def test_declustering_discounts_a_cluster(keys, tmp_path):
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables(v=keys), clustered())))
    samples = xr.load_dataset(path, group="model/population_0/samples")
    assert samples.weights.values @ samples["values"].values[:, 0] == pytest.approx(1 + 9 / 96, abs=0.13)
    assert "are clustered" not in xr.load_dataset(path).log


def test_missing_declustering_is_warned_of(tmp_path):
    assert (
        "declustering would move their mean from 3.713"
        in simulate(tmp_path, tables(v={"declustering": "none"}), clustered()).log
    )


def test_samples_that_support_no_fit_say_so(tmp_path):
    job = tables() | {"variables": {"v": {}}}
    with pytest.raises(InputError, match="no variogram can be fitted"):
        simulate(tmp_path, job, clustered() | {"v": np.full(136, 2.0)})


def test_an_unconditional_job_needs_its_variogram(tmp_path):
    with pytest.raises(InputError, match="v has no variogram, and no samples"):
        simulate(tmp_path, tables() | {"variables": {"v": {}}})


def held_out(folder, known, unknown, name, grid, keys):
    """At the nodes nearest to `unknown`: the RMS error over nearest neighbour's, and P10-P90's cover."""
    axes = list("xyz"[: len(grid["shape"])])
    cells = np.rint((unknown[axes] - grid["origin"]) / grid["spacing"]).astype(int)
    blocks = (cells * grid["spacing"] + grid["origin"]).drop_duplicates().assign(mask=1)
    folder.mkdir()
    blocks.to_csv(folder / "mask.csv", index=False)
    job = {
        "samples": {"hole": "hole"} if "hole" in known else {},
        "grid": grid,
        "domains": {"file": "mask.csv"},
        "simulation": {"realizations": 200, "support": "nodes"},
        "variables": {name: keys},
    }
    path = hpcsim.run(hpcsim.load_job(write_job(folder, job, known)))
    with xr.open_dataset(path) as result:
        values = np.array([result[name][:, *(*cell, 0)[2::-1]].values for cell in cells.to_numpy()])
    truth, (low, high) = unknown[name].to_numpy(), np.percentile(values, [10, 90], axis=1)
    nearest = known[name].to_numpy()[KDTree(known[axes]).query(unknown[axes])[1]]
    return np.sqrt(np.mean((values.mean(axis=1) - truth) ** 2) / np.mean((nearest - truth) ** 2)), np.mean(
        (low <= truth) & (truth <= high)
    )


@pytest.mark.parametrize("model", MODELS)
def test_jura_s_validation_points(model, tmp_path):
    def read(name):
        table = read_table(public_data(f"jura/{name}.dat"))
        return pd.DataFrame({key: table.numbers(key) for key in ("x", "y", *metals)})

    metals, grid = (
        ("Cd", "Co", "Cr", "Cu", "Ni", "Pb", "Zn"),
        {"origin": [0, 0], "spacing": [0.02, 0.02], "shape": [260, 300]},
    )
    scores = [
        held_out(tmp_path / m, read("prediction"), read("validation"), m, grid, MODELS[model]) for m in metals
    ]
    errors, covers = np.transpose(scores)
    print(model, errors.round(2), covers)
    assert (errors < 1).all()
    assert ((covers >= 0.72) & (covers <= 0.9)).all()


@pytest.mark.parametrize("model", MODELS)
def test_left_out_holes_of_phosphate(model, tmp_path):
    rows = pd.read_csv(public_data("phosphate/drillholes.csv"), na_values="-").dropna(subset="P2O5")
    rows = rows.rename(columns={"X": "x", "Y": "y", "Z": "z", "BHID": "hole"})[
        ["x", "y", "z", "hole", "P2O5"]
    ]
    out = rows.hole.isin(rows.hole.unique()[::10])
    grid = {"origin": [0, 0, 0], "spacing": [25, 25, 4], "shape": [210, 220, 110]}
    error, cover = held_out(tmp_path / "a", rows[~out], rows[out][::3], "P2O5", grid, MODELS[model])
    print(model, error, cover)
    assert error < 1
    assert 0.72 <= cover <= 0.9


def test_sizes():
    assert [parse_size(size) for size in ("2GB", "500m", "1.5 GiB", 7)] == [2e9, 5e8, 1.5 * 2**30, 7]
    with pytest.raises(InputError, match="not a size"):
        parse_size("2000")
