"""What a rank holds follows its own share of the work, and not the grid's size."""

import sys
import tracemalloc
from functools import partial

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.methods.sgs.node_search import find_earlier_nodes
from hpcsim.methods.sgs.path import lay_path, make_ruler
from hpcsim.parallel.halo import Partition
from hpcsim.workflow.execution import budget_of
from tests.small_study import samples, tables, variogram
from tests.studies import columns, write_job
from tests.support import cli, launch

BANDS = {"method": "turning-bands", "lines": 64, "realizations": 12}


def traced_peak(task):
    """Of numpy's arrays, and all else that Python allots."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_of(*words):
    """A command's peak memory, with that of any compiling."""
    script = "import sys, hpcsim.cli as c, hpcsim.results.companions as r; print(c.main(), r._peak_memory())"
    done = launch([sys.executable, "-c", script, *words])
    code, peak = done.stdout.split()[-2:]
    assert code == "0", done.stderr
    return int(peak)


@pytest.mark.parametrize("number", [0, 7777])
def test_sgs_searches_its_part_of_a_billion_blocks_in_little_memory(number, tmp_path):
    """The search radius spans 200 million blocks, and the part has 16,000."""
    grid = {"origin": [0, 0, 0], "spacing": [1, 1, 1], "shape": [1024] * 3}
    job = {"grid": grid, "variables": {"v": {"variogram": variogram(300, 300, 300)}}}
    model = fit_model(hpcsim.load_job(write_job(tmp_path, job)), Journal())
    nearness, mask = model.grades[0].covariances[0].nearness(), model.domains.active
    part = Partition.of(mask, 2**16).part(mask, number)
    path, ruler = lay_path(model.grid, nearness, 1), make_ruler(model.grid, nearness, np.eye(3) / 300)
    assert len(part) == 2**14
    search = partial(find_earlier_nodes, part, path, [(ruler, slice(None))], 8)
    assert search()[0].max() > len(part)  # This loads the kernels.
    assert traced_peak(search) < 60e6


def test_two_small_bodies_in_a_large_grid_need_no_array_over_it(tmp_path):
    """From the job to the statement. A byte for each block would be 1 GB."""
    collars = np.array([(x + dx, x + dy) for x in (40, 930) for dx in (0, 6, 12) for dy in (0, 6)])
    points = np.array([(*each, z) for each in collars for z in range(20, 30)], float)
    rows = columns(points, v=np.random.default_rng(0).lognormal(size=len(points)), hole=np.arange(120) // 10)
    job = {
        "samples": {"hole": "hole"},
        "grid": {"origin": [0, 0, 0], "spacing": [1, 1, 1], "shape": [1000, 1000, 1000]},
        "mask": {"max_distance": 6},
        "simulation": {"realizations": 8},
        "variables": {"v": {"variogram": variogram(20, 20, 10), "declustering": "nearest"}},
        "report": {"density": 2.7, "classification": {"spacing": {"indicated": 9}}},
    }
    job, result = write_job(tmp_path, job, rows), tmp_path / "result.nc"
    assert peak_of("run", job) < 800e6
    assert peak_of("report", result, "--output", tmp_path / "report") < 900e6
    assert peak_of("export", result, "--format", "csv", "--output", tmp_path / "v.csv") < 800e6
    rows, grid = (
        pd.read_csv(tmp_path / "v.csv"),
        np.indices((30, 30, 30)).reshape(3, -1)[::-1].T + np.array([30, 30, 10]),
    )
    near = grid[(np.linalg.norm(grid[:, None] - points, axis=2) <= 6).any(axis=1)]
    assert len(rows) == 2 * len(near) and (rows[rows.x < 100][[*"xyz"]].to_numpy() == near).all()
    assert result.stat().st_size < 10e6
    with xr.open_dataset(result) as blocks:
        assert blocks.domain.dtype == np.int16 and blocks.domain[25, 500, 500] == -1
        assert np.isnan(blocks.v[0, 25, 500, 500]) and blocks.v[0, 25, 930, 930] > 0
    with netCDF4.Dataset(result, "a") as file:
        file["v"][0, 500, 500, 500] = 1
    with pytest.raises(hpcsim.InputError, match="checksum"):
        hpcsim.export(result, "csv", tmp_path / "edited.csv")


def test_the_least_memory_of_turning_bands_does_not_grow_with_the_grid(tmp_path):
    needs = []
    for side in (2048, 32768):
        job = hpcsim.load_job(
            write_job(tmp_path, tables(grid={"shape": [side] * 2}, simulation=BANDS), samples())
        )
        needs.append(budget_of(job, fit_model(job, Journal()), 1, 0).least_bytes())
    assert needs[1] == pytest.approx(needs[0], rel=0.01)


WIDE = {"origin": [0.2, 0.2], "spacing": [0.4, 0.3], "shape": [300, 260], "discretization": [2, 1]}
ROCKS = {"column": "rock", "model": "signed-distance", "ranges": [1, 1], "variogram": variogram(60, 60)}
SPANNED = {
    "blanks": tables(
        grid=WIDE,
        simulation=BANDS | {"histogram": "uncertain"},
        search={"min_samples": 9},
        output={"kriged_map": True},
    ),
    "masked": tables(grid=WIDE, simulation=BANDS, mask={"max_distance": 5}),
    "distances": tables(grid=WIDE, simulation=BANDS, geology=ROCKS | {"method": "turning-bands"}),
    "truncated": tables(
        grid=WIDE, simulation=BANDS, geology={"column": "rock", "model": "truncated-gaussian"}
    ),
}


def whole(path):
    with xr.open_datatree(path) as tree:
        return tree.load()


@pytest.mark.parametrize("name", SPANNED)
def test_spans_of_single_tiles_give_the_same_result_and_resume_in_any_others(name, tmp_path, monkeypatch):
    job = write_job(tmp_path, SPANNED[name], samples())
    expected = whole(hpcsim.run(job, tmp_path / "expected.nc"))
    with monkeypatch.context() as patch:
        patch.setattr("hpcsim.engine.budget._SPAN_BYTES", 0)
        patch.setattr("hpcsim.engine.maps._MAP_NODES", 1)
        assert whole(hpcsim.run(job, tmp_path / "spanned.nc")).identical(expected)
        batches = sorted(hpcsim.run(job, shard=(1, 1)).glob("*tiles*"))
    assert len(batches) >= 8
    for lost in batches[1::3]:
        (lost / "whole.json").unlink()
    with pytest.raises(hpcsim.InputError, match="the shards lack 12 of 12"):
        hpcsim.run(job, merge=True)
    done = cli("run", job, ranks=3)
    assert "Resuming" in done.stdout, done.stderr
    assert whole(tmp_path / "result.nc").identical(expected)
    hpcsim.export(tmp_path / "result.nc", "vtk", tmp_path / "verified.vti")
