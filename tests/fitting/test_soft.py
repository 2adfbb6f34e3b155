"""Soft boundaries: which samples are borrowed, and that they condition and do nothing else."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import hpcsim
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.coordinates import Coordinates
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.journal import Journal
from hpcsim.methods.categories import FixedDomains
from hpcsim.methods.categories.distances import distances_to
from hpcsim.results.stored import StoredResult
from tests import oracle, small_study, solids
from tests.studies import as_points, columns, simulate, write_job

MODEL = small_study.variogram(50, 30)
SOFT = {"between": ["west", "EAST"], "distance": 15}


def study(folder, soft=(SOFT,), **changes):
    """The contact is at x = 60, and the grades pass through it."""
    samples = pd.DataFrame(small_study.samples(60))
    samples["v"] = np.exp(oracle.draw(MODEL, samples[["x", "y"]].to_numpy(), 3) / 2)
    domains = small_study.write_domains(folder, small_study.rocks()) | changes.pop("domains", {})
    keys = {"samples": {"domain": "rock"}, "domains": domains | {"soft": soft}} | changes
    return as_points(small_study.tables(**keys)), samples


def fitted(folder, tables, samples):
    journal = Journal()
    model = fit_model(hpcsim.load_job(write_job(folder, tables, samples)), journal)
    return {each.domain: each for each in model.grades}, journal.lines


def lent_to_west(samples):
    return samples.query("60 < x <= 75").sort_values("y")


@pytest.mark.parametrize("method", ["sgs", "turning-bands", "spectral", "random-walk"])
def test_each_method_draws_given_the_own_and_the_borrowed_samples(method, tmp_path):
    """The oracle scores the samples by itself, and takes the realizations back to scores."""
    tables, samples = study(
        tmp_path,
        simulation={"method": method, "realizations": 800, "histogram": "fixed"},
        v={"declustering": "none"},
    )
    tables["search"] = {"radii": [200, 200], "max_samples": 64} | (
        {"max_nodes": 48} if method == "sgs" else {}
    )
    rich = pd.DataFrame({"x": 61, "y": np.arange(4, 80, 12), "v": 2.5, "rock": "east"})
    samples = pd.concat([samples, rich])
    own, lent = samples.query("x < 60").sort_values("v"), lent_to_west(samples)
    scores = ndtri((np.arange(len(own)) + 0.5) / len(own))
    targets = oracle.centres(tables["grid"]).reshape(8, 12, 2)[:, 3:6].reshape(-1, 2)
    drawn = np.interp(
        simulate(tmp_path, tables, samples).v.values[:, 0, :, 3:6].reshape(800, -1), own.v, scores
    )

    def misfit(given):
        values = np.interp(given.v, own.v, scores)
        mean, covariance = oracle.conditional(MODEL, given[["x", "y"]].to_numpy(), values, targets)
        deviations = np.sqrt(np.diag(covariance))
        exact = (mean + deviations * ndtri([[0.25], [0.5], [0.75]])).clip(scores[0], scores[-1])
        return np.sqrt(np.mean(((np.percentile(drawn, [25, 50, 75], axis=0) - exact) / deviations) ** 2))

    assert misfit(pd.concat([own, lent])) < 0.1
    assert misfit(own) > 0.2


@pytest.mark.parametrize("is_joint", [False, True])
def test_the_histogram_weights_and_variogram_are_those_of_a_hard_boundary(is_joint, tmp_path):
    found = []
    for soft in ([], [SOFT]):
        tables, _ = study(tmp_path, soft, simulation={"histogram": "uncertain"})
        samples = pd.DataFrame(small_study.samples(200)).assign(v=lambda t: np.sin(t.y / 9) + t.w / 100 + 1)
        samples.loc[::5, "w"] = np.nan
        tables["variables"] = {"v": {"declustering": "cell"}}
        if is_joint:
            tables["multivariate"] = {"variables": ["v", "w"], "total": 1000, "factors": "pca"}
        found.append(fitted(tmp_path, tables, samples)[0]["west"])
    hard, soft = found
    assert hard.borrowed is None and hard.covariances == soft.covariances
    for part in (lambda g: g.scores, lambda g: g.samples.weights, lambda g: g.tables):
        np.testing.assert_array_equal(part(hard), part(soft))
    lent = lent_to_west(samples)
    np.testing.assert_array_equal(soft.borrowed.samples.points[:, 1], lent.y)
    scores = list(soft.borrowed.scores.T.astype(np.float32, order="C"))
    back = soft.transform.back_transform_fields(scores, soft.transform.levels(soft.borrowed.samples.points))
    assert np.median(np.abs(back[0] / lent.v - 1)) < 1e-4
    assert np.isfinite(simulate(tmp_path, tables, samples).v).all()


@pytest.mark.parametrize("keys", [{}, {"trend": {"radii": [60, 60]}}])
def test_a_borrowed_sample_on_a_node_is_honoured_under_an_uncertain_histogram(keys, tmp_path):
    tables, samples = study(tmp_path, simulation={"histogram": "uncertain"}, v=keys)
    samples.loc[len(samples)] = {"x": 55, "y": 35, "v": 1.1, "rock": "east"}
    np.testing.assert_allclose(simulate(tmp_path, tables, samples).v.sel(x=55, y=35), 1.1, rtol=1e-4)


@pytest.mark.parametrize("spacing", [[10, 10], [40, 25, 2]])
def test_distances_are_those_to_the_nearest_block_of_a_rotated_grid(spacing):
    random, count = np.random.default_rng(0), len(spacing)
    grid = Grid.of([1e6] * count, spacing, [9, 8, 7][:count], azimuth=30)
    mask = random.random(grid.shape[::-1]) < 0.05
    mask[:5, :5, :5] = True
    domains = FixedDomains.of(BlockField.of(grid, mask.astype(np.int16)), 2, Coordinates(grid))
    indices = random.uniform(-3, 11, (600, 3)) * (np.arange(3) < count)
    gaps = (np.abs(indices[:, None] - np.argwhere(mask)[:, ::-1]) - 0.5).clip(0) * grid.spacing
    exact = np.linalg.norm(gaps, axis=2).min(axis=1)
    assert (exact == 0).any() and (exact > 30).any()
    found = distances_to(domains, 1, grid.to_world(indices), 30)
    np.testing.assert_allclose(found, np.where(exact <= 30, exact, np.inf), atol=1e-6)


@pytest.mark.parametrize("source", ["wireframes", "skipped host", "sub-blocks"])
def test_a_contact_that_cuts_blocks_is_followed(source, tmp_path):
    """The ore ends at x = 25, in the middle of a block."""
    points = np.random.default_rng(0).uniform(0, [60, 20, 10], (120, 3))
    (tmp_path / "ore.obj").write_bytes(solids.obj(ore=solids.box([0, 0, 0], [25, 20, 10])))
    domains = {"wireframes": [{"name": "ore", "file": "ore.obj"}], "rest": "host"}
    domains |= {"skip": ["host"]} if source == "skipped host" else {}
    if source == "sub-blocks":
        rows = [
            f"{x},{y},5,5,10,10,{'ore' if x < 25 else 'host'}" for x in np.arange(2.5, 60, 5) for y in (5, 15)
        ]
        (tmp_path / "blocks.csv").write_text("\n".join(["x,y,z,dx,dy,dz,zone", *rows]))
        domains = {"file": "blocks.csv", "column": "zone", "flag_samples": True}
    tables = small_study.tables(
        grid={"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [6, 2, 1], "discretization": [2, 1, 1]},
        domains=domains | {"soft": [{"between": ["ore", "host"], "distance": 7}]},
        v={"variogram": small_study.variogram(30, 30, 30)},
    )
    grades, x = fitted(tmp_path, tables, columns(points, v=points[:, 1]))[0], points[:, 0]
    assert len(grades) == 2 - (source == "skipped host")
    for name, each in grades.items():
        low, high = (25, 32) if name == "ore" else (18, 25)
        assert sorted(each.borrowed.samples.points[:, 0]) == sorted(x[(low < x) & (x < high)])


def test_the_lenders_cap_holds_and_a_tail_gives_no_extreme_score(tmp_path):
    tables, samples = study(tmp_path, v={"limits": [0, 100], "domains": {"east": {"cap": 50}}})
    samples.loc[lent_to_west(samples).index, "v"] = 80
    grades, lines = fitted(tmp_path, tables, samples)
    borrowed, scores = grades["west"].borrowed
    assert (borrowed.values == 50).all() and (scores == grades["west"].scores.max()).all()
    assert any(line.startswith("warning: v in west") and "a hard contact" in line for line in lines)
    assert not any("a hard contact" in line for line in fitted(tmp_path, *study(tmp_path))[1])


@pytest.mark.parametrize(("x", "is_moved"), [(58, False), (56, True)])
def test_a_domains_own_sample_keeps_its_place(x, is_moved, tmp_path):
    tables, samples = study(tmp_path, samples={"domain": "rock", "move_to_nodes": is_moved})
    extra = pd.DataFrame({"x": [58, x], "y": 35, "v": [1, 1.2], "rock": ["west", "east"]})
    grades, lines = fitted(tmp_path, tables, pd.concat([samples, extra]))
    assert len(grades["west"].borrowed.samples) == len(lent_to_west(samples))
    assert any("besides 1 where it has a sample of its own" in line for line in lines)


def test_it_holds_for_the_listed_variables_and_warns_if_it_has_no_effect(tmp_path):
    soft = [SOFT | {"variables": ["w"]}, SOFT | {"variables": ["v"], "distance": 1e-3}]
    tables, samples = study(tmp_path, soft, variables={"w": {"variogram": MODEL}})
    assert sum("stays hard" in line for line in fitted(tmp_path, tables, samples)[1]) == 2
    found, hard = (
        simulate(tmp_path, tables | {"domains": tables["domains"] | each}, samples)
        for each in ({}, {"soft": []})
    )
    assert found.v.equals(hard.v) and not found.w.equals(hard.w)
    assert simulate(tmp_path, tables, samples[::-1]).w.equals(found.w)


def test_a_result_keeps_them_for_its_report_and_export(tmp_path):
    tables, samples = study(
        tmp_path, simulation={"method": "random-walk"}, random_walk={"cross_validation": True}
    )
    before = fitted(tmp_path, tables, samples)[0]
    path = hpcsim.run(hpcsim.load_job(tmp_path / "job.toml"))
    with netCDF4.Dataset(path) as file:
        assert file["cross_validation/v/observed"].shape == (len(samples),)
    stored = StoredResult(path)
    for each in stored.model.grades:
        np.testing.assert_array_equal(each.conditioning.scores, before[each.domain].conditioning.scores)
        assert len(each.conditioning.samples) > len(each.samples)
    stored.close()
    hpcsim.make_report(path, tmp_path / "report")
    checks = json.loads((tmp_path / "report/checks.json").read_text())
    assert {"west", "east"} <= {check["domain"] for check in checks}
    hpcsim.export(path, "csv", tmp_path / "blocks.csv")
    assert len(pd.read_csv(tmp_path / "blocks.csv")) == 96


def test_a_spacing_study_says_that_its_meshes_do_not_borrow(tmp_path, caplog):
    job = write_job(tmp_path, *study(tmp_path, simulation={"realizations": 32}))
    assert len(hpcsim.spacing(job, [30], [[40, 40]], truths=2))
    assert "inform only their own domain" in caplog.text


@pytest.mark.parametrize(
    ("soft", "changes", "cause"),
    [
        ([SOFT | {"between": ["west", "eastt"]}], {}, "no domain 'eastt'.*'east'"),
        ([SOFT | {"between": ["west", "West"]}], {}, "one domain"),
        ([SOFT, SOFT | {"between": ["east", "west"], "variables": ["v"]}], {}, "given twice"),
        ([SOFT | {"distance": 0}], {}, "distance"),
        ([SOFT | {"variables": ["u"]}], {}, "no variable 'u'"),
        ([SOFT | {"variables": ["v"]}], {"multivariate": {"variables": ["v", "w"]}}, "simulated together"),
        ([SOFT], {"samples": {}}, "samples have no domains"),
    ],
)
def test_a_boundary_that_means_nothing_is_refused(soft, changes, cause, tmp_path):
    with pytest.raises(hpcsim.InputError, match=f"(?s){cause}") as refusal:
        fitted(tmp_path, *study(tmp_path, soft, **changes))
    assert "domains.soft" in str(refusal.value)
