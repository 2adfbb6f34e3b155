"""The files that the releases made, and comparisons with them. See make.py.

The tests of this folder use the documented interface alone, so that they outlive any rearrangement.
"""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from hpcsim.cli import main
from tests.released.make import RELEASES

HERE = Path(__file__).parent
STUDY = HERE / "study"
MADE_IN = "/tmp/study"
FORMATS = {name: number for number, (_, jobs) in RELEASES.items() for name in jobs.split()}
JOBS = list(FORMATS)
FORMATS["walks_updated"] = FORMATS["walks"]
RESULTS = list(FORMATS)
# Another type of CPU rounds otherwise.
CLOSE = {"rtol": 1e-4, "atol": 1e-5}
# Attributes that must be there, but whose content is free.
PROSE = {
    "Conventions",
    "comment",
    "hpcsim_format",
    "hpcsim_version",
    "job",
    "log",
    "long_name",
    "source",
    "title",
}


def command(*words):
    return main([str(word) for word in words])


def path_of(name):
    return HERE / "results" / f"{name}.nc"


def stored(name):
    return xr.load_dataset(path_of(name))


def job_of(result):
    return json.loads(result.attrs["job"])


def expected_path(name, file):
    return HERE / "expected" / f"format_{FORMATS[name]}" / file


def expected(kind, name):
    table = pd.read_csv(expected_path(name, f"{kind}.csv"))
    return table[table.result == name].drop(columns="result").reset_index(drop=True)


def updated_blocks(name):
    with np.load(expected_path(name, "updated.npz")) as arrays:
        return {key.split(".")[1]: arrays[key] for key in arrays if key.startswith(f"{name}.")}


def assert_holds(new, old, place):
    """Values from JSON, of which `new` may have more keys."""
    if isinstance(old, dict):
        assert set(old) <= set(new), place
        for key in old:
            assert_holds(new[key], old[key], f"{place}.{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), place
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, place)
    elif isinstance(old, float):
        np.testing.assert_allclose(new, old, err_msg=place, **CLOSE)
    elif isinstance(old, str) and old.startswith(MADE_IN):
        assert Path(new).is_absolute() and Path(new).name == Path(old).name, place
    else:
        assert new == old, place


def assert_same_array(new, old, place):
    new, old = np.asarray(new), np.asarray(old)
    assert (new.dtype, new.shape) == (old.dtype, old.shape), place
    if old.dtype.kind == "f":
        np.testing.assert_allclose(new, old, err_msg=place, **CLOSE)
    else:
        np.testing.assert_array_equal(new, old, err_msg=place)


def assert_same_attributes(new, old, place):
    assert set(old.ncattrs()) <= set(new.ncattrs()), place
    for name in set(old.ncattrs()) - PROSE:
        now, then = new.getncattr(name), old.getncattr(name)
        if not isinstance(then, str):
            assert_same_array(now, then, f"{place}:{name}")
        elif name.endswith("_json") or then.startswith("{"):
            assert_holds(json.loads(now), json.loads(then), f"{place}:{name}")
        else:
            assert now == then, f"{place}:{name}"


def assert_same_group(new, old):
    assert_same_attributes(new, old, old.path)
    assert set(old.variables) <= set(new.variables) and set(old.groups) <= set(new.groups), old.path
    for name, variable in old.variables.items():
        place = f"{old.path.rstrip('/')}/{name}"
        assert new[name].dimensions == variable.dimensions, place
        assert_same_attributes(new[name], variable, place)
        assert_same_array(new[name][...], variable[...], place)
    for name, group in old.groups.items():
        assert_same_group(new.groups[name], group)


def assert_same_file(path, name):
    """The file has all that the released one has, and may have more."""
    with netCDF4.Dataset(path) as new, netCDF4.Dataset(path_of(name)) as old:
        new.set_auto_mask(False)
        old.set_auto_mask(False)
        assert_same_group(new, old)


def assert_updated(path, name):
    """Blocks that the release's update left alone have their bits, and the others its values."""
    before, after, blocks = stored(name), xr.load_dataset(path), updated_blocks(name)
    kept = blocks.pop("kept")
    assert 0.3 < kept.mean() < 0.9 and set(blocks) >= set(job_of(before)["variables"])
    for variable, values in blocks.items():
        assert_same_array(after[variable], values, variable)
        if "realization" in before[variable].dims:
            old, new = before[variable].values.view(np.uint32), after[variable].values.view(np.uint32)
            np.testing.assert_array_equal(new[:, kept], old[:, kept])


def assert_plausible(path, name):
    """A new run of a released job shows the same deposit. Its bits and its spread are free to differ."""
    old, new = stored(name), xr.load_dataset(path)
    assert all(new[axis].equals(old[axis]) for axis in ("realization", "z", "y", "x"))
    for variable in job_of(old)["variables"]:
        then, now = old[variable], new[variable]
        assert abs(now.count() / then.count() - 1) < 0.1, variable
        assert abs(now.mean() - then.mean()) < 0.5 * then.std(), variable
        assert 0.6 < now.std() / then.std() < 1.4, variable
        if "samples" in job_of(old):
            assert xr.corr(now.mean("realization"), then.mean("realization")) > 0.5, variable
