from graphlib import TopologicalSorter

import numpy as np
import pytest

from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part, node_points
from hpcsim.methods.sgs.node_search import find_earlier_nodes, find_groups
from hpcsim.methods.sgs.path import lay_path, make_ruler, node_levels
from hpcsim.random.keys import shuffled

GRID = Grid.of([0, 0, 0], [2, 3, 1], [20, 12, 9], [2, 1, 1], azimuth=20)
NEARNESS, REACH = Ellipsoid.of([9, 5, 3], [35, -20, 10]).matrix, Ellipsoid.of([30, 14, 9], [70, 0, 0]).matrix
_Z, _Y, _X = np.indices(GRID.shape[::-1])
MASKS = {
    "full": _X >= 0,
    "vein": np.abs(_X - 2 * _Z - 0.3 * _Y) < 1,
    "pods": np.random.default_rng(0).random(_X.shape) < 0.05,
}
PATH = lay_path(GRID, NEARNESS, 123456789012345)


def neighbours(mask, box, template_length=None):
    part = Part(BlockField.of(GRID, mask), np.array(box))
    rows, halo = find_earlier_nodes(
        part, PATH, [(make_ruler(GRID, NEARNESS, REACH), slice(None))], 10, template_length
    )
    return part.nodes, np.concatenate([part.nodes, halo, [-1]])[rows]


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_neighbours_are_the_nearest_earlier_nodes(mask):
    nodes, found = neighbours(mask, [(0, 0, 0), GRID.shape])
    hashes = [shuffled.py_func(PATH.key, int(node)) for node in nodes]
    turns = np.argsort(np.lexsort((hashes, -node_levels(PATH, nodes))))
    points = node_points(GRID, nodes)
    for row in range(0, len(nodes), 7):
        lags = points - points[row]
        distances = np.linalg.norm(lags @ NEARNESS.T, axis=1)
        allowed = (turns < turns[row]) & (np.linalg.norm(lags @ REACH.T, axis=1) <= 1)
        chosen = np.isin(nodes, found[row])
        assert allowed[chosen].all()
        np.testing.assert_allclose(np.sort(distances[chosen]), np.sort(distances[allowed])[:10])


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_neither_the_template_nor_the_part_changes_them(mask):
    whole = dict(zip(*neighbours(mask, [(0, 0, 0), GRID.shape], 10**6), strict=True))
    for length in (0, 12):
        for node, found in zip(*neighbours(mask, [(3, 2, 1), (11, 12, 7)], length), strict=True):
            assert found.tolist() == whole[node].tolist()


GROUPED = lay_path(GRID, NEARNESS, 123456789012345, lambda sparseness: 16 if sparseness < 32 else 2)


def groups(mask, box):
    """Return the earlier nodes of each group, by its members."""
    part = Part(BlockField.of(GRID, mask), np.array(box))
    ruler = make_ruler(GRID, NEARNESS, REACH)
    found, halo = find_groups(part, GROUPED, ruler, node_levels(GROUPED, part.nodes), 30)
    own = found.rows >= 0
    assert sorted(found.rows[own]) == [*range(len(part))]
    assert (part.nodes[found.rows[own]] == found.members[own]).all()
    assert (found.of_rows[found.rows[own]] == np.nonzero(own)[0]).all()
    earlier = np.concatenate([part.nodes, halo, [-1]])[found.neighbours]
    return {tuple(a[a >= 0]): b[b >= 0].tolist() for a, b in zip(found.members, earlier, strict=True)}


@pytest.mark.parametrize("mask", MASKS.values(), ids=MASKS)
def test_groups_have_an_order_and_do_not_depend_on_the_part(mask):
    whole = groups(mask, [(0, 0, 0), GRID.shape])
    assert max(map(len, whole)) > 3
    assert groups(mask, [(3, 2, 1), (11, 12, 7)]).items() <= whole.items()
    of_nodes = {node: members for members in whole for node in members}
    needs = {members: {of_nodes[node] for node in earlier} for members, earlier in whole.items()}
    assert len([*TopologicalSorter(needs).static_order()]) == len(whole)  # A circle would raise.


def test_of_two_nodes_that_touch_one_nearly_always_knows_the_other():
    whole = groups(MASKS["full"], [(0, 0, 0), GRID.shape])
    known = {node: {*members, *earlier} for members, earlier in whole.items() for node in members}
    pairs = [(node, node + 1) for node in known if (node + 1) % GRID.node_shape[0]]
    assert np.mean([a in known[b] or b in known[a] for a, b in pairs]) > 0.9
