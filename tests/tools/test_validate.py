"""`validate` on deposits whose law is known. Their truths come from a dense Cholesky factor."""

import logging
from functools import cache

import numpy as np
import pandas as pd
import pytest
import tomlkit

import hpcsim
from hpcsim.cli import main
from hpcsim.fitting.model import fit_model
from hpcsim.job.load import as_job
from hpcsim.journal import Journal
from hpcsim.tools.validate import cases
from hpcsim.tools.validate.cases import chance_held
from hpcsim.tools.validate.points import simulate_points
from hpcsim.tools.validate.scores import CaseScores
from tests.support import cli

GRID = {"origin": [10, 10, 2], "spacing": [20, 20, 4], "shape": [10, 10, 5]}
RANGES, NUGGET = [200.0, 30.0, 30.0], 0.1


def spherical(first, second, ranges):
    lags = np.linalg.norm((first[:, None] - second) / ranges, axis=2).clip(0, 1)
    return 1 - 1.5 * lags + 0.5 * lags**3


@cache
def drilled(seed=0, ranges=tuple(RANGES), nugget=NUGGET):
    """Return 100 vertical holes of 10 samples, with lognormal Cu and Au whose scores correlate by 0.8."""
    random = np.random.default_rng(seed)
    collars = 10 + 20.0 * np.indices((10, 10)).reshape(2, -1).T + random.uniform(-4, 4, (100, 2))
    points = np.column_stack([collars.repeat(10, axis=0), np.tile(np.arange(1.0, 20, 2), 100)])
    root = np.linalg.cholesky((1 - nugget) * spherical(points, points, ranges) + nugget * np.eye(1000))
    first, second = (root @ random.standard_normal((1000, 2))).T
    return pd.DataFrame(points, columns=[*"xyz"]).assign(
        hole=[f"H{n // 10}" for n in range(1000)],
        Cu=np.exp(0.6 * first),
        Au=np.exp(0.6 * (0.8 * first + 0.6 * second)),
        year=2000 + 3 * random.integers(3, size=100).repeat(10),
    )


@cache
def lenses(seed=0):
    """Return holes through flat lenses of ore, where a smooth Gaussian field is high. The waste has no Cu."""
    samples = drilled(seed)
    places = samples[[*"xyz"]].to_numpy() / [35, 35, 6]
    covariance = np.exp(-np.square(places[:, None] - places).sum(axis=2)) + 1e-3 * np.eye(1000)
    is_ore = np.linalg.cholesky(covariance) @ np.random.default_rng(seed + 100).standard_normal(1000) > 0.6
    return samples.assign(rock=np.where(is_ore, "ore", "waste"), Cu=(1 + samples.Cu) * is_ore)


def given(ranges=RANGES, nugget=NUGGET):
    """The ranges are along x, y and z."""
    structure = {"type": "spherical", "sill": 1 - nugget, "ranges": [*ranges], "angles": [90, 0, 0]}
    return {"variogram": {"nugget": nugget, "structures": [structure]}}


def job_of(keys=None, **tables):
    simulation = {"realizations": 40, **tables.pop("simulation", {})}
    usual = {
        "samples": {"hole": "hole"},
        "grid": GRID,
        "variables": {"Cu": given() if keys is None else keys},
    }
    return usual | {"simulation": simulation} | tables


def by_quantity(table, name="Cu"):
    return table[table.variable == name].set_index("quantity")


def test_a_sound_study_is_believed():
    table = hpcsim.validate(job_of({}), samples=drilled())
    assert [*table.columns[:6]] == ["variable", "quantity", "count", "bias", "coverage", "score"]
    assert [*table.quantity] == ["sample", "hole_mean", "thickness", "accumulation"]
    assert [*table["count"]] == [1000, 100, 100, 100]
    assert table.attrs["believed"] is True, table.attrs["findings"]
    assert [*table.coverage] == pytest.approx([0.8] * 4, abs=0.08)
    assert (table.bias.abs() < 0.08).all() and (table.rmse < table.nearest_rmse).all()


