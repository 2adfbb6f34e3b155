"""Grids, supports and the options of a simulation."""

from math import prod

import numpy as np
import pytest

import hpcsim
from hpcsim.engine import budget
from hpcsim.engine.driver import share_out
from hpcsim.engine.simulator import Simulator, Workspace
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part, assemble, cut_into_pieces
from hpcsim.geometry.windows import tile_window
from hpcsim.journal import Journal
from hpcsim.methods.method import Cost
from hpcsim.parallel.halo import Share
from hpcsim.parallel.team import Team
from tests.small_study import samples, tables, variogram, write_domains
from tests.studies import plainly, simulate, write_job


@pytest.mark.parametrize("nodes", [(2, 3), (2, 1, 3)])
def test_a_block_is_the_mean_of_the_fine_grid_s_nodes(tmp_path, nodes):
    n, table = len(nodes), samples()
    shape, spacing = np.array([6, 4, 2])[:n], np.array([20, 24, 6])[:n]
    table["z"] = np.linspace(0, 12, 80)
    v = {"variogram": variogram(*[50, 30, 10][:n])}
    coarse = {"origin": spacing / 2, "spacing": spacing, "shape": shape, "discretization": nodes}
    fine = {"origin": spacing / nodes / 2, "spacing": spacing / nodes, "shape": shape * nodes}
    blocks, points = (simulate(tmp_path, plainly(tables(grid=grid, v=v)), table).v for grid in (coarse, fine))
    means = points.coarsen(dict(zip("xyz", nodes, strict=False))).mean()
    np.testing.assert_allclose(blocks, means, rtol=1e-5)
    np.testing.assert_allclose(blocks.x, means.x)


def test_a_turned_grid_turns_clockwise_about_its_origin(tmp_path):
    table = samples()
    table["x"][0], table["y"][0] = 5 + 30 * np.cos(np.pi / 6), 5 - 30 * np.sin(np.pi / 6)
    block = simulate(tmp_path, plainly(tables(grid={"azimuth": 30})), table).v.isel(x=3, y=0)
    assert (block.easting, block.northing) == pytest.approx((table["x"][0], table["y"][0]))
    np.testing.assert_allclose(block, table["v"][0], rtol=1e-6)


def test_the_variogram_does_not_turn_with_the_grid(tmp_path):
    """The major range points north, which on a grid turned by 90 degrees is along its x."""
    job = tables(grid={"azimuth": 90}, v={"variogram": variogram(200, 10, nugget=0.01)})
    values = simulate(tmp_path, job).v
    assert values.diff("x").var() < 0.25 * values.diff("y").var()


def test_a_block_with_any_node_short_of_samples_is_left_out(tmp_path):
    table = samples()
    job = tables(grid={"discretization": [2, 2]}, search={"radii": [15, 15], "min_samples": 4})
    y, x = np.mgrid[2.5:80:5, 2.5:120:5]
    found = (np.hypot(x[..., None] - table["x"], y[..., None] - table["y"]) <= 15).sum(axis=2)
    short = (found < 4).reshape(8, 2, 12, 2).any(axis=(1, 3))
    result = simulate(tmp_path, job, table)
    assert 10 < short.sum() < 86
    assert (result.v.isnull() == short).all()
    assert f"{short.sum()} of 96 blocks" in result.log


def test_an_unconditional_run_has_the_variogram_s_sill(tmp_path):
    model = {"nugget": 1, "structures": [{"type": "exponential", "sill": 3, "ranges": [30, 30]}]}
    values = simulate(tmp_path, tables(simulation={"realizations": 400}, v={"variogram": model})).v
    assert values.mean() == pytest.approx(0, abs=0.1)
    assert values.var() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("keys", [{"max_samples": 8}, {"spread": False}])
def test_an_unconditional_run_warns_of_idle_keys(tmp_path, keys):
    assert f"{next(iter(keys))} has no effect" in simulate(tmp_path, tables(search=keys)).log


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("simulation", {"seed": 2}),
        ("simulation", {"sampling": "lhs"}),
        ("simulation", {"kriging": "ordinary"}),
        ("simulation", {"paths": 2}),
        ("search", {"radii": [40, 40]}),
        ("search", {"angles": [45]}),
        ("search", {"max_samples": 4}),
        ("search", {"max_nodes": 4}),
        ("search", {"per_octant": 1}),
        ("search", {"per_hole": 1}),
        ("search", {"spread": False}),
    ],
    ids=str,
)
def test_every_option_changes_the_result(tmp_path, table, keys):
    data = {**samples(), "hole": np.arange(80) % 5}
    job = tables(samples={"hole": "hole"}, search={"radii": [90, 60]})
    usual = simulate(tmp_path, job, data).v
    job[table].update(keys)
    assert not simulate(tmp_path, job, data).v.equals(usual)


