"""Which points a mesh holds, against shapes whose insides are known."""

import numpy as np
import pytest

from hpcsim.geometry.grid import Grid
from hpcsim.geometry.mending import mended, welded
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.geometry.nodes import node_points
from hpcsim.geometry.wireframes import Wireframes, volume_of
from tests.solids import UTM, box, hull, sheet, sphere

POINTS = UTM + np.random.default_rng(0).uniform(-60, 60, (20_000, 3))
RADII = np.linalg.norm(POINTS - UTM, axis=1)


def solid(*parts):
    return mended(welded(np.concatenate(parts)))


def assert_shell(mesh, inner, outer, margin=0.1):
    is_clear = (abs(RADII - inner) > margin) & (abs(RADII - outer) > margin)
    np.testing.assert_array_equal(mesh.holds(POINTS)[is_clear], ((inner < RADII) & (outer > RADII))[is_clear])


def test_a_sound_sphere_needs_no_mending():
    mesh, *mends = solid(sphere(UTM, 50))
    assert mends == [0, 0, 0, 0]
    assert_shell(mesh, -1, 50)
    assert volume_of(mesh) == pytest.approx(4 / 3 * np.pi * 50**3, rel=2e-3)


def test_lines_through_edges_and_vertices_cross_once():
    points = np.indices((9, 9, 9)).reshape(3, -1).T - 4.0
    inside = solid(box([-2, -2, -2], [2, 2, 2])).solid.holds(points)
    np.testing.assert_array_equal(inside, ((points >= -2) & (points < 2)).all(axis=1))
    diamond = solid(hull(3 * np.vstack([np.eye(3), -np.eye(3)]))).solid
    points += [0, 0, 0.5]
    np.testing.assert_array_equal(diamond.holds(points), abs(points).sum(axis=1) < 3)


def test_flipped_missing_and_repeated_faces_are_mended_and_counted():
    corners, random = sphere(UTM, 50), np.random.default_rng(1)
    flipped = random.choice(np.arange(80, len(corners)), 500, replace=False)
    corners[flipped] = corners[flipped, ::-1]
    found = solid(corners[80:], corners[-7:])
    assert (found.flipped, found.repeats) == (500, 7)
    assert 10 < found.leaks <= 80 and found.openness == pytest.approx(0.01, rel=0.2)
    assert_shell(found.solid, -1, 50, margin=0.5)


def test_a_mesh_that_is_inside_out_or_two_sided_holds_the_same():
    corners = sphere(UTM, 50)
    assert_shell(solid(corners[:, ::-1]).solid, -1, 50)
    assert_shell(solid(corners, corners[:, ::-1]).solid, -1, 50)


def test_a_cavity_is_outside_and_an_overlap_is_inside():
    assert_shell(solid(sphere(UTM, 50), sphere(UTM, 20)[:, ::-1]).solid, 20, 50)
    crossing = solid(box([0, 0, 0], [4, 2, 2]), box([3, 1, 1], [5, 3, 3])).solid
    assert volume_of(crossing) == pytest.approx(16 + 8 - 1, rel=1e-3)
    opposed = solid(box([0, 0, 0], [4, 2, 2]), box([3, 1, 1], [5, 3, 3])[:, ::-1])
    assert (opposed.flipped, volume_of(opposed.solid)) == (12, pytest.approx(16 + 8 - 1, rel=1e-3))
    touching = solid(box([0, 0, 0], [1, 1, 1]), box([1, 0, 0], [2, 1, 1]), box([5, 0, 0], [6, 1, 1])[:, ::-1])
    assert volume_of(touching.solid) == pytest.approx(3, rel=1e-3)


def test_a_topography_is_open_and_gives_its_heights():
    mesh = welded(sheet(lambda x, y: 3 + 0.5 * x - y, [0, 0], [10, 10]))
    assert mended(mesh).openness == pytest.approx(1)
    np.testing.assert_allclose(mesh.heights(np.array([[2.0, 4], [3.3, 7.1], [11, 1]]))[1], [0, -2.45, np.nan])


def test_nodes_have_the_codes_of_their_points_in_any_share_of_the_tiles():
    grid = Grid.of(UTM - [70, 30, 50], (3, 3, 5), (40, 36, 20), (2, 3, 2), azimuth=25)
    meshes = tuple(solid(each).solid for each in (sphere(UTM, 20), sphere(UTM + 15, 30)))
    shapes = Wireframes(meshes, ("a", "b", ""), (1, 0, -1))
    nodes = NodeCodes.of_tiles(
        grid, [*shapes.flag(grid, slice(1, None, 2)), *shapes.flag(grid, slice(0, None, 2))], 2
    )
    points = node_points(grid, np.arange(grid.node_shape.prod()))
    expected = np.select([each.holds(points) for each in meshes], [1, 0], -1)
    np.testing.assert_array_equal(nodes.at(points), expected)
    np.testing.assert_allclose(nodes.volumes(), np.bincount(expected + 1)[1:] * grid.node_spacing.prod())
    below = nodes.below(np.full(grid.node_shape[1::-1], UTM[2] + 0.3))
    np.testing.assert_array_equal(below.at(points), np.where(points[:, 2] > UTM[2] + 0.3, -1, expected))