@pytest.mark.parametrize("method", ["sgs", "turning-bands"])
def test_the_true_model_holds_four_in_five(method):
    job = job_of(simulation={"method": method})
    tables = [hpcsim.validate(job, samples=drilled(seed), cutoffs=[1.2], folds=3) for seed in (1, 2, 3)]
    assert np.mean([each.coverage for each in tables], axis=0) == pytest.approx([0.8] * 4, abs=0.05)


def test_a_variogram_turned_by_90_degrees_is_condemned():
    table = hpcsim.validate(job_of(given([30, 200, 30])), samples=drilled())
    assert table.attrs["believed"] is False and "too narrow" in table.attrs["verdict"]
    assert by_quantity(table).coverage["sample"] < 0.65


def test_no_nugget_where_there_is_one_is_condemned():
    samples = drilled(0, (150.0, 150.0, 30.0), 0.5)
    table = hpcsim.validate(job_of(given([150, 150, 30], 0.0)), samples=samples, folds=3)
    assert table.attrs["believed"] is False and by_quantity(table).coverage["sample"] < 0.6
    assert (
        hpcsim.validate(job_of(given([150, 150, 30], 0.5)), samples=samples, folds=3).attrs["believed"]
        is True
    )


def test_ore_types_that_fill_the_waste_are_condemned():
    samples, sound = lenses(), {"column": "rock", "barren": ["waste"]}
    table = hpcsim.validate(job_of(geology=sound), samples=samples, cutoffs=[1], folds=3)
    assert table.attrs["believed"] is True, table.attrs["findings"]
    thickness = by_quantity(table).loc["thickness"]
    assert thickness["count"] == 100 and thickness.actual == pytest.approx(2 * (samples.Cu > 1).sum() / 100)

    facies = np.where(samples.z < 10, "lower", "upper")
    logged = samples.assign(rock=np.where(samples.rock == "ore", facies, None))
    table = hpcsim.validate(
        job_of(geology={"column": "rock", "unlogged": "skip"}), samples=logged, cutoffs=[1], folds=2
    )
    assert table.attrs["believed"] is False and "biased" in table.attrs["verdict"]
    assert by_quantity(table).bias["thickness"] == pytest.approx(1 / (samples.Cu > 1).mean() - 1)


@pytest.mark.parametrize(
    ("model", "is_sheet"),
    [("truncated-gaussian", False), ("truncated-gaussian", True), ("signed-distance", False)],
)
def test_points_on_the_nodes_have_the_rock_types_and_grades_of_a_run(model, is_sheet):
    samples = lenses().query("index // 10 % 3 > 0")  # A third of the columns are undrilled.
    if is_sheet:
        is_ore = (samples.z - 10 - 3 * np.sin(samples.x / 30)).abs() < 2.5 + np.cos(samples.y / 20)
        samples = samples.assign(rock=np.where(is_ore, "ore", "waste"), Cu=(1 + drilled().Cu) * is_ore)
    target = float(np.mean(samples.rock == "ore")) + 0.03
    job = job_of(
        geology={"column": "rock", "barren": ["waste"], "model": model, "proportions": {"ore": target}},
        simulation={"support": "nodes", "realizations": 100},
        grid=GRID | {"discretization": [1, 1, 1]},
    )
    blocks = hpcsim.simulate(job, samples).stack(block=["z", "y", "x"])
    points = np.column_stack([blocks[axis] for axis in "xyz"]).astype(float)
    fitted = fit_model(
        as_job(job | {"samples": {"hole": "hole", "file": "none"}}), Journal(), samples=samples
    )
    codes, grades = simulate_points(fitted, points, np.zeros(len(points), int))
    is_free = ~np.isin(np.arange(len(points)), fitted.grid.block_of(samples[[*"xyz"]].to_numpy()))
    run, own = blocks.geology.to_numpy().T[is_free], codes[is_free]  # A run pins the nodes that have samples.
    assert (
        0.05 < np.mean(run == 0) < 0.6 and np.abs(np.mean(run, axis=1) - np.mean(own, axis=1)).mean() < 0.04
    )
    assert np.mean(own == 0) == pytest.approx(np.mean(run == 0), abs=0.01)
    assert (grades["Cu"][codes == 1] == 0).all()
    assert grades["Cu"][is_free][own == 0].mean() == pytest.approx(
        blocks.Cu.to_numpy().T[is_free][run == 0].mean(), rel=0.03
    )


