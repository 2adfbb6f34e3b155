"""One node, or a few, against the kriging systems written out in full."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from hpcsim import InputError
from tests import oracle
from tests.methods.cases import FLAT
from tests.studies import columns, simulate

GRID = {"origin": [500_002.5, 7_000_002.0], "spacing": [20, 14], "shape": [4, 4]}
CENTRES = oracle.centres(GRID)
SECONDARY = np.random.default_rng(0).permutation(ndtri((np.arange(16) + 0.5) / 16))
POINTS = np.random.default_rng(1).uniform(CENTRES[0] - 6, CENTRES[-1] + 6, (20, 2))
VALUES = oracle.draw(FLAT.model, POINTS)
AT_SAMPLES = SECONDARY[np.linalg.norm(POINTS[:, None] - CENTRES, axis=2).argmin(axis=1)]
MANY = 20_000


def ensemble(folder, kriging, nodes=0, table=None, **keys):
    pd.DataFrame(table or {"s": SECONDARY}).to_csv(folder / "s.csv", index=False)
    variable = {
        "transform": "none",
        "variogram": FLAT.model,
        "secondary": {"file": "s.csv", "column": "s", **keys},
    }
    tables = {
        "grid": GRID,
        "simulation": {"kriging": kriging, "realizations": MANY, "sampling": "lhs"},
        "search": FLAT.every_sample | {"max_nodes": nodes},
        "variables": {"v": variable},
    }
    return simulate(folder, tables, columns(POINTS, v=VALUES)).v.values.reshape(MANY, -1).astype(float)


def test_a_local_mean_is_simple_kriging_of_residuals(tmp_path):
    mean, cov = oracle.conditional(FLAT.model, POINTS, VALUES - AT_SAMPLES, CENTRES)
    backwards = {key: each[::-1] for key, each in columns(CENTRES, s=SECONDARY).items()}
    errors = oracle.errors(ensemble(tmp_path, "local-mean", 16, backwards), mean + SECONDARY, cov)
    assert errors.within(oracle.sampling_error(MANY)), errors


def test_an_external_drift(tmp_path):
    drifts = np.column_stack([np.ones(len(POINTS)), AT_SAMPLES])
    system = np.block([[oracle.covariance(FLAT.model, POINTS, POINTS), drifts], [drifts.T, np.zeros((2, 2))]])
    sides = np.vstack([oracle.covariance(FLAT.model, POINTS, CENTRES), np.ones(16), SECONDARY])
    solved, found = np.linalg.solve(system, sides), ensemble(tmp_path, "external-drift")
    np.testing.assert_allclose(found.mean(axis=0), VALUES @ solved[:-2], atol=1e-3)
    np.testing.assert_allclose(found.var(axis=0), 1 - (solved * sides).sum(axis=0), atol=1e-3)


def test_collocated_cokriging(tmp_path):
    found = ensemble(
        tmp_path, "collocated", table={"s": np.exp(SECONDARY)}, correlation=0.7, variance_reduction=0.8
    )
    for centre, score, values in zip(CENTRES, SECONDARY, found.T, strict=True):
        own = oracle.covariance(FLAT.model, POINTS, [centre])
        system = np.block(
            [[oracle.covariance(FLAT.model, POINTS, POINTS), 0.7 * own], [0.7 * own.T, np.ones((1, 1))]]
        )
        weights = np.linalg.solve(system, side := np.append(own, 0.7))
        assert values.mean() == pytest.approx(weights @ np.append(VALUES, score), abs=1e-3)
        assert values.var() == pytest.approx(0.8 * (1 - weights @ side), abs=1e-3)


@pytest.mark.parametrize(
    ("kriging", "keys", "words"),
    [
        ("simple", {}, "uses no secondary"),
        ("local-mean", {"correlation": 0.5}, "no effect"),
        ("local-mean", {"table": {"s": SECONDARY[:9]}}, "9 values for 16 blocks"),
        ("local-mean", {"table": columns(CENTRES + 3, s=SECONDARY)}, "is not the centre of a block"),
        ("local-mean", {"table": columns(CENTRES[1:], s=SECONDARY[1:])}, "1 simulated blocks have no"),
    ],
)
def test_bad_secondaries(kriging, keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        ensemble(tmp_path, kriging, **keys)
