"""Results and summaries that were edited or damaged are refused, and sound copies are not."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.windows import boxes, whole
from hpcsim.results.checksums import window_sums
from hpcsim.results.format import read_checksums
from hpcsim.results.stored import StoredResult
from tests.released.files import RESULTS, path_of
from tests.small_study import contents, samples, tables
from tests.studies import write_job

JOB = tables(
    grid={"shape": [300, 8]},  # Three tiles, of which two are empty.
    simulation={"method": "turning-bands"},
    mask={"max_distance": 30},
    output={"kriged_map": True},
)
COMMANDS = {
    "export": "--format csv --output out/a.csv",
    "report": "--output out",
    "update": "--samples new.csv --output out/a.nc",
}
EDITS = {
    "cropped": lambda data: data.isel(x=slice(4, 12)),
    "cut short": lambda data: data.isel(x=slice(8)),
    "thinned": lambda data: data.isel(y=slice(None, None, 2)),
    "flipped": lambda data: data.isel(y=slice(None, None, -1)),
    "shifted": lambda data: data.assign_coords(x=data.x + 1000),
    "a bench": lambda data: data.isel(z=0),
    "transposed": lambda data: data.transpose(..., "x", "y"),
    "no axis": lambda data: data.drop_vars("x"),
    "a subset": lambda data: data.isel(realization=slice(2)),
    "one realization": lambda data: data.isel(realization=1),
    "reordered": lambda data: data.isel(realization=slice(None, None, -1)),
    "no grade": lambda data: data.drop_vars("v"),
    "no domain": lambda data: data.drop_vars("domain"),
    "double precision": lambda data: data.assign(v=data.v.astype(float)),
}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return hpcsim.run(hpcsim.load_job(write_job(tmp_path_factory.mktemp("run"), JOB, samples())))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "new.csv").write_text("x,y,v\n33,44,1.5\n")


def saved(path, edit, has_checksums=True):
    with xr.open_datatree(path) as tree:
        groups = {name: tree[name].to_dataset(inherit=False).load() for name in tree.groups}
    groups["/"] = edit(groups["/"].drop_encoding())
    groups.pop("/mixed_blocks", None)  # xarray cannot save it beside other axes.
    if not has_checksums:
        del groups["/model/checksums"]
    xr.DataTree.from_dict(groups).to_netcdf("edited.nc")
    return "edited.nc"


def assert_refused(path, words, folder, capsys, commands=COMMANDS):
    before = contents(folder)
    for command in commands:
        assert main([command, str(path), *COMMANDS[command].split()]) == 2
        assert words in capsys.readouterr().err, command
        assert contents(folder) == before


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_result_is_refused_even_without_checksums(edit, result, tmp_path, capsys):
    assert_refused(saved(result, EDITS[edit], has_checksums=False), "was edited", tmp_path, capsys)


@pytest.mark.parametrize(
    "edit",
    [
        EDITS["no domain"],
        lambda data: data.assign(v=data.v.clip(max=11.5)),
        lambda data: data.assign(v=data.v.where(data.x < 1000, 0)),
        lambda data: data.assign(v_kriged=-data.v_kriged),
        lambda data: data.assign(domain=data.domain.where(data.y > 10, np.int16(-1))),
        lambda data: EDITS["reordered"](data).assign_coords(realization=data.realization),
    ],
)
def test_checksums_show_changed_values(edit, result, tmp_path, capsys):
    assert_refused(saved(result, edit), "was edited", tmp_path, capsys)


@pytest.mark.parametrize("name", RESULTS)
def test_a_released_result_opens_until_it_is_cropped(name):
    StoredResult(path_of(name)).close()
    with pytest.raises(hpcsim.InputError, match="was edited"):
        hpcsim.export(saved(path_of(name), EDITS["cropped"]), "csv", "a.csv")


@pytest.mark.parametrize("edit", ["cropped", "thinned", "flipped", "a bench", "transposed", "no axis"])
def test_an_edited_summary_is_refused(edit, tmp_path, capsys):
    assert_refused(saved(path_of("summary"), EDITS[edit]), "summary was edited", tmp_path, capsys, ["export"])


def test_a_faithful_copy_with_a_further_variable_is_taken(result):
    copy = saved(result, lambda data: data.assign(twice=2 * data.v))
    exports = [
        hpcsim.export(each, "csv", f"{n}.csv", variables=["v"]) for n, each in enumerate((result, copy))
    ]
    assert exports[0].read_bytes() == exports[1].read_bytes()


@pytest.mark.parametrize(
    ("name", "index", "words"),
    [
        ("v", (2, 0, slice(None), slice(100)), "v, realization 2: "),
        ("model/population_0/samples/scores", ..., "scores: "),
    ],
)
def test_bytes_that_became_zeros_are_refused(name, index, words, result, tmp_path, capsys):
    with netCDF4.Dataset(result) as file:
        file.set_auto_mask(False)
        lost = file[name][index].tobytes()
    assert result.read_bytes().count(lost) == 1
    (tmp_path / "damaged.nc").write_bytes(result.read_bytes().replace(lost, bytes(len(lost))))
    assert_refused("damaged.nc", f"{words}the values do not match their checksum", tmp_path, capsys)


def test_sound_realizations_of_a_damaged_result_can_be_exported(result):
    with netCDF4.Dataset(shutil.copy(result, "damaged.nc"), "a") as file:
        file["v"][2] = 0
    hpcsim.export("damaged.nc", "csv", "a.csv", realizations="3,0")
    with pytest.raises(hpcsim.InputError, match="realization 2"):
        hpcsim.export("damaged.nc", "csv", "b.csv", realizations="1-2", summary=True)


def test_merged_shards_and_updates_have_the_right_checksums(result):
    job = hpcsim.load_job(result.with_name("job.toml"))
    for number in (2, 1, 3):
        hpcsim.run(job, "merged.nc", shard=(number, 3))
    with netCDF4.Dataset(result) as one, netCDF4.Dataset(hpcsim.run(job, "merged.nc", merge=True)) as other:
        np.testing.assert_equal(tuple(read_checksums(one)), tuple(read_checksums(other)))
    hpcsim.export(hpcsim.update(result, "new.csv", "updated.nc"), "csv", "a.csv")


def test_checksums_are_pinned_and_add_up_over_any_windows():
    grid, window = Grid.of([0, 0, 0], [1, 1, 1], [7, 5, 3]), whole((3, 5, 7))
    values = np.stack([np.arange(105), np.zeros(105), np.full(105, -np.nan)]).astype("f4").reshape(3, 3, 5, 7)
    sums = window_sums(grid, window, values)
    assert sums.tolist() == [13013071161967509504, 11530679162977124352, 0]
    parts = [window_sums(grid, box, values[(..., *box)]) for box in boxes(window, (2, 2, 3))]
    assert (np.sum(parts, axis=0) == sums).all()
    for axis in (1, 2, 3):
        assert window_sums(grid, window, np.flip(values, axis))[0] != sums[0]
