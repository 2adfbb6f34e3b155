"""Synthetic geologies whose truth is known, and holes drilled through them."""

import numpy as np

from tests import oracle
from tests.studies import columns

GRID = {"origin": [5, 5, 2], "spacing": [10, 10, 4], "shape": [40, 40, 25]}


def folded_layer(points):
    x, y, z = points.T
    return (np.abs(z - 50 - 15 * np.sin(x / 60) - 8 * np.cos(y / 75)) < 12).astype(int)


def lens(points):
    moved = (points - np.array([200, 200, 50])) @ oracle.axes(40, -8, 0).T / [160, 110, 25]
    return (np.square(moved).sum(axis=1) < 1).astype(int)


def three_types(points):
    x, y, z = points.T
    return np.where(
        z > 65 + 10 * np.sin(x / 70 + y / 110), 0, np.where(x + 1.2 * z + 30 * np.sin(y / 70) < 240, 1, 2)
    )


TRUTHS = {"folded layer": folded_layer, "lens": lens, "three types": three_types}


def drill(truth, seed=0):
    """64 vertical holes about 50 m apart, logged every 2 m."""
    collars = np.mgrid[25:400:50, 25:400:50].reshape(2, -1).T + np.random.default_rng(seed).uniform(
        -20, 20, (64, 2)
    )
    points = np.array([(*collar, z) for collar in collars for z in np.arange(1.0, 100, 2)])
    return points, columns(points, rock=truth(points), hole=np.repeat(np.arange(64), 50))


def volumes(truth):
    fine = {"origin": [2, 2, 0.5], "spacing": [4, 4, 1], "shape": [100, 100, 100]}
    return 16.0 * np.bincount(truth(oracle.centres(fine)))


def job(realizations, grid=(), **geology):
    return {
        "samples": {"hole": "hole"},
        "grid": GRID | dict(grid),
        "simulation": {"realizations": realizations},
        "geology": {"column": "rock", **geology},
    }


def waves(random, lengths, count=4, spread=0.3):
    """A smooth random function of about unit variance, which changes over these `lengths`."""
    numbers = random.normal(size=(3, count)) * np.exp(random.normal(0, spread, count)) / np.c_[lengths]
    phases = random.uniform(0, 2 * np.pi, count)

    def field(points):
        runs = np.array_split(points, len(points) // 4000 + 1)
        return np.concatenate(
            [np.cos((run @ numbers + phases).astype("f4")).sum(axis=1) for run in runs]
        ) / np.sqrt(count / 2)

    return field


STEEP_GRID = {"origin": [-197, -254, -195], "spacing": [6, 12, 10], "shape": [67, 43, 40]}


def steep_lens(random, is_closed=True):
    """Return a wavy lens that dips 55 to 80 degrees, and the logs of angled holes on a 40 m mesh.

    The holes start 80 m before the lens and end 35 m past it, in a grid that reaches far beyond them.
    A closed lens has a ring of barren holes. Of an open one, only the holes that cut it are kept.
    """
    dip, plunge = np.radians([random.uniform(55, 80), random.uniform(45, 60)])
    axes = np.array([[0, 1, 0], [np.cos(dip), 0, -np.sin(dip)], [np.sin(dip), 0, np.cos(dip)]])
    radii, half = random.uniform([140, 100], [190, 140]), random.uniform(5, 12)
    bend, swell, rim = (waves(random, [length, length, 1e9], 8) for length in (90, 50, 70))

    def truth(points):
        local = points @ axes.T
        taper = 1 + 0.12 * rim(local) - np.square(local[:, :2] / radii).sum(axis=1)
        return 1 * (np.square((local[:, 2] - 5 * bend(local)) / (half * np.exp(0.2 * swell(local)))) < taper)

    mesh = np.mgrid[-240:241:40, -200:201:40].reshape(2, -1).T + random.uniform(-20, 20, 2)
    mesh = mesh[np.square(mesh / (radii + 40)).sum(axis=1) < 1]
    targets = (mesh + random.uniform(-6, 6, mesh.shape)) @ axes[:2]
    depths = np.arange(-80 - half, 35 + half, 2)[:, None] + random.uniform(-1, 1, (len(mesh), 1, 1))
    points = targets[:, None] + depths * [-np.cos(plunge), 0, -np.sin(plunge)]
    types = truth(points.reshape(-1, 3)).reshape(points.shape[:2])
    kept = types.any(axis=1) | is_closed
    holes = np.repeat(np.flatnonzero(kept), points.shape[1])
    return truth, columns(points[kept].reshape(-1, 3), rock=types[kept].ravel(), hole=holes)


def layers(random):
    """Return five folded layers, with 0 at the top, of which the fourth pinches out here and there."""
    fold, swells = waves(random, [90, 90, 1e9]), [waves(random, [70, 70, 1e9]) for _ in range(4)]

    def truth(points):
        thickness = [
            (mean + 3.5 * each(points)).clip(0) for mean, each in zip((22, 14, 12, 6), swells, strict=True)
        ]
        return (100 + 5 * fold(points) - points[:, 2] > np.cumsum(thickness, axis=0)).sum(axis=0)

    return truth


def snapped_wireframe(table):
    """Return a mesh through the contacts of type 1 in vertical holes, as a geologist would join them.

    It pinches out half way to each barren hole.
    """
    import trimesh
    from scipy.spatial import Delaunay

    ore = table[table.rock == 1].groupby("hole").z
    holes = table.groupby("hole")[["x", "y"]].first().assign(low=ore.min() - 1, high=ore.max() + 1).to_numpy()
    pairs = np.unique(np.sort(Delaunay(holes[:, :2]).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    ends = holes[pairs[np.isnan(holes[pairs, 2]).sum(axis=1) == 1]]
    rim = np.column_stack(
        [ends[..., :2].mean(axis=1), np.nanmean(ends[..., 2:], axis=(1, 2))[:, None] + [0, 0.1]]
    )
    knots = np.vstack([holes[~np.isnan(holes[:, 2])], rim])
    top, count = Delaunay(knots[:, :2]).simplices, len(knots)  # Each triangle runs anticlockwise.
    edges = {*map(tuple, top[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))}
    first, second = np.transpose(sorted(edge for edge in edges if edge[::-1] not in edges))
    walls = np.c_[first, second, second + count], np.c_[first, second + count, first + count]
    faces = np.vstack([top[:, ::-1], top + count, *walls])
    return trimesh.Trimesh(np.vstack([knots[:, [0, 1, 2]], knots[:, [0, 1, 3]]]), faces)
