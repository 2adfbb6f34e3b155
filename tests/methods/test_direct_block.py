import numpy as np
import pytest
from scipy.special import ndtri

from hpcsim import InputError
from tests import oracle, small_study
from tests.methods.cases import FLAT, SOLID, structure
from tests.studies import columns, simulate

both_methods = pytest.mark.parametrize("method", ["sgs", "turning-bands"])
DIRECT = {"support": "direct-block"}


@both_methods
@pytest.mark.parametrize(
    ("case", "shape", "nodes"), [(FLAT, [8, 7], [2, 2]), (SOLID, [4, 3, 3], [4, 2, 2])], ids=["2-D", "3-D"]
)
def test_gaussian_blocks_have_the_exact_distribution_of_their_nodes_mean(
    method, case, shape, nodes, tmp_path
):
    spacing, origin = 2 * np.array(case.grid["spacing"]), np.array(case.grid["origin"]) + 0.3
    grid = {"origin": origin, "spacing": spacing, "shape": shape, "discretization": nodes}
    inside = oracle.centres(
        {"origin": (spacing / nodes - spacing) / 2, "spacing": spacing / nodes, "shape": nodes}
    )
    targets = (oracle.centres(grid)[:, None] + inside).reshape(-1, len(shape))
    mean, cov = oracle.conditional(case.model, case.points, case.values, targets)
    means = np.kron(np.eye(np.prod(shape)), np.full(len(inside), 1 / len(inside)))
    search = case.every_sample | ({"max_nodes": 60} if method == "sgs" else {})
    ensemble = case.but(grid=grid).ensemble(tmp_path, 10_000, search=search, method=method, **DIRECT)
    errors = oracle.errors(ensemble, means @ mean, means @ cov @ means.T)
    assert errors.within(oracle.sampling_error(10_000)), errors


GRID = {"origin": [10, 10], "spacing": [20, 20], "shape": [30, 25], "discretization": [5, 5]}
MODEL = {"nugget": 0.1, "structures": [structure("spherical", 0.9, [70, 45], 30)]}
POINTS = np.random.default_rng(0).uniform(0, [600, 500], (400, 2))


def both_supports(folder, method, tables, samples):
    simulation = {"method": method, "realizations": 200}
    return [
        simulate(folder, {"grid": GRID, "simulation": simulation | keys, **tables}, samples)
        for keys in (DIRECT, {"support": "nodes"})
    ]


@both_methods
def test_a_lognormal_grade_matches_finely_discretized_blocks(method, tmp_path):
    ranks = oracle.draw(MODEL, POINTS).argsort().argsort()
    samples = columns(POINTS, v=np.exp(0.8 * ndtri((ranks + 0.5) / 400)))
    direct, fine = both_supports(tmp_path, method, {"variables": {"v": {"variogram": MODEL}}}, samples)
    print(float(direct.v.mean() / fine.v.mean()), float(direct.v.var() / fine.v.var()))
    assert float(direct.v.mean()) == pytest.approx(float(fine.v.mean()), rel=0.01)
    assert float(direct.v.var()) == pytest.approx(float(fine.v.var()), rel=0.1)
    nodes = oracle.centres({"origin": [0, 0], "spacing": [4, 4], "shape": [5, 5]})
    assert f"r = {np.sqrt(oracle.covariance(MODEL, nodes, nodes).mean()):.3f}" in direct.log


@both_methods
def test_compositions_with_a_recovery_match_finely_discretized_blocks(method, tmp_path):
    a, b, c = (oracle.draw(MODEL, POINTS, seed) for seed in range(3))
    parts = np.exp([1.5 + 0 * a, -1 + a, -1.5 + 0.7 * (a + b), 0.3 * c])
    samples = columns(
        POINTS,
        **dict(zip("abc", 100 * parts / parts.sum(axis=0), strict=False)),
        rec=1 / (1 + np.exp(0.8 * a + 0.4 * np.sin(9 * b))),
    )
    section = {"variables": ["a", "b", "c"], "recovery": "rec", "variogram": MODEL}
    direct, fine = both_supports(tmp_path, method, {"multivariate": section}, samples)
    print([float(direct[name].mean() / fine[name].mean()) for name in ("a", "b", "c", "rec")])
    for name in ("a", "b", "c", "rec"):
        assert float(direct[name].mean()) == pytest.approx(float(fine[name].mean()), rel=0.03)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"simulation": {"method": "spectral", **DIRECT}},
            'direct blocks cannot be combined with method = "spectral"',
        ),
        ({"grid": {"discretization": [1, 1]}}, "is a point"),
    ],
)
def test_senseless_direct_blocks_are_refused(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        simulate(tmp_path, small_study.tables(**{"simulation": DIRECT, **keys}), small_study.samples())
