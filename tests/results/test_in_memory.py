"""A Dataset read as a result, against the file of the same job."""

import pickle
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import hpcsim
from hpcsim.geometry.windows import window_of
from hpcsim.results.in_memory import open_realizations
from tests.inputs.test_wireframes import study
from tests.methods import test_geology as geology
from tests.small_study import write_domains
from tests.studies import write_job


@pytest.fixture(scope="module", params=["wireframes", "geology"])
def made(request, tmp_path_factory):
    """Return the file and the Dataset of one job."""
    folder = tmp_path_factory.mktemp("study")
    if request.param == "wireframes":
        tables, samples = study(folder, simulation={"paths": 2})
    else:
        mask = write_domains(folder, np.tile(np.arange(20) > 2, (20, 1)).astype(int))
        tables, samples = geology.job(geology.COARSE, grades=True) | {"domains": mask}, geology.samples()
    job = write_job(folder, tables, samples)
    return hpcsim.run(job), hpcsim.simulate(job)


def contents(source):
    with closing(open_realizations(source)) as result:
        result.verify()
        model, rows, window = result.model, slice(1, 8, 2), window_of(result.grid.box)
        assert result.counts_nodes and result.has_cut_grades and len(result.cut_grades("v", window).values)
        blocks = [result.read(each, window, rows) for each in model.passes[0].outputs]
        return {
            "blocks": [(each.dtype, each.tobytes()) for each in blocks],
            "minority": [*result.minority(window, rows)],
            "parts": result.cut_grades("v", window, rows),
            "domains": (model.domains.names, model.domains.codes.whole()),
            "wall": model.domains.wall and model.domains.wall.volumes(),
            "record": (result.record.nodes, result.record.probes[0].values),
            "job": result.provenance.job,
            "notes": result.notes,
            "mean": result.blocks.v.mean("realization").values,
        }


def test_a_dataset_gives_what_the_file_does(made):
    path, dataset = made
    expected = contents(path)
    for each in dataset, dataset.copy(deep=True), pickle.loads(pickle.dumps(dataset)), xr.load_dataset(path):
        np.testing.assert_equal(contents(each), expected)


def test_a_file_that_xarray_holds_open_can_be_read_again_and_again(made):
    expected = contents(made[0])
    with xr.open_dataset(made[0]) as lazy:
        for source in lazy, made[0], lazy:
            np.testing.assert_equal(contents(source), expected)
        assert lazy.identical(xr.load_dataset(made[0]))


def test_results_in_memory_are_open_side_by_side(made, tmp_path):
    with closing(open_realizations(made[1])) as first:
        other = hpcsim.simulate(write_job(tmp_path, *study(tmp_path, simulation={"realizations": 2})))
        with closing(open_realizations(other)) as second:
            second.verify()
            assert second.model.ensemble.realizations == 2
        first.verify()
        assert (first.name, first.path) == ("the result in memory", None)


def test_a_dataset_can_be_saved_but_that_is_no_result(made, tmp_path):
    made[1].to_netcdf(tmp_path / "saved.nc")
    saved = xr.load_dataset(tmp_path / "saved.nc")
    assert saved.identical(made[1])
    with pytest.raises(hpcsim.InputError, match="has no model"):
        open_realizations(saved)


CHANGES = {
    "along x": lambda blocks: blocks.isel(x=slice(1, None)),
    "2 realizations": lambda blocks: blocks.isel(realization=[0, 1]),
    "axis realization is gone": lambda blocks: blocks.isel(realization=0),
    "axis y has other values": lambda blocks: blocks.isel(y=slice(None, None, -1)),
    "in another order": lambda blocks: blocks.transpose("x", ...),
    "v is gone": lambda blocks: blocks.drop_vars("v"),
    "has no model": lambda blocks: xr.Dataset(blocks.data_vars, attrs=blocks.attrs),
    "DataArray is not a result": lambda blocks: blocks.v,
    "checksum": lambda blocks: blocks.assign(v=2 * blocks.v),
}


@pytest.mark.parametrize("words", CHANGES)
def test_a_changed_dataset_is_refused(words, made):
    for dataset in made[1], xr.load_dataset(made[0]):
        with pytest.raises(hpcsim.InputError, match=words):
            contents(CHANGES[words](dataset))