@pytest.mark.parametrize("method", ["sgs", "turning-bands"])
def test_a_hole_is_drawn_with_the_exact_joint_law(method):
    samples = drilled().assign(Cu=lambda table: np.log(table.Cu) / 0.6).query("x < 80 and y < 60")
    known, points = samples[samples.hole != "H11"], samples[samples.hole == "H11"][[*"xyz"]].to_numpy()
    job = job_of(given() | {"transform": "none"}, simulation={"method": method, "realizations": 2000})
    job["search"] = {"radii": [999, 999, 999], "max_samples": len(known)}
    model = fit_model(as_job(job | {"samples": {"hole": "hole", "file": "none"}}), Journal(), samples=known)
    draws = simulate_points(model, points, np.zeros(10, int)).grades["Cu"]
    places = np.vstack([points, known[[*"xyz"]]])
    both = (1 - NUGGET) * spherical(places, places, RANGES) + NUGGET * np.eye(len(places))
    weights = np.linalg.solve(both[10:, 10:], both[10:, :10])
    assert draws.mean(axis=1) == pytest.approx(known.Cu.to_numpy() @ weights, abs=0.06)
    assert np.cov(draws) == pytest.approx(both[:10, :10] - both[:10, 10:] @ weights, abs=0.035)


def test_a_formula_of_correlated_grades_holds_only_if_they_are_drawn_together():
    tables = {"variables": {"Cu": given(), "Au": given()}, "report": {"derived": {"gap": "Cu / Au"}}}
    together = [hpcsim.validate(job_of(**tables), samples=drilled(seed), folds=2) for seed in range(3)]
    held = [by_quantity(each, "gap").coverage["sample"] for each in together]
    assert np.mean(held) == pytest.approx(0.8, abs=0.04)
    apart = hpcsim.validate(job_of(simulation={"joint": False}, **tables), samples=drilled(), folds=2)
    assert by_quantity(apart, "gap").coverage["sample"] > 0.93 and "too wide" in apart.attrs["verdict"]


@pytest.mark.parametrize(("label", "keys"), [("other", {}), (None, {"unlogged": "other"})])
def test_skipped_rock_types_are_neither_truths_nor_neighbours(label, keys):
    samples = lenses()
    is_other = samples.index % 70 < 4
    mixed = samples.assign(rock=samples.rock.mask(is_other, label), Cu=samples.Cu.mask(is_other, 50))
    geology = {"column": "rock", "barren": ["waste"], **given([35, 35, 6], 0.0)}
    geology["model"] = "truncated-gaussian"
    found, wanted = (
        hpcsim.validate(job_of(geology=geology | own), samples=table, cutoffs=[1], folds=2)
        for own, table in ((keys | {"skip": ["other"]}, mixed), ({}, samples[~is_other]))
    )
    pd.testing.assert_frame_equal(found, wanted)
    assert by_quantity(found).actual["accumulation"] == pytest.approx(2 * samples.Cu[~is_other].sum() / 100)


def test_a_by_product_gets_no_cutoff_that_the_job_did_not_give(tmp_path):
    job = job_of(variables={"Au": given(), "Cu": given()}, report={"cutoffs": {"Cu": [1]}})
    table = hpcsim.validate(job, tmp_path, samples=drilled(), folds=2, overwrite=True)
    assert [*by_quantity(table, "Au").index] == ["sample", "hole_mean"]
    assert [*by_quantity(table).cutoff.dropna()] == [1, 1]
    assert pd.read_csv(tmp_path / "holes.csv").query("variable == 'Au'").cutoff.isna().all()