@pytest.mark.parametrize("paths", [1, 3])
def test_a_realization_does_not_depend_on_how_many_there_are(tmp_path, paths):
    few, many = (
        simulate(tmp_path, tables(simulation={"realizations": count, "paths": paths}), samples()).v
        for count in (5, 140)
    )
    assert few.equals(many[:5])
    assert len(np.unique(many, axis=0)) == 140


@pytest.mark.parametrize("sampling", ["random", "lhs"])
def test_the_size_of_batches_does_not_matter(tmp_path, monkeypatch, sampling):
    job = tables(simulation={"realizations": 37, "sampling": sampling})
    whole = simulate(tmp_path, job, samples()).v
    monkeypatch.setattr(budget, "BATCH_BYTES", 1)
    assert simulate(tmp_path, job, samples()).v.equals(whole)


@pytest.mark.parametrize(("count", "paths", "groups"), [(1, 1, 4), (7, 3, 2), (100, 4, 4), (50, 50, 3)])
def test_groups_share_out_every_realization_evenly(count, paths, groups):
    shares = share_out(range(count), paths, groups, 8)
    drawn = [[number for batch in share for number in batch.realizations] for share in shares]
    assert sorted(number for numbers in drawn for number in numbers) == list(range(count))
    assert np.ptp([len(numbers) for numbers in drawn]) <= 1
    for batch in (batch for share in shares for batch in share):
        assert len(batch.realizations) <= 8
        assert {number % paths for number in batch.realizations} == {batch.path}


@pytest.mark.parametrize(
    ("fit", "wanted", "size"), [(107, 100, 104), (103, 100, 96), (107, 500, 96), (5, 4, 8)]
)
def test_a_batch_takes_all_realizations_if_they_fit(fit, wanted, size, tmp_path, monkeypatch):
    job = write_job(tmp_path, tables(simulation={"realizations": wanted}), samples())
    model = fit_model(hpcsim.load_job(job), Journal())
    monkeypatch.setattr(budget.Budget, "cost", lambda *_: Cost(each=1000))
    assert budget.Budget(model, 1, 1000 * fit, checkpoint_minutes=10).batch_size(model.passes[0]) == size


@pytest.mark.parametrize("count", [3, 8])
def test_blocks_that_overwrite_their_nodes_are_those_nodes(tmp_path, count):
    """Over two domains of several tiles, against fields that are drawn into memory of their own."""
    rock = np.where(np.indices((140, 300))[1] < 100, "west", "east")
    grid = {"origin": [0.2, 0.2], "spacing": [0.4, 0.6], "shape": [300, 140]}
    keys = {"samples": {"domain": "rock"}, "domains": write_domains(tmp_path, rock)}
    job = plainly(tables(grid=grid, simulation={"realizations": count}, **keys))
    values = simulate(tmp_path, job, samples()).v.values.reshape(count, -1)
    model = fit_model(hpcsim.load_job(tmp_path / "job.toml"), Journal())
    for grades in model.grades:
        share = Share.of(Team.world(), model.domains.mask(grades.code))
        fields = Simulator(model, grades, share, 0).draw(range(count), Workspace())
        expected = grades.transform.back_transform_fields(fields)[0][:, :count].T
        np.testing.assert_array_equal(values[:, share.part.blocks], expected)


def test_the_largest_tiles_keep_every_place():
    grid = Grid(origin=(0, 0, 0), spacing=(1, 1, 1), shape=(1280, 1024, 1))
    part = Part(BlockField.of(grid, np.ones((1, 1024, 1280), bool)), grid.box)
    pieces = cut_into_pieces(part, part.blocks[None, None].astype(np.float32))
    assert prod(grid.tile_shape) == 2**16
    for piece in pieces:
        expected = np.arange(grid.blocks).reshape(grid.shape[::-1])[tile_window(grid, piece.tile)]
        blank = np.zeros((1, 1, *expected.shape), np.float32)
        np.testing.assert_array_equal(assemble(grid, [piece], blank)[0, 0], expected)
