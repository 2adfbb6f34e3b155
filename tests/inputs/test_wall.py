"""Wall rock as a result gives it back, against the geometry that the job was made from."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import hpcsim
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import node_points
from hpcsim.geometry.windows import tiling
from hpcsim.results.migration import migrated_model
from hpcsim.results.stored import StoredResult
from tests import small_study
from tests.inputs.test_wireframes import MODEL, study
from tests.released.files import path_of
from tests.studies import write_job

SURFACES = "x,y,ground,floor,roof\n-1,-1,3,4,21\n61,-1,19,4,21\n-1,31,7,4,21\n61,31,23,4,21\n"


def ground_over(x, y):
    return 3 + 16 * (x + 1) / 62 + 4 * (y + 1) / 32


def stored(path):
    with closing(StoredResult(path)) as result:
        return result.model, result.provenance.job


def wall_of(folder, tables, samples):
    """Return the nodes' x, y and z, which are wall rock, and whether an older format would have known."""
    folder.joinpath("surfaces.csv").write_text(SURFACES)
    tables["simulation"] = {"realizations": 1}
    model, job = stored(hpcsim.run(write_job(folder, tables, samples)))
    assert model.domains.knows_wall
    grid = model.grid
    points = node_points(grid, np.arange(grid.blocks * grid.nodes_per_block))

    def at_nodes(domains):
        return domains.wall.at(points) == 0 if domains.wall else np.zeros(len(points), bool)

    bare = replace(model, domains=replace(model.domains, wall=None, knows_wall=False))
    older = migrated_model(bare, job, 2).domains
    np.testing.assert_array_equal(at_nodes(older), at_nodes(model.domains) & older.knows_wall)
    return *points.T, at_nodes(model.domains), older.knows_wall


def centre(values):
    return values // 10 * 10 + 5


def test_it_is_in_skipped_wireframes_and_outside_all(tmp_path):
    x, _, _, wall, is_certain = wall_of(tmp_path, *study(tmp_path, domains={"skip": ["ore"]}))
    np.testing.assert_array_equal(wall, (x < 22.5) | (x > 47.5))
    assert is_certain


def test_air_is_cut_off_by_node_and_distance_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcsim.geometry.grid._even_split", lambda length, most: min(length, 2))
    mask = {"topography": {"file": "surfaces.csv", "z": "ground"}, "max_distance": 12}
    tables, samples = study(tmp_path, mask=mask)
    x, y, z, wall, is_certain = wall_of(tmp_path, tables, samples[samples.x < 30])
    np.testing.assert_array_equal(wall, (x > 47.5) & (z <= ground_over(x, y)))
    assert not is_certain
    model, _ = stored(tmp_path / "result.nc")
    assert not model.domains.active.whole()[..., 4].any()
    monkeypatch.undo()  # The runs are then read into tiles of another shape.
    model, _ = stored(tmp_path / "result.nc")
    np.testing.assert_array_equal(model.domains.wall.at(np.column_stack([x, y, z])) == 0, wall)


@pytest.mark.parametrize("has_topography", [False, True])
def test_it_is_beside_a_seam_by_whole_blocks(has_topography, tmp_path):
    surfaces = {side: {"file": "surfaces.csv", "z": z} for side, z in (("bottom", "floor"), ("top", "roof"))}
    tables, samples = study(tmp_path, stratigraphy=surfaces, grid={"shape": [6, 3, 4], "origin": [5, 5, -5]})
    del tables["domains"]
    if has_topography:
        tables["mask"] = {"topography": {"file": "surfaces.csv", "z": "ground"}}
    *_, z, wall, is_certain = wall_of(tmp_path, tables, samples)
    np.testing.assert_array_equal(wall, (centre(z) < 4) | ((centre(z) > 21) & (not has_topography)))
    assert is_certain != has_topography


@pytest.mark.parametrize(
    ("labels", "is_named", "skip", "expected", "is_certain"),
    [
        (["west", "east", "dyke", "-"], True, ["dyke"], [2, 3], True),
        (["1", "1", "0", "0"], False, [], [], True),
        (["1", "1", "0", "0"], False, [0], [], True),
        (["1", "1", "2", "0"], False, [2], [2], False),
    ],
)
def test_a_plain_mask_has_none_but_what_it_skips(labels, is_named, skip, expected, is_certain, tmp_path):
    domains = small_study.write_domains(tmp_path, np.tile(np.repeat(labels, 3), (8, 1)))
    tables = small_study.tables(domains=domains | {"skip": skip, "missing": ["-"]})
    if is_named:
        tables["samples"] = {"file": "samples.csv", "domain": "rock"}
    x, *_, wall, older_knows = wall_of(tmp_path, tables, small_study.samples())
    np.testing.assert_array_equal(wall, np.isin(x // 30, expected))
    assert older_knows == is_certain


@pytest.mark.parametrize("is_named", [False, True])
def test_sub_blocks_that_are_left_out_are_wall_rock_only_among_named_ones(is_named, tmp_path):
    rows = ["x,y,z,dx,dy,dz,rock", "12.5,15,10,25,30,20,ore", "35,15,10,20,30,20,dyke"]
    (tmp_path / "blocks.csv").write_text("\n".join(rows))
    tables, samples = study(tmp_path)
    tables["domains"] = {"file": "blocks.csv", "column": "rock", "skip": ["dyke"], "flag_samples": is_named}
    x, *_, wall, _ = wall_of(tmp_path, tables, samples)
    np.testing.assert_array_equal(wall, (x > 25) & ((x < 45) | is_named))


def test_simulated_rock_types_keep_the_wall_rock_about_their_wireframes(tmp_path):
    geology = {"column": "rock", "model": "signed-distance", "ranges": [1, 1, 1], "variogram": MODEL}
    tables, samples = study(tmp_path, geology=geology, domains={"skip": ["ore"]})
    x, *_, wall, is_certain = wall_of(
        tmp_path, tables, samples.assign(rock=np.where(samples.y < 15, "a", "b"))
    )
    np.testing.assert_array_equal(wall, (x < 20) | (x > 50))
    assert is_certain


def test_a_released_result_knows_it_where_its_job_leaves_no_doubt():
    model, _ = stored(path_of("seam"))
    np.testing.assert_array_equal(model.domains.wall.holding(0).whole(), ~model.coordinates.holds.whole())


def test_a_surface_is_followed_in_the_blocks_that_it_crosses_alone():
    """The grid has 2e9 nodes, and the wall rock two runs in each tile that the surface lies in."""
    grid = Grid.of([5, 5, 5], [10, 10, 10], [256, 256, 3840], [2, 2, 2])
    wall = NodeCodes.of_mask(BlockField.full(grid, np.True_)).below(np.full((512, 512), 1004.0))
    assert wall.volumes()[0] == 2560 * 2560 * 1005
    assert len(wall.patterns.values) <= 3 * tiling(grid).counts[:2].prod()