def test_no_fit_sees_the_holes_that_it_predicts(tmp_path):
    """So a hole's predictions stay as they are when its own assays and logs change."""
    samples, found = lenses().query("x < 120"), []
    job = job_of({}, geology={"column": "rock", "barren": ["waste"]}, simulation={"realizations": 8})
    changed = samples.copy()
    changed.loc[changed.hole == "H44", ["rock", "Cu"]] = "ore", 50.0
    for table in (samples, changed):
        hpcsim.validate(job, tmp_path, samples=table, folds=2, cutoffs=[1], overwrite=True)
        found.append(pd.read_csv(tmp_path / "holes.csv").set_index(["hole", "quantity"]))
    is_own = found[0].fold == found[0].fold["H44"].iloc[0]
    first, second = (each[["predicted", "p10", "p90", "nearest"]] for each in found)
    assert first[is_own].equals(second[is_own]) and not first[~is_own].equals(second[~is_own])
    assert found[1].actual["H44"].to_dict() == {"hole_mean": 50, "thickness": 20, "accumulation": 1000}


def test_each_campaign_is_predicted_from_the_earlier_ones(monkeypatch):
    samples, seen = drilled().copy(), []
    samples["phase"] = samples.year.map({2000: "phase 2", 2003: "phase 9", 2006: "phase 10"})
    samples.loc[samples.year == 2006, "Cu"] *= 2

    def spying(job, read, *others):
        seen.append(set(samples.year[read().table.is_placed]))
        return fit_inputs(job, read, *others)

    fit_inputs = cases.fit_inputs
    monkeypatch.setattr(cases, "fit_inputs", spying)
    table = hpcsim.validate(job_of(), samples=samples, by="phase")
    assert seen == [{2000}, {2000, 2003}] and table["count"][0] == (samples.year > 2000).sum()
    rows = pd.DataFrame(table.attrs["breakdown"]).query("by == 'campaign' and quantity == 'sample'")
    assert dict(zip(rows.group, rows.bias, strict=True)) == pytest.approx(
        {"phase 9": 0, "phase 10": -0.5}, abs=0.12
    )


def test_a_fold_that_cannot_be_fitted_is_left_out_aloud(caplog):
    samples = drilled().copy()
    samples.loc[samples.hole == "H0", "year"] = 1990
    with caplog.at_level(logging.WARNING, "hpcsim"):
        table = hpcsim.validate(job_of(), samples=samples.drop(index=range(2, 10)), by="year")
    assert "The holes of campaign 2000 are not tested. Without them, too few samples" in caplog.text
    assert table["count"][0] == (samples.year > 2000).sum()


def test_domains_a_seam_and_lengths(tmp_path):
    samples = drilled().assign(zone=lambda table: np.where(table.x < 100, "west", "east"))
    samples = samples.assign(
        Cu=samples.Cu * np.where(samples.zone == "west", 10, 1), length=1 + samples.z // 10
    )
    x, y, z = np.meshgrid(*(np.arange(10, 200, 20),) * 2, np.arange(2, 20, 4))
    blocks = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "z": z.ravel()})
    blocks.assign(zone=np.where(blocks.x < 100, "west", "east")).to_csv(tmp_path / "zones.csv", index=False)
    for name, height in (("bottom", 0), ("top", 16)):
        corners = {"x": [-50, 250] * 2, "y": [-50, -50, 250, 250], "z": height}
        pd.DataFrame(corners).to_csv(tmp_path / f"{name}.csv", index=False)
    job = job_of(
        samples={"hole": "hole", "domain": "zone"},
        domains={"file": str(tmp_path / "zones.csv"), "column": "zone"},
        stratigraphy={name: {"file": str(tmp_path / f"{name}.csv")} for name in ("top", "bottom")},
    )
    table = hpcsim.validate(job, samples=samples, cutoffs={"Cu": [8, 1]}, folds=3)
    rows = pd.DataFrame(table.attrs["breakdown"]).set_index(["by", "group", "quantity"])
    inside = samples[samples.z < 16]
    for zone, own in inside.groupby("zone"):
        row = rows.loc["domain", zone, "sample"]
        assert row["count"] == len(own) and row.predicted == pytest.approx(own.Cu.mean(), rel=0.1)
    for cutoff in (1, 8):
        ore = inside[inside.Cu >= cutoff]
        assert rows.actual["cutoff", str(cutoff), "accumulation"] == pytest.approx(ore.Cu @ ore.length / 100)
    assert by_quantity(table).cutoff["thickness"] == 1
    assert rows.loc["distance"].query("quantity == 'thickness'")["count"].sum() == 100


