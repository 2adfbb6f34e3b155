"""The grades of the parts of cut blocks, against runs with a block per node and against the blocks' own."""

from contextlib import closing

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.engine import budget
from hpcsim.geometry.windows import window_of
from hpcsim.model.model import Model, Output
from hpcsim.results.stored import StoredResult
from tests.combinations.test_everything import assert_same_bits
from tests.inputs.test_wireframes import MODEL, study
from tests.methods import test_geology as geology
from tests.released.files import path_of
from tests.small_study import variogram
from tests.studies import plainly, write_job
from tests.support import cli


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr("hpcsim.geometry.grid._even_split", lambda length, most: min(length, 7))


def run(folder, tables, samples, **options):
    return hpcsim.run(write_job(folder, tables, samples), **options)


def parts_of(path, name="v"):
    """Return the stored parts as [category, realization, z, y, x], with NaN where none is listed."""
    with closing(StoredResult(path)) as result:
        result.verify()
        assert result.has_cut_grades
        model, found = result.model, result.cut_grades(name, window_of(result.grid.box), slice(None))
    dense = np.full((len(model.domains.names), model.ensemble.realizations, model.grid.blocks), np.nan, "f4")
    dense[found.codes, found.rows, found.places] = found.values
    assert np.isfinite(dense).sum() == len(found.values) > 0
    return dense.reshape(*dense.shape[:2], *model.grid.shape[::-1])


def from_nodes(grades, weights, codes, kinds, **sides):
    """Return what `parts_of` should, from DataArrays with a block per node."""
    sums = [
        [each.where(codes == code).coarsen(sides).sum() for code in range(kinds)]
        for each in (grades * weights, grades * 0 + weights)
    ]
    with np.errstate(invalid="ignore"):
        means = np.divide(*np.array(sums))
    return np.where(np.isfinite(means).sum(axis=0) > 1, means, np.nan)


def two_sets(folder, **simulation):
    tables, samples = study(folder, simulation=simulation)
    tables["variables"]["w"] = {"variogram": MODEL}
    return tables, samples.assign(w=np.random.default_rng(1).uniform(100, 200, len(samples)))


def test_each_domain_of_a_block_has_the_mean_of_its_own_nodes(tmp_path):
    tables, samples = two_sets(tmp_path, method="turning-bands")
    path = run(tmp_path, tables := plainly(tables), samples)
    fine = {"origin": [1.25, 5, 2.5], "spacing": [2.5, 10, 5], "shape": [24, 3, 4], "discretization": [1] * 3}
    nodes = hpcsim.simulate(write_job(tmp_path, tables | {"grid": fine}, samples))
    for name in "vw":
        expected = from_nodes(nodes[name], 1, nodes.domain, 2, x=4, z=2)
        np.testing.assert_allclose(parts_of(path, name), expected, rtol=1e-5)


def test_the_parts_of_cells_come_from_their_own_populations_and_add_up_to_the_block(tmp_path):
    path = run(tmp_path, *study(tmp_path))
    (ore, halo), blocks = parts_of(path)[..., 2], xr.load_dataset(path).v[..., 2]
    assert ((ore > 0.9) & (ore < 2.1) & (halo > 10.9) & (halo < 12.1)).all()
    np.testing.assert_allclose(0.25 * ore + 0.75 * halo, blocks, rtol=1e-6)


def with_recovery(grid):
    tables = geology.job(grid, barren=["waste"], zone_cutoff=0)
    joint = {"variables": ["v"], "recovery": "rec", "variogram": variogram(40, 40)}
    return plainly(tables | {"variables": {"v": {}, "rec": {}}, "multivariate": joint})


def test_simulated_rock_types_have_their_own_grades_weighted_by_recovery(tmp_path, small_tiles):
    path = run(tmp_path, with_recovery(geology.COARSE), geology.samples())
    nodes = hpcsim.simulate(write_job(tmp_path, with_recovery(geology.FINE), geology.samples()))
    for name, weights in (("v", nodes.rec), ("rec", 1)):
        expected = from_nodes(nodes[name], weights, nodes.geology, 3, x=3, y=2)
        np.testing.assert_allclose(parts_of(path, name), expected, rtol=1e-5)

    window, rows = (slice(0, 1), slice(3, 12), slice(5, 16)), slice(1, 9, 3)
    with closing(StoredResult(path)) as result:
        found = result.cut_grades("v", window, rows)
    expected = parts_of(path)[:, rows, *window].reshape(3, 3, -1)
    assert np.isfinite(expected).sum() == len(found.values) > 0
    np.testing.assert_array_equal(found.values, expected[found.codes, found.rows, found.places])


