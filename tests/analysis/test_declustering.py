import numpy as np

from hpcsim.analysis.declustering import nearest_weights
from hpcsim.geometry.grid import Grid


def test_nearest_weights_are_the_areas_of_influence_within_the_domain():
    grid = Grid.of([1, 1], [2, 2], [10, 3])
    mask = np.zeros((1, 3, 10), bool)
    mask[..., :5] = True
    points = np.array([[1, 3, 0], [2, 3, 0], [6, 3, 0], [19, 3, 0]], float)
    np.testing.assert_allclose(nearest_weights(points, grid, mask), [0.15, 0.25, 0.6, 0], atol=0.002)
