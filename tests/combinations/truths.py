"""Kriging systems written out in full, and a folded seam whose layers are known. No code is hpcsim's."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tests import oracle
from tests.methods.cases import structure
from tests.studies import columns

WITH_MEAN = ["local-mean", "external-drift"]


def kriged(kind, model, points, values, targets, at_points=None, at_targets=None):
    """The estimates at `targets`, and the covariance of their errors."""
    between, cross = oracle.covariance(model, points, points), oracle.covariance(model, points, targets)
    count = {"ordinary": 1, "external-drift": 2}.get(kind, 0)
    drifts, sides = np.ones((len(points), count)), np.ones((count, len(targets)))
    if kind == "external-drift":
        drifts[:, 1], sides[1] = at_points, at_targets
    system = np.block([[between, drifts], [drifts.T, np.zeros((count, count))]])
    weights = np.linalg.solve(system, np.vstack([cross, sides]))[: len(points)]
    mean = (values - at_points) @ weights + at_targets if kind == "local-mean" else values @ weights
    explained = weights.T @ cross + cross.T @ weights - weights.T @ between @ weights
    return mean, oracle.covariance(model, targets, targets) - explained


def cokriged(model, points, values, targets, secondary, correlation):
    """Collocated cokriging's estimates and variances, from the scores of a `secondary` with no ties."""
    found, between = [], oracle.covariance(model, points, points)
    scores = ndtri((secondary.argsort().argsort() + 0.5) / len(secondary))
    for own, score in zip(oracle.covariance(model, targets, points), scores, strict=True):
        system = np.block([[between, correlation * own[:, None]], [correlation * own, np.ones(1)]])
        weights = np.linalg.lstsq(system, side := np.append(own, correlation))[0]
        found.append((weights @ np.append(values, score), 1 - weights @ side))
    return np.transpose(found)


def holders(grid, points):
    """The block that each point is in, or else the nearest one."""
    indices = np.rint((points - grid["origin"]) / grid["spacing"]).astype(int)
    return np.ravel_multi_index(indices.T[::-1], grid["shape"][::-1], mode="clip")


def secondary_file(folder, values, **keys):
    pd.DataFrame({"s": values}).to_csv(folder / "s.csv", index=False, na_rep="-999")
    return {"file": "s.csv", "column": "s", "missing": [-999], **keys}


def gaussian(model, **keys):
    return {"transform": "none", "variogram": model, **keys}


def method_tables(name, realizations, most_nodes=60, **simulation):
    """For a method that kriges from every point. "walks alone" have no auxiliary points."""
    method = "random-walk" if name == "walks alone" else name
    is_sequential = name in ("sgs", "random-walk")
    return {
        "simulation": {"method": method, "realizations": realizations, **simulation},
        "search": {"max_samples": 128} | ({"max_nodes": most_nodes} if is_sequential else {}),
        "random_walk": {"auxiliary": False} if name == "walks alone" else {},
    }


def is_exact(name, errors, realizations):
    """Random walks have the right mean and variance, but not the right correlations."""
    limits = oracle.sampling_error(realizations)
    return errors.within(limits._replace(correlation=np.inf) if "walk" in name else limits)


class Seam:
    """Folded, and from 6.5 to 13.5 thick. Holes at the columns' centres sample the middle of each layer.

    The rock is "cap" in the upper layers. Below, it is "lean" where the seam is thin, and "rich" elsewhere.
    """

    def __init__(self, columns_across=5):
        self.grid = {"origin": [5, 5, 1], "spacing": [10, 10, 2], "shape": [8, columns_across, 12]}
        self.flat_grid = self.grid | {"shape": [8, columns_across, 5]}
        self.centres, self.flat = oracle.centres(self.grid), oracle.centres(self.flat_grid)
        x, y, z = self.centres.T
        floor, roof = self.surfaces(x, y)
        self.inside = (floor <= z) & (z < roof)
        # [real block in the seam, flat block]: the share of the first that lies in the second.
        low, high = (self.real(self.flat + np.array([0, 0, side]))[:, 2] for side in (-1, 1))
        lengths = (np.minimum(z[:, None] + 1, high) - np.maximum(z[:, None] - 1, low)).clip(0)
        lengths = (lengths * (self.centres[:, None, :2] == self.flat[:, :2]).all(axis=2))[self.inside]
        self.shares = lengths / lengths.sum(axis=1, keepdims=True)
        column = self.flat[:, :2] // 10
        self.drilled = np.flatnonzero((column[:, 0] + 2 * column[:, 1]) % 3 == 0)
        self.points, self.holes = self.flat[self.drilled], self.drilled % (8 * columns_across)
        self.values, self.rocks = oracle.draw(self.model, self.points), self.rock(self.points)
        trend = np.sin(x / 20) + y / 40 + z / 8 + np.random.default_rng(0).normal(0, 0.3, len(x))
        self.secondary = np.where(self.inside, trend - 2, np.nan)

    model = property(lambda _: {"nugget": 0.1, "structures": [structure("spherical", 0.9, [50, 35, 7], 70)]})
    names = ("cap", "lean", "rich")

    @staticmethod
    def surfaces(x, y):
        floor = 4.1 + 3 * np.sin(x / 15) + 0.03 * y
        return floor, floor + 6 + 0.1 * x

    @staticmethod
    def rock(flat):
        return np.where(flat[:, 2] > 6, "cap", np.where(flat[:, 0] < 40, "lean", "rich"))

    def real(self, flat):
        floor, roof = self.surfaces(*flat[:, :2].T)
        return np.column_stack([flat[:, :2], floor + (roof - floor) * flat[:, 2] / 10])

    def samples(self, is_flat=False):
        points = self.points if is_flat else self.real(self.points)
        return columns(points, v=self.values, rock=self.rocks, hole=self.holes)

    def tables(self, folder, **more):
        x, y, _ = self.flat[self.flat[:, 2] == 1].T
        floor, roof = self.surfaces(x, y)
        pd.DataFrame({"x": x, "y": y, "floor": floor, "roof": roof}).to_csv(folder / "seam.csv", index=False)
        surfaces = {"bottom": {"file": "seam.csv", "z": "floor"}, "top": {"file": "seam.csv", "z": "roof"}}
        return {"samples": {"hole": "hole"}, "grid": self.grid, "stratigraphy": surfaces, **more}

    def geology(self, **keys):
        distances = {"nugget": 0.02, "structures": [structure("cubic", 0.98, [70, 70, 12])]}
        return {
            "column": "rock",
            "model": "signed-distance",
            "ranges": [60, 60, 8],
            "variogram": distances,
            **keys,
        }

    def flat_secondary(self, blocks=slice(None)):
        """From those `blocks` of the seam. NaN where none of them reaches."""
        with np.errstate(invalid="ignore"):
            return self.secondary[self.inside][blocks] @ self.shares[blocks] / self.shares[blocks].sum(axis=0)

    def within(self, array):
        """Values [..., block in the seam] of a result's variable, which has none elsewhere."""
        values = array.values.reshape(*array.shape[:-3], -1)
        assert not (
            values[..., ~self.inside] > -np.inf
            if values.dtype.kind == "f"
            else values[..., ~self.inside] >= 0
        ).any()
        return values[..., self.inside]


SEAM = Seam()
