"""What keeps the ranges of rock volumes honest: doubt of wireframes, the band, and the last test of a fit."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.methods.categories.caution import cautious, is_too_sure
from hpcsim.methods.categories.latent_fit import Shape
from hpcsim.methods.categories.truncated import Fork, Logged
from tests import oracle
from tests.methods import rocks

POINTS = {"discretization": [1, 1, 1]}


def volumes(result):
    return result.geology_volume.values[:, 1] / 400 / rocks.lens(oracle.centres(rocks.GRID)).sum()


def test_a_snapped_wireframe_adds_nothing_near_a_hole_and_leaves_the_volume_in_doubt(tmp_path):
    table = pd.DataFrame(rocks.drill(rocks.lens)[1])
    rocks.snapped_wireframe(table).export(file := tmp_path / "body.obj")
    free, guided = (
        hpcsim.simulate(rocks.job(16, POINTS, **keys), table)
        for keys in ({}, {"interpretation": [{"name": "1", "file": file}]})
    )
    gaps = np.hypot(free.x - table.x[::50].to_xarray(), free.y - table.y[::50].to_xarray()).min("index")
    changed = (free.geology != guided.geology).mean(["realization", "z"])
    assert changed.where(gaps < 8).max() < 0.005 < changed.where(gaps > 25).mean()
    assert volumes(guided).min() < 1 < volumes(guided).max()
    assert volumes(guided).std() > volumes(free).std()


def test_the_band_lets_signed_distances_hold_the_volume_of_a_lens():
    table = pd.DataFrame(rocks.drill(rocks.lens)[1])
    low, high = np.percentile(
        volumes(hpcsim.simulate(rocks.job(32, POINTS, model="signed-distance"), table)), [10, 90]
    )
    assert low < 1 < high < low + 0.2


@pytest.mark.parametrize(("found", "expected"), [(0.92, False), (0.8, True)])
def test_chances_of_nine_in_ten_are_too_sure_if_they_fail_more_often(found, expected):
    truths = np.random.default_rng(0).random(2000) < found
    assert is_too_sure(np.full(2000, 0.9), truths, np.arange(2000) // 10) == expected


def test_ranges_that_are_far_too_long_are_cut_across_the_holes_only():
    random = np.random.default_rng(0)
    points = np.array([(*collar, z) for collar in random.uniform(0, 600, (200, 2)) for z in range(0, 40, 4)])
    codes = (rocks.waves(random, [15, 15, 15], 50)(points) > 0).astype(np.int8)
    shape, rows = Shape(Ellipsoid.of([400, 400, 50]), 0.05, 0.3), np.arange(len(points))
    fork = Fork(1, shape.covariance, 0.0, 0.0, rows, np.zeros(len(rows)))
    radii = cautious(fork, shape, Logged(("a", "b"), points, rows // 10, codes), 40).ranges.radii
    assert max(radii[:2]) < 200 and radii[2] == pytest.approx(50)
