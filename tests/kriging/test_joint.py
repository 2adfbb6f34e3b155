"""A group of cells that is kriged at once has the weights and the joint errors of dense algebra."""

import numpy as np
import pytest

from hpcsim.covariance.cells import Cell
from hpcsim.covariance.model import Covariance
from hpcsim.geometry.grid import Grid
from hpcsim.kriging.joint import JointWeights, Systems, krige_jointly
from hpcsim.kriging.sample_cells import TOLERANCE, Shortcut
from hpcsim.kriging.support import Support
from hpcsim.timing import clock
from tests import oracle
from tests.methods.cases import structure

SPACING, CELL_NUGGET = np.array([10.0, 8.0, 5.0]), 0.01
SHAPES = ["spherical", "exponential", "gaussian", "cubic"]


def solve(model, points, samples, cells, targets, strides=(1, 1, 1)):
    """Return each group's rows of weights, and its means for samples that are all 1. Places are in cells."""
    covariance, cell = (
        Covariance.from_table(model),
        Cell(Grid.of([0] * 3, SPACING, [9] * 3, points), CELL_NUGGET),
    )
    (count, size, _), strides = targets.shape, np.array(strides)
    padded, length = np.zeros((count, 16, 3), np.int64), (samples.shape[1] + len(cells) + size) * size
    padded[:, :size] = targets
    own = np.arange(samples[..., 0].size, dtype=np.int32).reshape(count, -1)
    shared = np.tile(np.append(np.arange(len(cells)), -1).astype(np.int32), (count, 1))
    systems = Systems(
        padded, np.full(count, size), own, shared, samples.reshape(-1, 3), cells.astype(np.int32), strides
    )
    means = np.zeros((count, 1, 16), np.float32)
    solved = JointWeights(np.zeros(count * length + 16, np.float32), np.arange(count) * length, means, True)
    support = Support.of(covariance, cell, 0).on_lattice(strides)
    krige_jointly(covariance, support, Shortcut.of(covariance, cell), systems, np.ones((1, own.size)), solved)
    return solved.weights[:-16].reshape(count, -1, size), means[:, 0, :size]


def inside(points):
    return oracle.centres(
        {"origin": (SPACING / points - SPACING) / 2, "spacing": SPACING / points, "shape": points}
    )


def dense(model, points, samples, cells):
    """Return the covariances of the samples and then the cells."""
    smooth, count = model | {"nugget": 0.0}, np.prod(points)
    samples, fine = samples * SPACING, (cells[:, None] * SPACING + inside(points)).reshape(-1, 3)
    across = oracle.covariance(smooth, samples, fine).reshape(len(samples), -1, count).mean(axis=2)
    within = oracle.covariance(smooth, fine, fine).reshape(len(cells), count, -1, count).mean(axis=(1, 3))
    within += CELL_NUGGET * np.eye(len(cells))
    return np.block([[oracle.covariance(model, samples, samples), across], [across.T, within]])


@pytest.mark.parametrize(
    ("points", "samples", "cells", "size", "limit"),
    [([1, 1, 1], 1, 0, 1, 1e-5), ([1, 2, 2], 37, 42, 16, 5e-5), ([3, 2, 2], 50, 33, 7, 2e-3)],
)
def test_weights_and_errors_match_dense_algebra(points, samples, cells, size, limit):
    rng, strides = np.random.default_rng(samples), [2, 1, 1]
    structures = [
        structure("spherical", 0.9, [90, 50, 30], 40, -20, 15),
        structure("exponential", 0.8, [40, 30, 9], 9),
    ]
    model, places = {"nugget": 0.3, "structures": structures}, rng.uniform(-1, 7, (samples, 3))
    lattice = rng.permutation(np.indices((4, 5, 5)).reshape(3, -1).T)[: cells + size] * strides
    [weights], [means] = solve(model, points, places[None], lattice[:cells], lattice[None, cells:], strides)
    matrix, n = dense(model, points, places, lattice), samples + cells
    exact = np.linalg.solve(matrix[:n, :n], matrix[:n, n:])
    np.testing.assert_allclose(weights[:n], exact, atol=limit)
    np.testing.assert_allclose(
        weights[n:].T @ weights[n:], matrix[n:, n:] - matrix[n:, :n] @ exact, atol=limit
    )
    np.testing.assert_allclose(means, weights[:samples].sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("ranges", [[30, 14, 4], [200, 120, 60]], ids=["short", "long"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_shortcut_keeps_to_its_tolerance(shape, ranges):
    """One sample's weight is its covariance with the cell."""
    rng, points = np.random.default_rng(1), [4, 3, 2]
    model = {"nugget": 0.0, "structures": [structure(shape, 1.0, ranges, 35, -40, 20)]}
    places = rng.standard_normal((2000, 3)) * rng.uniform(0, 6, (2000, 1))
    weights, _ = solve(model, points, places[:, None], np.zeros((0, 3)), np.zeros((2000, 1, 3)))
    exact = oracle.covariance(model, places * SPACING, inside(points)).mean(axis=1)
    adjacent = dense(model, points, places[:1], np.eye(4, 3, -1))[1, 1:]
    assert np.abs(weights[:, 0, 0] - exact).max() < 1.5 * TOLERANCE * (adjacent[0] - adjacent[1:]).min()


def test_close_samples_under_a_smooth_model_are_solved_exactly_in_float64_and_twins_dropped():
    model, points = {"nugget": 0.0, "structures": [structure("gaussian", 1.0, [60, 40, 30], 30)]}, [3, 2, 2]
    places = np.array([[1.3, 1, 0], [1.3, 1, 0.05], [0, 2.2, 1], [1.3, 1, 1e-9]])
    cells = np.array([[2, 0, 0], [0, 0, 0], [0, 0, 1]])
    clock.restart()
    [weights], _ = solve(model, points, places[None], cells[:1], cells[None, 1:])
    matrix = dense(model, points, places[:3], cells)
    np.testing.assert_allclose(
        weights[[0, 1, 2, 4]], np.linalg.solve(matrix[:4, :4], matrix[:4, 4:]), atol=2e-3
    )
    assert not weights[3].any() and sorted(clock.counts.values()) == [1, 1]