def test_the_parts_of_a_seam_s_blocks_add_up_by_their_shares(tmp_path):
    (tmp_path / "seam.csv").write_text("x,y,floor,roof\n-1,-1,0,9\n121,-1,5,24\n-1,81,1,13\n121,81,4,20\n")
    table = pd.DataFrame(geology.samples())
    table["z"] = np.random.default_rng(1).uniform(5, 9, len(table))
    table.loc[(table.z > 7.5) & (table.rock == "poor"), ["rock", "v"]] = "rich", 11.5
    grid = {"origin": [5, 5, 1.5], "spacing": [10, 10, 3], "shape": [12, 8, 8], "discretization": [1, 1, 1]}
    tables = geology.job(grid, ranges=[5, 5, 1], variogram=variogram(90, 90, 15), barren=["waste"])
    tables["variables"] = {"v": {"variogram": variogram(40, 40, 9)}}
    sides = {"bottom": "floor", "top": "roof"}
    tables["stratigraphy"] = {side: {"file": "seam.csv", "z": z} for side, z in sides.items()}
    parts = parts_of(path := run(tmp_path, tables, table))[:2]
    with closing(StoredResult(path)) as result:
        window, shares = window_of(result.grid.box), np.zeros((3, *parts.shape[1:]))
        for code, nodes in result.minority(window):
            shares[code] = nodes
        commonest, blocks = (result.read(each, window) for each in (Output("category"), Output("grade", "v")))
    shares = (shares + (1 - shares.sum(axis=0)) * np.array([commonest == code for code in range(3)]))[:2]
    is_cut = (shares > 0).all(axis=0)
    np.testing.assert_array_equal(np.isfinite(parts), [is_cut, is_cut])
    assert np.nanmax(parts[0]) < 2.1 and np.nanmin(parts[1]) > 10.9
    means = np.average(parts[:, is_cut], axis=0, weights=shares[:, is_cut])
    np.testing.assert_allclose(means, blocks[is_cut], rtol=1e-5)


@pytest.mark.parametrize("simulation", [{"paths": 3}, {"method": "turning-bands"}], ids=str)
def test_batches_spans_and_shards_give_the_same_parts(simulation, tmp_path, monkeypatch, small_tiles):
    tables = geology.job(geology.COARSE, grades=True, method="turning-bands")
    tables["simulation"] = {"realizations": 40, **simulation}
    whole = hpcsim.run(job := write_job(tmp_path, tables, geology.samples()))
    monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    monkeypatch.setattr(budget, "_SPAN_BYTES", 1)
    hpcsim.run(job, path := tmp_path / "resumed.nc", shard=(2, 2))
    assert parts_of(hpcsim.run(job, path)).tobytes() == parts_of(whole).tobytes()
    assert_same_bits(whole, path)


def test_any_ranks_list_the_same_parts_in_the_same_order(tmp_path):
    tables = geology.job(geology.COARSE, grades=True)
    alone = hpcsim.run(job := write_job(tmp_path, tables, geology.samples()))
    done = cli("run", job, "--output", tmp_path / "four.nc", "--groups", 2, ranks=4)
    assert done.returncode == 0, done.stderr
    with closing(StoredResult(alone)) as one, closing(StoredResult(tmp_path / "four.nc")) as four:
        four.verify()
        expected, found = (each.cut_grades("v", window_of(one.grid.box), slice(None)) for each in (one, four))
    assert len(expected.values)
    np.testing.assert_equal(found, expected)


def updated(folder):
    """Return a result and its update, in which a sample changes some of the cut blocks."""
    tables, samples = two_sets(folder, method="turning-bands")
    tables["variables"] = {
        name: {"variogram": variogram(8, 8, 8), "search": {"radii": [8, 8, 8]}} for name in "vw"
    }
    pd.DataFrame({"x": [21], "y": [2], "z": [2], "v": [1.9], "w": [150]}).to_csv(
        folder / "new.csv", index=False
    )
    return run(folder, tables, samples), folder / "new.csv", folder / "updated.nc"


def test_an_update_renews_the_parts_that_it_draws_and_keeps_the_others(tmp_path):
    before, *rest = updated(tmp_path)
    after = hpcsim.update(before, *rest)
    for name in "vw":
        old, new = parts_of(before, name)[..., 2], parts_of(after, name)[..., 2]
        assert (old != new).any() and (old == new).all(axis=(0, 1)).any()
        np.testing.assert_allclose(
            0.25 * new[0] + 0.75 * new[1], xr.load_dataset(after)[name][..., 2], rtol=1e-6
        )


def test_a_result_without_the_parts_says_so_and_so_does_its_update(tmp_path, monkeypatch):
    with monkeypatch.context() as older:
        older.setattr(Model, "has_cut_blocks", False)
        before, *rest = updated(tmp_path)
    for path in before, hpcsim.update(before, *rest):
        with closing(StoredResult(path)) as result:
            assert not result.has_cut_grades
            assert not len(result.cut_grades("v", window_of(result.grid.box), slice(None)).values)


def test_a_result_with_no_cut_block_lacks_nothing():
    with closing(StoredResult(path_of("sgs"))) as result:
        assert result.has_cut_grades


@pytest.mark.parametrize("name", ["grades", "places", "codes", "counts"])
def test_an_edited_part_is_refused(name, tmp_path):
    with netCDF4.Dataset(path := run(tmp_path, *study(tmp_path)), "a") as file:
        variable = file[f"cut_blocks/pass_0/{name}"]
        variable[(0,) * variable.ndim] = variable[:].data.flat[0] + 1
    with (
        closing(StoredResult(path)) as result,
        pytest.raises(hpcsim.InputError, match="cut_blocks/pass_0"),
    ):
        result.verify()