def with_feature(feature, folder):
    """Return a sound job with this feature, and its samples."""
    samples, keys, tables = drilled(1), given(), {}
    x, y, z = (each.ravel() for each in np.meshgrid(*(np.arange(10, 200, 20),) * 2, np.arange(2, 20, 4)))
    blocks = pd.DataFrame({"x": x, "y": y, "z": z, "zone": np.where(x < 100, "west", "east"), "azimuth": 90})
    blocks.assign(noise=np.random.default_rng(0).normal(size=500)).to_csv(folder / "blocks.csv", index=False)
    file = {"file": str(folder / "blocks.csv")}
    match feature:
        case "orientation":
            del keys["variogram"]["structures"][0]["angles"]
            keys["orientation"] = file | {"azimuth": "azimuth"}
        case "collocated" | "external-drift":
            keys["secondary"], tables["simulation"] = file | {"column": "noise"}, {"kriging": feature}
        case "soft":
            samples = samples.assign(zone=np.where(samples.x < 100, "west", "east"))
            tables["samples"] = {"hole": "hole", "domain": "zone"}
            tables["domains"] = file | {
                "column": "zone",
                "soft": [{"between": ["west", "east"], "distance": 60}],
            }
        case "recovery":
            samples = samples.assign(R=drilled(2).Cu.clip(upper=9) * 10)
            tables["variables"] = {}
            tables["multivariate"] = {"variables": ["Cu", "Au"], "recovery": "R", "factors": "pca"} | given()
        case "plan":
            samples, tables["grid"] = samples[::10], {key: each[:2] for key, each in GRID.items()}
            keys["variogram"]["structures"][0] |= {"ranges": RANGES[:2], "angles": [90]}
        case "twins":
            samples = pd.concat([samples, samples[:100].assign(hole=samples.hole[:100] + "b")])
        case "spectral" | "random-walk":
            tables["simulation"] = {"method": feature}
        case _:
            tables["simulation"] = {"sampling": "lhs", "support": feature}
    return job_of(keys, **tables), samples


@pytest.mark.parametrize(
    "feature",
    [
        *("orientation", "collocated", "external-drift", "soft", "recovery", "plan", "twins"),
        *("spectral", "random-walk", "direct-block"),
    ],
)
def test_a_sound_job_with_any_feature_holds_its_samples(feature, tmp_path):
    job, samples = with_feature(feature, tmp_path)
    row = by_quantity(hpcsim.validate(job, samples=samples, folds=3)).loc["sample"]
    assert row["count"] == len(samples) and abs(row.bias) < 0.07
    assert row.coverage == pytest.approx(0.8, abs=0.03 + 2 * row.coverage_error)
    assert row.rmse < 0.9 * samples.Cu.std()


