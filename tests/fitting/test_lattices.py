"""Trends and angles on a lattice that keeps only the bricks near a domain, against the whole box."""

import tracemalloc
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import distance_transform_cdt, distance_transform_edt, map_coordinates

import hpcsim
from hpcsim.fitting import surroundings
from hpcsim.fitting.surroundings import spread_out
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.lattices import Lattice
from hpcsim.results.stored import StoredResult
from tests.small_study import variogram
from tests.studies import as_points, columns, write_job


@pytest.mark.parametrize("in_bricks", [False, True])
@pytest.mark.parametrize("shape", [(75, 61, 1), (53, 44, 5), (45, 50, 35)])
def test_ground_beside_a_domain_takes_the_nearest_block(shape, in_bricks, monkeypatch):
    monkeypatch.setattr(surroundings, "_SMALL_BOX", 0 if in_bricks else 10**9)
    random, grid = np.random.default_rng(shape[0]), Grid.of([0, 0, 0], [3, 2, 1], shape)
    is_own = np.zeros(shape[::-1], bool)
    for corner in random.integers(0, shape[::-1], (9, 3)):
        is_own[tuple(slice(n, n + random.integers(1, 12)) for n in corner)] = True
    mask = BlockField.of(grid, is_own)
    lattice, numbers = spread_out(mask, np.flatnonzero(is_own))
    assert (lattice.bricks < 0).any() == in_bricks
    cells = np.indices(lattice.grid.shape).reshape(3, -1).T
    taken, cells = numbers.ravel()[lattice.places(cells)], cells + mask.box[0]
    assert is_own.ravel()[taken].all()
    least = distance_transform_edt(~is_own, grid.spacing[::-1])[*cells.T[::-1]]
    excess = np.linalg.norm((grid.block_indices(taken) - cells) * grid.spacing, axis=1) - least
    is_near = distance_transform_cdt(~is_own, "chessboard")[*cells.T[::-1]] <= (2 if in_bricks else 99)
    assert excess[is_near].max() < 1e-4
    assert excess.max() < 7 * np.linalg.norm(grid.spacing)  # To the brick's centre and back.


def test_values_are_linear_between_cells_and_level_beyond_them():
    random, grid = np.random.default_rng(0), Grid.of([5, 7, 1], [3, 2, 1], [6, 5, 4])
    values, indices = random.random((4, 5, 6), np.float32), random.uniform(-2, 7, (500, 3))
    expected = map_coordinates(values, indices.T[::-1], order=1, mode="nearest")
    assert Lattice(grid).interpolated(values, grid.to_world(indices)) == pytest.approx(expected, abs=1e-6)


def test_the_memory_follows_the_domain_and_not_its_box():
    grid = Grid.of([0, 0, 0], [1, 1, 1], [600, 600, 300])
    line = np.arange(600)
    mask = BlockField.of_blocks(grid, np.unique(line * 601 + line // 2 * 360_000))
    spread_out(BlockField.of_blocks(grid, np.array([0, 9])), np.arange(2))  # Loads the kernels.
    tracemalloc.start()
    lattice, values = spread_out(mask, np.arange(600, dtype=np.float32))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values.ravel()[lattice.places(np.column_stack([line, line, line // 2]))] == line).all()
    assert values.nbytes < grid.blocks / 100 and peak < grid.blocks / 2


@pytest.mark.parametrize("key", ["trend", "orientation"])
def test_bricks_give_the_realizations_of_the_whole_box_and_are_stored(key, tmp_path, monkeypatch):
    random, (x, y) = np.random.default_rng(1), np.indices((90, 80)).reshape(2, -1)
    blocks = np.column_stack([x, y])[np.abs(y - 0.8 * x - 4) < 5] * 1.0
    # Three angles far apart, so that both lattices sort the frames into the same kinds.
    own = blocks[:, 0] if key == "trend" else blocks[:, 0] // 30 * 25 + 10
    pd.DataFrame(columns(blocks, ore=1, own=own)).to_csv(tmp_path / "blocks.csv", index=False)
    points = random.permutation(blocks)[:80] + random.uniform(-1, 1, (80, 2))
    keys = {key: {"file": "blocks.csv", "column" if key == "trend" else "azimuth": "own"}}
    tables = {
        "grid": {"origin": [0, 0], "spacing": [1, 1], "shape": [90, 80], "discretization": [2, 2]},
        "domains": {"file": "blocks.csv", "column": "ore"},
        "simulation": {"realizations": 3},
        "search": {"radii": [30, 12]},
        "variables": {"v": {"variogram": variogram(20, 6), **keys}},
    }
    job = write_job(
        tmp_path, as_points(tables), columns(points, v=points[:, 0] / 40 + random.lognormal(0, 0.4, 80))
    )
    whole = xr.load_dataset(hpcsim.run(job, tmp_path / "whole.nc")).v
    monkeypatch.setattr(surroundings, "_SMALL_BOX", 0)
    path = hpcsim.run(job, tmp_path / "bricks.nc")
    assert xr.load_dataset(path).v.equals(whole)
    with closing(StoredResult(path)) as result:
        grades = result.model.grades[0]
    if key == "trend":
        (trend,) = grades.transform.trend.trends
        lattice, found = trend.lattice, trend.at(np.pad(blocks, ((0, 0), (0, 1))))
    else:
        lattice, found = (
            grades.orientation.lattice,
            grades.orientation.codes_at(np.pad(blocks, ((0, 0), (0, 1)))),
        )
    assert (lattice.bricks < 0).any()
    assert (np.unique(found, return_inverse=True)[1] == np.unique(own, return_inverse=True)[1]).all()
