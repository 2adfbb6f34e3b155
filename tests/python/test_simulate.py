"""`simulate` gives what xarray reads from the file of `run`, and leaves no file."""

import json
import os
import pickle
import sys
import tempfile
from copy import deepcopy
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.io.store import read_group
from tests.small_study import contents, rocks, samples, tables, variogram, write_domains
from tests.studies import write_job
from tests.support import ROOT, launch

FRAME = pd.DataFrame(samples())
WALKS = {"method": "random-walk"}
JOBS = {
    "sgs": tables(),
    "turning-bands": tables(simulation={"method": "turning-bands"}),
    "spectral": tables(simulation={"method": "spectral"}),
    "random-walk": tables(simulation=WALKS),
    "domains": tables(samples={"domain": "rock"}, domains={"file": "domains.csv", "skip": ["air"]}),
    "rotated": tables(grid={"azimuth": 30, "discretization": [2, 2]}),
    "geology": tables(
        geology={"column": "rock", "model": "signed-distance", "variogram": variogram(60, 60)},
        mask={"max_distance": 12},
    ),
    "joint": tables(
        multivariate={"variables": ["v", "w"], "logratio": "none", "factors": "maf"}, v={"units": "%"}
    ),
    "kriged map": tables(output={"kriged_map": True}),
}
del JOBS["joint"]["variables"]["v"]["variogram"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = rocks()
    labels[0] = "air"
    write_domains(tmp_path, labels)


def from_file(job):
    return xr.load_dataset(hpcsim.run(hpcsim.load_job(write_job(Path(), job, FRAME))))


def assert_same(got, expected):
    """To the bit, and but for the attributes that name the input."""
    got, expected = got.copy(), expected.copy()
    for each in (got, expected):
        job, checksums = (json.loads(each.attrs[name]) for name in ("job", "input_checksums"))
        del job["samples"]["file"], checksums["samples"]
        log = [line for line in each.log.splitlines() if not line.startswith(("<samples>", "samples.csv"))]
        notes = [note for note in json.loads(each.notes) if note["text"] in "\n".join(log)]
        each.attrs["notes"] = json.dumps(notes)
        each.attrs.update(job=json.dumps(job), input_checksums=json.dumps(checksums), log="\n".join(log))
    xr.testing.assert_identical(got, expected)
    for name, each in expected.variables.items():
        assert got[name].dtype == each.dtype, name
        assert each.dtype.kind != "f" or got[name].values.tobytes() == each.values.tobytes(), name


@pytest.mark.parametrize("name", JOBS)
def test_the_dataset_is_the_file_s_and_can_be_kept(name):
    blocks = hpcsim.simulate(JOBS[name], FRAME)
    assert blocks.v.std("realization").max() > 0
    assert_same(blocks, from_file(JOBS[name]))
    blocks.to_netcdf("saved.nc")
    assert_same(xr.load_dataset("saved.nc"), blocks)
    assert_same(pickle.loads(pickle.dumps(blocks)), blocks)


def test_cross_validation_comes_as_variables():
    job = tables(simulation=WALKS, random_walk={"cross_validation": True})
    blocks, expected = hpcsim.simulate(job, FRAME), from_file(job)
    assert_same(blocks.drop_dims("v_sample"), expected)
    with netCDF4.Dataset("result.nc") as file:
        stored = read_group(file["cross_validation/v"])
    np.testing.assert_array_equal(blocks.v_cross_validated, stored["simulated"])
    np.testing.assert_array_equal(blocks.v_observed, stored["observed"])
    got = np.column_stack([blocks.v_sample_x, blocks.v_sample_y, blocks.v_observed])
    np.testing.assert_allclose(sorted(got.tolist()), sorted(FRAME[["x", "y", "v"]].values.tolist()), 1e-6)
    blocks.to_netcdf("saved.nc")
    assert_same(xr.load_dataset("saved.nc"), blocks)


def test_no_file_is_left_even_where_the_job_names_some(tmp_path, monkeypatch, caplog):
    output = {"file": "out.nc", "gslib": "out.dat", "preview": True}
    path = write_job(tmp_path / "job", tables(simulation={"checkpoint_minutes": 1e-9}, output=output), FRAME)
    hpcsim.simulate(tables(), FRAME)  # MPI has its own temporary files, once it has started.
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    before = contents(tmp_path)
    hpcsim.simulate(path)
    hpcsim.check(path)
    assert contents(tmp_path) == before
    assert "leaves out output.file and output.gslib and output.preview" in caplog.text


def test_rank_0_of_three_gets_the_same_bits(tmp_path):
    job = deepcopy(JOBS["geology"])
    job["grid"] |= {"origin": [0.5, 0.5], "spacing": [1, 1], "shape": [120, 80]}
    (tmp_path / "given").write_bytes(pickle.dumps((job, FRAME)))
    script = """
import pathlib, pickle, hpcsim
from mpi4py.MPI import COMM_WORLD as world
job, frame = pickle.loads(pathlib.Path("given").read_bytes())
try:
    hpcsim.simulate(job, frame.drop(columns="v"))
except hpcsim.InputError as error:
    got = error.cause, hpcsim.simulate(job, frame), hpcsim.simulate(job, frame, groups=3)
pathlib.Path(f"rank{world.rank}").write_bytes(pickle.dumps(got))
"""
    done = launch([sys.executable, "-c", script], 3, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert done.returncode == 0, done.stderr
    expected = hpcsim.simulate(job, FRAME)
    for rank in range(3):
        cause, *datasets = pickle.loads((tmp_path / f"rank{rank}").read_bytes())
        assert cause == "there is no column 'v'"
        for each in datasets:
            if rank:
                assert not each.variables
            else:
                assert_same(each, expected)


def test_a_result_too_large_for_the_memory_is_refused():
    job = tables(grid={"shape": [200, 200]}, simulation={"realizations": 4000})
    assert hpcsim.check(job, FRAME, memory="600MB").least_memory < 600e6
    with pytest.raises(hpcsim.InputError, match=r"result takes 649 MB of a budget of 600 MB.*`hpcsim\.run`"):
        hpcsim.simulate(job, FRAME, memory="600MB")


@pytest.fixture(scope="module")
def plain():
    return hpcsim.simulate(tables(), FRAME).v


UNUSED = {
    "day": pd.Timestamp("2020-01-01"),
    "month": pd.Period("2020-01"),
    "is_core": True,
    "nothing": None,
    "lists": [[1]] * len(FRAME),
    "bins": pd.cut(FRAME.x, 3),
    "mangled": pd.Series(["\udcff"] * len(FRAME), dtype=object),
}
GAPS = pd.concat([FRAME, FRAME[:2].assign(x=[1.0, 2.0], v=np.nan)])
FORMS = {
    "float32": FRAME.astype({"x": "float32", "v": "float32"}),  # Read as the decimals that they print as.
    "nullable": GAPS.convert_dtypes(),
    "arrow": GAPS.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": GAPS.astype("category"),
    "limits": GAPS.assign(v=np.array([f"<{2 * FRAME.v[0]}", *FRAME.v[1:], None, pd.NA], object)),
    "named index": FRAME.set_index(["x", "y"]),
    "index and column": FRAME.set_index("x", drop=False),
    "filtered": GAPS[::-1].reset_index(drop=True)[::-1].dropna(),
    "unused columns": pd.concat([FRAME, FRAME.w], axis=1).assign(**UNUSED),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_dataframe_is_read_in_any_form_and_not_changed(form, plain):
    frame = FORMS[form].copy()
    xr.testing.assert_identical(hpcsim.simulate(tables(), frame).v, plain)
    pd.testing.assert_frame_equal(frame, FORMS[form])


def test_columns_named_by_numbers_go_by_their_text_or_their_place_from_1(plain):
    job = tables(samples={"x": "0", "y": "1"}, v={"column": 3})
    xr.testing.assert_equal(hpcsim.simulate(job, FRAME.set_axis(range(5), axis=1)).v, plain)


def test_a_dictionary_may_hold_numpy_values_and_paths_and_is_not_changed(plain):
    job = tables(
        samples={"file": Path("other.csv")},
        grid={"origin": np.array([5.0, 5]), "spacing": (np.float32(10), 10), "shape": pd.Series([12, 8])},
        simulation={"realizations": np.int64(4), "method": np.str_("sgs")},
    )
    before = repr(job)
    xr.testing.assert_identical(hpcsim.simulate(job, FRAME).v, plain)
    assert repr(job) == before


def test_samples_replace_those_of_a_job_or_of_its_file(tmp_path, plain):
    path = write_job(tmp_path / "job", tables(), FRAME[:40])
    FRAME.to_csv("all.csv", index=False)
    job = hpcsim.load_job(path)
    for given in ((job, FRAME), (path, FRAME), (job, "all.csv"), (str(path), Path("all.csv"))):
        xr.testing.assert_identical(hpcsim.simulate(*given).v, plain)
    assert not hpcsim.simulate(job).v.equals(plain)