def test_what_would_mislead_is_warned_of(caplog):
    samples = drilled().assign(Cu=lambda table: table.Cu.groupby(table.index // 5).transform("mean"))
    samples = samples.assign(rock=np.where(samples.y < 60, "waste", "ore"))
    samples.loc[samples.y > 180, "Cu"] = np.nan
    job = job_of(geology={"column": "rock", "barren": ["waste"], "model": "signed-distance", **given()})
    with caplog.at_level(logging.WARNING, "hpcsim"):
        hpcsim.validate(job, samples=samples, folds=2, cutoffs=[1])
    rich = samples[samples.Cu >= 1]
    assert f"barren types hold {rich.Cu[rich.y < 60].sum() / rich.Cu.sum():.0%} of the" in caplog.text
    assert "100 samples with no assay" in caplog.text and "repeat the value of the next" in caplog.text


@pytest.mark.parametrize("realizations", [3, 20, 100])
def test_ties_are_held_as_often_as_other_truths(realizations):
    values = np.random.default_rng(0).standard_normal((20_000, realizations + 1))
    for least in (-9, 0, 1.5, 9):
        tied = values.clip(least)
        assert chance_held(tied[:, 0], tied[:, 1:]).mean() == pytest.approx(0.8, abs=0.01)
    assert chance_held(np.array([0.0, 1.0]), np.ones((2, 99))) == pytest.approx([0, 0.8])


def test_scores_by_hand():
    columns = {
        "hole": [*"aabb"],
        "actual": [1.0, 5, 3, 1],
        "predicted": [2.0, 2, 4, 4],
        "held": [1.0, 0, 0, 0],
    }
    scores = CaseScores.of(
        pd.DataFrame(columns).assign(p10=[0, 1, 4, 2], p90=[2, 4, 5, 6], nearest=1.0, quantity="sample")
    )
    assert scores[:4] == pytest.approx((4, 0.2, 0.25, (2 + 13 + 11 + 14) / 4))
    assert (scores.coverage_error, scores.nearest_bias) == pytest.approx((0.25, -0.6))


def test_the_command_gives_the_same_files_on_any_ranks_and_in_any_order(tmp_path, capsys):
    job = job_of(geology={"column": "rock", "barren": ["waste"]}, simulation={"realizations": 12})
    job["samples"]["file"] = "samples.csv"
    (tmp_path / "job.toml").write_text(tomlkit.dumps(job))
    samples = lenses().query("x < 120").replace({"ore": "<b>ore"})
    samples.to_csv(tmp_path / "samples.csv", index=False)
    words = ["validate", str(tmp_path / "job.toml"), "--folds", "2", "--cutoffs", "Cu=1,2", "--output"]
    assert main([*words, str(tmp_path / "one")]) == 0
    verdict = next(line for line in capsys.readouterr().out.splitlines() if "be believed" in line)
    page = (tmp_path / "one" / "index.html").read_text()
    assert 0 < page.index(verdict) < page.index("<table") and "&lt;b&gt;ore" in page and "<b>ore" not in page
    assert main([*words, str(tmp_path / "one")]) == 2

    samples[::-1].to_csv(tmp_path / "samples.csv", index=False)
    done = cli(*words, tmp_path / "three", ranks=3)
    assert done.returncode == 0 and done.stdout.count(verdict) == 1, done.stderr
    for name in ("validation.csv", "breakdown.csv", "holes.csv"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "three" / name).read_bytes()


def test_too_little_evidence_clears_no_study():
    few = hpcsim.validate(job_of(), samples=drilled().query("x < 60 and y < 80"))
    assert few.attrs["believed"] is None and "it takes 20 holes, and 12 could" in few.attrs["verdict"]


@pytest.mark.parametrize(
    ("tables", "keywords", "message"),
    [
        ({"samples": {}}, {}, "the job names none"),
        ({"samples": {"hole": "bore"}}, {}, "no column 'bore'"),
        ({"samples": {"hole": "year"}}, {}, "too few holes .*: 3"),
        ({"grid": GRID | {"origin": [900, 900, 2]}}, {}, "no sample .* lies in the simulated ground"),
        ({"variables": {}, "geology": {"column": "year"}}, {}, "no grade to predict"),
        ({"variables": {"Cu": {"limits": [0, 1]}}}, {}, "outside the limits"),
        ({"report": {"derived": {"root": "(Cu - 1) ** 0.5"}}}, {}, "gives no number"),
        ({"simulation": {"realizations": 100_000}}, {"memory": "1GB"}, "a fold needs about"),
        ({}, {"folds": 101}, "more folds than holes"),
        ({}, {"folds": 1}, "2 or more"),
        ({}, {"folds": 2.5}, "whole number"),
        ({}, {"folds": 3, "by": "year"}, "only one of them"),
        ({}, {"by": "yeer"}, "`by`: there is no column 'yeer'. Did you mean 'year'"),
        ({}, {"by": "hole"}, "2 to 50 campaigns"),
        ({}, {"by": "z"}, "after the first campaign"),
        ({}, {"cutoffs": {"Zn": [1]}}, "`cutoffs`: .*Zn"),
    ],
)
def test_bad_requests_are_refused(tables, keywords, message):
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.validate(job_of(**tables), samples=drilled(), **keywords)


def test_a_job_without_samples_is_refused():
    with pytest.raises(hpcsim.InputError, match="no samples to leave out"):
        hpcsim.validate({"grid": GRID, "variables": {"Cu": given()}})
