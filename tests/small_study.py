"""One small conditional study, for tests that vary a few of its keys."""

from copy import deepcopy

import numpy as np
import pandas as pd

from tests.studies import columns


def variogram(*ranges, nugget=0.1):
    return {"nugget": nugget, "structures": [{"type": "spherical", "sill": 1 - nugget, "ranges": ranges}]}


def tables(**changes):
    """12 x 8 blocks of 10 m from (0, 0). `changes` add keys to tables, and `v` to the variable."""
    job = {
        "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [12, 8]},
        "simulation": {"realizations": 4},
        "variables": {"v": {"variogram": variogram(50, 30), **changes.pop("v", {})}},
    }
    for title, keys in changes.items():
        job.setdefault(title, {}).update(deepcopy(keys))
    return job


def samples(count=80):
    """`v` lies in (1, 2) in the rock "west" and in (11, 12) in "east", and `w` in (100, 200)."""
    random = np.random.default_rng(0)
    points = random.uniform(0, [120, 80], (count, 2)).round(2)
    is_east = points[:, 0] > 60
    v, w = random.uniform([1, 100], [2, 200], (count, 2)).round(4).T
    return columns(points, v=(v + 10 * is_east).round(4), w=w, rock=np.where(is_east, "east", "west"))


def rocks():
    """The rock of each block (y, x), as the samples have it."""
    return np.tile(np.repeat(["west", "east"], 6), (8, 1)).astype(object)


def write_domains(folder, labels):
    """Write `labels` (z, y, x) in grid order, and return the [domains] table that reads them."""
    folder.mkdir(parents=True, exist_ok=True)
    pd.DataFrame({"rock": np.ravel(labels)}).to_csv(folder / "domains.csv", index=False)
    return {"file": "domains.csv", "column": "rock"}


def contents(folder):
    """Every file and folder below `folder`, to show that nothing was damaged or left behind."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
