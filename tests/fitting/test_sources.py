"""Samples that are not exact, against the exact distribution and against known biases and errors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.checks.distributions import predicted
from hpcsim.covariance.model import Covariance, Structure
from hpcsim.errors import InputError
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.job.load import as_job
from hpcsim.journal import Journal
from hpcsim.kriging.search import Neighbourhood, SampleSearch
from hpcsim.resource.estimate import estimators
from tests import oracle

MODEL = {"nugget": 0.1, "structures": [{"type": "spherical", "sill": 0.9, "ranges": [40.0, 40.0]}]}
SOURCES = {"source": "Type", "trusted": ["DDH"]}
GRID = {"origin": [5.0, 5.0], "spacing": [10.0, 10.0], "shape": [10, 10], "discretization": [1, 1]}


def gaussian_job(grid, model, error, method, realizations):
    variable = {"transform": "none", "variogram": model, "sources": {"BH": {"bias": 2.0, "error": error}}}
    return {
        "samples": {**SOURCES},
        "grid": grid,
        "simulation": {"method": method, "realizations": realizations, "seed": 3, "support": "nodes"},
        "variables": {"v": variable},
    }


def ensemble(job, samples):
    values = hpcsim.simulate(job, samples, ranks=1)["v"].values
    return values.reshape(len(values), -1)


@pytest.mark.parametrize("method", ["sgs", "turning-bands", "spectral", "random-walk"])
def test_one_inexact_sample_on_a_node_gives_the_known_mean_and_variance(method):
    model = {"structures": [{"type": "spherical", "sill": 1.0, "ranges": [30.0, 30.0]}]}
    samples = pd.DataFrame({"x": [15, 95], "y": [15, 95], "v": [2 * 1.5, -1.0], "Type": ["BH", "DDH"]})
    values = ensemble(gaussian_job(GRID, model, 0.5**0.5, method, 2000), samples)
    assert values[:, 11].mean() == pytest.approx(1.5 / 1.5, abs=0.05)
    assert values[:, 11].var() == pytest.approx(0.5 / 1.5, rel=0.12)
    assert (values[:, 99] == -1).all()


def exact(model, points, values, noise, targets):
    cross = oracle.covariance(model, points, targets)
    weights = np.linalg.solve(oracle.covariance(model, points, points) + np.diag(noise), cross)
    return values @ weights, oracle.covariance(model, targets, targets) - cross.T @ weights


@pytest.mark.parametrize("method", ["sgs", "turning-bands"])
@pytest.mark.parametrize(("dimension", "step"), [(2, 0), (3, 2.0), (3, 0.7)])
def test_inexact_samples_give_the_exact_conditional_distribution(method, dimension, step):
    rng, model, grid = np.random.default_rng(1), MODEL, GRID
    points = rng.uniform(0, 100, (36, 2))
    if dimension == 3:  # With short steps down the holes, the sequential method draws its nodes in groups.
        points = np.array(
            [[*collar, z] for collar in rng.uniform(0, 50, (4, 2)) for z in np.arange(1.3, 36, step)]
        )
        model = {"nugget": 0.1, "structures": [{"type": "spherical", "sill": 0.9, "ranges": [40.0] * 3}]}
        grid = {"origin": [5.0] * 3, "spacing": [10.0] * 3, "shape": [5, 5, 4], "discretization": [1] * 3}
    noise = np.where(np.arange(len(points)) < len(points) // 4, 0, 0.7**2)
    values = oracle.draw(model, points) + np.sqrt(noise) * rng.standard_normal(len(points))
    samples = pd.DataFrame(points, columns=[*"xyz"[:dimension]])
    samples = samples.assign(v=np.where(noise, 2, 1) * values, Type=np.where(noise, "BH", "DDH"))
    drawn, limits = ensemble(gaussian_job(grid, model, 0.7, method, 3000), samples), oracle.sampling_error
    nodes, limits = oracle.centres(grid), limits(3000, oracle.LIMITED_SEARCH)
    assert oracle.errors(drawn, *exact(model, points, values, noise, nodes)).within(limits)
    assert not oracle.errors(drawn, *oracle.conditional(model, points, values, nodes)).within(limits)


@pytest.fixture(scope="module")
def mine():
    """Diamond holes everywhere, and blast holes with a bias of 1.25 and an error of 0.3 in the rich half."""
    rng = np.random.default_rng(2)
    points = rng.uniform(0, 100, (1300, 2))
    smooth = oracle.draw({**MODEL, "nugget": 0.0}, points)
    truth = np.exp(0.6 * (smooth + 0.1**0.5 * rng.standard_normal(1300)))
    is_core = np.arange(1300) < 400
    read = truth * np.where(is_core, 1, 1.25 * rng.lognormal(-0.0431, 0.2936, 1300))
    samples = pd.DataFrame(points, columns=["x", "y"]).assign(
        Au=read, Ag=read * rng.lognormal(0, 0.2, 1300), Type=np.where(is_core, "DDH", "BH")
    )
    samples["hole"] = [f"H{n}" for n in range(1300)]
    return samples[is_core | (smooth > np.median(smooth))].reset_index(drop=True)


def mine_job(**keys):
    return {
        "samples": {**SOURCES, "hole": "hole"},
        "grid": GRID,
        "simulation": {"method": "turning-bands", "realizations": 8, "seed": 1},
        "variables": {"Au": {"variogram": MODEL, "trend": "none", **keys}},
    }


def fitted(job, samples):
    return fit_model(as_job(job, Path("samples")), Journal(), samples=samples)


def test_bias_and_error_are_fitted_from_close_pairs_and_stay_out_of_the_histogram(mine):
    means = mine.groupby("Type").Au.mean()
    assert means["BH"] / means["DDH"] > 1.6
    job = mine_job()
    model = fitted(job, mine)
    grades, (part,) = model.grades[0], model.grades[0].inexact
    assert part.source.doubt[0] < 0.05
    assert part.source.bias[0] == pytest.approx(1.25, rel=2 * part.source.doubt[0])
    assert part.source.error[0] == pytest.approx(0.3, abs=0.07)
    alone = fitted(job | {"samples": {"hole": "hole"}}, mine[mine.Type == "DDH"]).grades[0]
    assert np.array_equal(grades.transform.tables[0].values, alone.transform.tables[0].values)
    problem = estimators(model)[0].problem
    assert (len(problem.points), np.count_nonzero(problem.noise)) == (len(mine), len(part.samples))


@pytest.mark.parametrize(("nugget", "is_hidden"), [(0.1, False), (0.7, True)])
def test_an_error_that_the_nugget_hides_is_warned_of(mine, nugget, is_hidden):
    model = {"nugget": nugget, "structures": [MODEL["structures"][0] | {"sill": 1 - nugget}]}
    fit_model(as_job(mine_job(variogram=model), Path("samples")), journal := Journal(), samples=mine)
    assert any(each.answer == "variables.Au.sources.BH.error" for each in journal.entries) == is_hidden


def test_each_realization_draws_a_fitted_bias_and_none_a_given_one(mine):
    def drawn(**keys):
        job = mine_job(**keys)
        job["simulation"]["realizations"] = 200
        model = fitted(job, mine)
        problem, (part,) = model.problems(model.grades[0])[0][1], model.grades[0].inexact
        return problem.bias.shifts(np.flatnonzero(problem.noise), np.arange(200)).mean(axis=0), part.source

    shifts, source = drawn()
    assert shifts.std() == pytest.approx(source.doubt[0] / 0.6, rel=0.3)  # The logarithms vary by 0.6.
    assert not drawn(sources={"BH": {"bias": 1.25}})[0].any()


def test_a_lognormal_error_is_one_of_known_variance_in_the_scores(mine, tmp_path):
    from scipy.special import ndtri

    pd.DataFrame({"Au": np.exp(0.6 * ndtri((np.arange(5000) + 0.5) / 5000))}).to_csv(
        file := tmp_path / "r.csv"
    )
    job = mine_job(
        reference={"file": str(file), "column": "Au"}, sources={"BH": {"bias": 1.25, "error": 0.3}}
    )
    (part,) = fitted(job, mine).grades[0].inexact
    variance = np.log(1.09)
    scores = (np.log(part.samples.values) + variance / 2) / 0.6
    assert np.median(part.noise) == pytest.approx(variance / 0.36, rel=0.05)
    assert np.median(np.abs(part.scores - scores)) < 0.03


def test_joint_grades_with_gaps_are_less_sure_where_an_assay_is_missing(mine):
    job = mine_job() | {"multivariate": {"variables": ["Au", "Ag"]}}
    job["variables"] = {name: {"trend": "none"} for name in ("Au", "Ag")}
    samples = mine.assign(Ag=mine.Ag.mask((mine.Type == "BH") & (mine.index % 2 == 0)))
    (part,) = fitted(job, samples).grades[0].inexact
    lacks, known = np.isnan(part.samples.values[:, 1]), (1 / (1 + part.noise)).sum(axis=1)
    assert np.isfinite(part.scores).all()
    assert known[lacks].mean() < known[~lacks].mean() < 2


def test_an_update_adds_inexact_samples_as_a_run_with_all_of_them_would(mine, tmp_path):
    job = mine_job(sources={"BH": {"bias": 1.25, "error": 0.3}})
    is_new = (mine.Type == "BH") & (mine.x < 50)
    mine.to_csv(tmp_path / "all.csv", index=False)
    for name, samples in (("first", mine[~is_new]), ("whole", mine)):
        hpcsim.run(job, samples=samples, output=tmp_path / f"{name}.nc", ranks=1)
    hpcsim.update(tmp_path / "first.nc", tmp_path / "all.csv", tmp_path / "new.nc", ranks=1)
    first, whole, new = (
        hpcsim.open_result(tmp_path / f"{n}.nc").blocks.Au.values for n in ("first", "whole", "new")
    )
    assert np.allclose(new, whole, rtol=1e-4)
    assert not np.allclose(first, whole, rtol=1e-2)
    with pytest.raises(InputError, match="no new sample"):
        hpcsim.update(tmp_path / "new.nc", tmp_path / "all.csv", tmp_path / "again.nc", ranks=1)


def test_explore_compares_the_sources_and_validate_tests_the_trusted_holes_alone(mine, tmp_path):
    page = hpcsim.explore(mine_job(), tmp_path / "page", mine, ranks=1)[0].read_text()
    assert "Au from BH" in page
    assert "Close pairs" in page
    hpcsim.validate(mine_job(), tmp_path / "test", samples=mine, folds=2, ranks=1)
    assert set(pd.read_csv(tmp_path / "test" / "holes.csv").hole) == set(mine.hole[mine.Type == "DDH"])


@pytest.mark.parametrize(
    ("samples", "sources", "change", "message"),
    [
        ({"trusted": ["RC"]}, {}, {}, "no sample is trusted: it has BH from"),
        ({"trusted": []}, {}, {}, "no source is trusted"),
        ({}, {"RC": {"bias": 1.0}}, {}, "has the source 'RC'"),
        ({}, {"ddh": {"bias": 1.0}}, {}, "is trusted, and so has no bias"),
        ({"move_to_nodes": True}, {}, {}, "fixes no node"),
        ({}, {"BH": {"error": 30}}, {}, "larger than the whole variation of its samples"),
        ({}, {}, {"Type": lambda s: s.Type.mask(s.index == 3)}, "names no source in 1 row"),
        ({}, {}, {"x": lambda s: s.x + 500 * (s.Type == "BH")}, "bias of Au from BH cannot be fitted"),
    ],
)
def test_bad_sources_are_refused(mine, samples, sources, change, message):
    job = mine_job(sources=sources)
    job["samples"] |= samples
    with pytest.raises(InputError, match=message):
        fitted(job, mine.assign(**change))


def test_composite_carries_the_source_and_init_notices_it(tmp_path):
    holes = [f"H{n}" for n in range(6)]
    collar = pd.DataFrame({"hole": holes, "x": [0, 30, 60] * 2, "y": [0] * 3 + [30] * 3, "z": 50.0})
    collar = collar.assign(azimuth=0, dip=-90, Type=["DDH", "RC", "RC"] * 2, Year=range(2000, 2006))
    assay = pd.DataFrame(
        [(h, top, top + 2) for h in holes for top in range(0, 20, 2)], columns=["hole", "from", "to"]
    )
    assay["Au"] = np.random.default_rng(0).lognormal(size=len(assay))
    samples = hpcsim.composite(collar, assay, 4.0, codes=["Year"])
    assert samples.groupby("hole").Type.first().tolist() == collar.Type.tolist()
    assert samples.groupby("hole").Year.first().astype(int).tolist() == collar.Year.tolist()
    hpcsim.init(samples, tmp_path / "job.toml", grades=["Au"])
    assert '# source = "Type"\n# trusted = ["DDH"]' in (tmp_path / "job.toml").read_text()


def test_the_checks_predict_from_an_inexact_sample_with_its_error():
    model = Covariance(0.0, (Structure("spherical", 1.0, Ellipsoid.of([30.0] * 3, ())),))
    search = SampleSearch(np.zeros((1, 3)), Neighbourhood(np.eye(3)))
    targets, deviates = (
        np.array([[1e-3, 0, 0], [0, 1e-3, 0]]),
        np.random.default_rng(0).normal(size=(1, 2, 4000)),
    )
    for holes in ([], [np.arange(2)]):
        drawn = predicted(
            model, search, np.array([[1.5]]), targets, 1, None, False, deviates, holes, np.array([0.5])
        )
        assert drawn.mean() == pytest.approx(1.5 / 1.5, abs=0.03)
        assert drawn.var() == pytest.approx(0.5 / 1.5, rel=0.08)
