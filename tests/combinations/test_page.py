"""`docs/combinations.md` against the program, by trying every pair of features with every method."""

import re
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from tests import oracle
from tests.methods.cases import structure
from tests.studies import columns, write_job
from tests.support import ROOT

PAGE = (ROOT / "docs" / "combinations.md").read_text(encoding="utf-8")
ROWS = [tuple(line[2:-2].split(" | ")) for line in PAGE.replace("`", "").splitlines() if line[:1] == "|"][2:]
METHODS = ["sgs", "turning-bands", "spectral", "random-walk"]
GRID = {"origin": [5, 5, 2], "spacing": [10, 10, 4], "shape": [4, 3, 3], "discretization": [2, 1, 1]}
MODEL = {"nugget": 0.1, "structures": [structure("spherical", 0.9, [30, 25, 10])]}
TABLE = {"nugget": 0.1, "structures": [{"type": "table", "file": "s.csv", "column": "s"}]}
SECONDARY = {"variables.v.secondary": {"file": "s.csv", "column": "s"}}
JOINT, MEAN, UPDATE = "joint grades", "a local mean or a drift", "an update"
SURFACES = {"top": {"file": "seam.csv", "z": "top"}, "bottom": {"file": "seam.csv", "z": "bottom"}}
SOFT = {"between": ["west", "east"], "distance": 8}
# A feature's name on the page, and the keys that ask for it.
FEATURES = [
    ("a Latin hypercube", {"simulation.sampling": "lhs"}),
    ("direct blocks", {"simulation.support": "direct-block"}),
    ("a covariance table", {"variogram": TABLE}),
    (MEAN, SECONDARY | {"simulation.kriging": "local-mean"}),
    (MEAN, SECONDARY | {"simulation.kriging": "external-drift"}),
    ("collocated cokriging", SECONDARY | {"simulation.kriging": "collocated"}),
    (JOINT, {"multivariate": {"variables": ["v", "w"], "logratio": "none", "factors": "none"}}),
    ("factors or log-ratios", {"multivariate": {"variables": ["v", "w"], "factors": "pca"}}),
    (
        "simulated geology",
        {
            "geology": {
                "column": "rock",
                "model": "signed-distance",
                "ranges": [30, 30, 10],
                "variogram": MODEL,
            }
        },
    ),
    ("soft boundaries", {"domains": {"file": "rocks.csv", "flag_samples": True, "soft": [SOFT]}}),
    ("stratigraphy", {"stratigraphy": SURFACES}),
    ("moving samples to nodes", {"samples.move_to_nodes": True}),
    ("a kriged map", {"output.kriged_map": True}),
    ("cross-validation", {"random_walk.cross_validation": True}),
    ("global calibration", {"random_walk.calibration": "global"}),
    ("a trend", {"variables.v.trend": {"radii": [60, 60, 30]}}),
    ("local orientation", {"variables.v.orientation": {"file": "s.csv", "azimuth": "turn"}}),
    (UPDATE, {}),
]


def trials(method):
    """The keys of each pair and of each feature alone, and the table's rows that apply to it."""
    for (first, some), (second, more) in combinations_with_replacement(FEATURES, 2):
        keys, names = some | more, {first, second, f'method = "{method}"'}
        is_possible = all(keys[key] == value for key, value in some.items())
        if is_possible and (method == "random-walk" or not any("random_walk" in key for key in keys)):
            names |= {JOINT} if "multivariate" in keys else set()
            yield names, keys, [row for row in ROWS if {*row[:2]} <= names]


@pytest.fixture
def folder(tmp_path):
    rng = np.random.default_rng(0)
    points = rng.uniform([0, 0, 1], [40, 30, 11], (43, 3))
    v, w = (np.exp(oracle.draw(MODEL, points, seed) / 2) for seed in (0, 1))
    samples = pd.DataFrame(columns(points, v=v, w=w, rock=1 * (points[:, 0] > 20)))
    x, y = np.array([[0, 0, 40, 40], [0, 30, 0, 30]])
    tables = {
        "samples": samples[:40],
        "new": samples[40:],
        "s": pd.DataFrame({"s": rng.uniform(0.5, 2, 36), "turn": 3.0 * np.arange(36)}),
        "rocks": pd.DataFrame({"rock": ["west", "west", "east", "east"] * 9}),
        "seam": pd.DataFrame({"x": x, "y": y, "bottom": x / 40, "top": 12 - y / 30}),
    }
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    return tmp_path


def run(folder, method, keys, is_update=False):
    owner = "multivariate" if "multivariate" in keys else "variables.v"
    keys = {"samples.file": "samples.csv", "simulation.realizations": 2, "simulation.method": method} | keys
    keys[f"{owner}.variogram"], tables = keys.pop("variogram", MODEL), {"grid": GRID}
    for key, value in keys.items():
        *titles, name = key.split(".")
        table = tables
        for title in titles:
            table = table.setdefault(title, {})
        table[name] = dict(value) if isinstance(value, dict) else value
    if not is_update:
        return hpcsim.simulate(write_job(folder, tables))
    path = hpcsim.run(hpcsim.load_job(write_job(folder, tables)), overwrite=True)
    return xr.load_dataset(hpcsim.update(path, folder / "new.csv", folder / "new.nc", overwrite=True))


@pytest.mark.parametrize("method", METHODS)
def test_a_pair_is_refused_if_and_only_if_the_table_lists_it(method, folder):
    wrong = []
    for names, keys, rows in trials(method):
        try:
            result = run(folder, method, keys, UPDATE in names)
        except hpcsim.InputError as error:
            if error.cause not in ["{} cannot be combined with {}: {}".format(*row) for row in rows]:
                wrong.append((names, error.cause))
        else:
            if rows or not all(np.isfinite(each).all() for each in result.values()):
                wrong.append((names, "was not refused" if rows else "is not finite"))
    assert not wrong


def test_every_feature_and_every_row_of_the_page_is_tried():
    assert set(re.findall(r"^- \*\*(.*?)\*\*", PAGE, re.MULTILINE)) == {name for name, _ in FEATURES}
    assert {rows[0] for method in METHODS for *_, rows in trials(method) if len(rows) == 1} == set(ROWS)


def test_every_method_is_tried(folder):
    with pytest.raises(hpcsim.InputError) as refusal:
        run(folder, "other", {})
    assert set(re.findall(r"'([a-z-]+)'", str(refusal.value))) - {"other"} == set(METHODS)


@pytest.mark.parametrize(
    ("key", "value", "owner"),
    [
        ("simulation.paths", 2, "sgs"),
        ("simulation.lines", 50, "turning-bands"),
        ("random_walk.cross_validation", True, "random-walk"),
        ("random_walk.calibration", "global", "random-walk"),
    ],
)
def test_an_option_of_one_method_is_refused_by_the_others(key, value, owner, folder):
    run(folder, owner, {key: value})
    for method in set(METHODS) - {owner}:
        with pytest.raises(hpcsim.InputError, match=f'method = "{method}" has no '):
            run(folder, method, {key: value})
