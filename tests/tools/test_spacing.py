"""`hpcsim spacing`, against exact kriging variances and against the realizations that it drills."""

import html

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from hpcsim.tools.spacing import redrilled, trials
from hpcsim.tools.spacing.figures import SpacingRow, classification, doubts
from tests import oracle, small_study, solids
from tests.small_study import variogram
from tests.studies import as_points, columns, write_job
from tests.support import cli

OFFSET = 5**0.5 - 2  # Of the first hole, in spacings, as the manual gives it.


def study(folder, tables, samples, spacings, volumes, **options):
    table = hpcsim.spacing(write_job(folder, tables, samples), spacings, volumes, **options)
    return table.set_index(["variable", "volume", "spacing"]).sort_index()


def row_of(spacing, volume, chance, holes=1):
    return SpacingRow(spacing, volume, "v", *[1] * 14, chance, chance >= 0.9)._replace(holes=holes)


def exact_volumes(model, grid, spacing, volume, length=None):
    """The mesh, the kriging weights [sample, node], the errors' covariance, and the means [volume, node]."""
    sides, nodes = np.multiply(grid["spacing"], grid["shape"]), np.array(grid["discretization"])
    step = np.divide(grid["spacing"], nodes)
    points = oracle.centres({"origin": step / 2, "spacing": step, "shape": list(nodes * grid["shape"])})
    axes = [np.arange(OFFSET * spacing, side, spacing) for side in sides[:2]]
    axes += [np.arange(length / 2, side, length) for side in sides[2:]]
    mesh = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(sides))
    weights, errors = oracle.conditional(model, mesh, np.eye(len(mesh)), points)
    boxes = np.unique(points // volume, axis=0, return_inverse=True)[1].ravel()
    means = boxes == np.arange(boxes.max() + 1)[:, None]
    return mesh, weights, errors, means / means.sum(axis=1, keepdims=True)


PLAN = {"origin": [5, 5], "spacing": [10, 10], "shape": [16, 12], "discretization": [2, 2]}
SOLID = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [8, 8, 4], "discretization": [2, 2, 1]}


@pytest.mark.parametrize(
    ("grid", "model", "volumes", "support"),
    [
        (PLAN, variogram(70, 40), [[40, 40], [160, 120]], "nodes"),
        (PLAN, variogram(70, 40), [[40, 40]], "direct-block"),
        (SOLID, variogram(70, 50, 25, nugget=0.2), [[40, 40, 20], [80, 80, 40]], "nodes"),
    ],
)
def test_a_gaussian_volume_has_its_kriging_variance(tmp_path, grid, model, volumes, support):
    """The real samples, a hole with composites of 2, make the truths and inform no trial simulation."""
    points = np.column_stack([np.full((20, 2), 33.0), 1 + 2.0 * np.arange(20)])
    points = points if len(grid["shape"]) == 3 else np.random.default_rng(0).uniform(0, 120, (60, 2))
    tables = {
        "grid": grid,
        "simulation": {"realizations": 3000, "support": support, "method": "turning-bands", "lines": 64},
        "variables": {"v": {"transform": "none", "variogram": model}},
    }
    found = study(
        tmp_path, tables, columns(points, v=oracle.draw(model, points)), [15, 30, 60], volumes, truths=2
    )
    for volume in volumes:
        for spacing, row in found.loc["v", "x".join(map(str, volume))].iterrows():
            mesh, _, errors, means = exact_volumes(model, grid, spacing, volume, 2.0)
            assert (row.samples, row.volumes) == (len(mesh), len(means))
            assert row.deviation**2 == pytest.approx(np.diag(means @ errors @ means.T).mean(), rel=0.1)


def test_skewed_grades_have_the_uncertainty_of_separate_exact_simulations(tmp_path):
    """Rich samples make rich truths, whose grades vary far more than those of unconditional ones."""
    from scipy.special import ndtri

    model, random = variogram(70, 40), np.random.default_rng(1)
    pd.DataFrame({"v": np.exp(0.6 * ndtri((np.arange(4000) + 0.5) / 4000))}).to_csv(
        tmp_path / "all.csv", index=False
    )
    points, scores = random.uniform(0, [160, 120], (25, 2)), random.normal(1, 0.3, 25)
    tables = {
        "grid": PLAN,
        "simulation": {"realizations": 200},
        "variables": {"v": {"variogram": model, "reference": {"file": "all.csv", "column": "v"}}},
    }
    row = study(tmp_path, tables, columns(points, v=np.exp(0.6 * scores)), [25], [[40, 40]], truths=100).iloc[
        0
    ]
    mesh, weights, errors, means = exact_volumes(model, PLAN, 25, [40, 40])
    truths = random.multivariate_normal(*oracle.conditional(model, points, scores, mesh), 100)
    errors = random.multivariate_normal(np.zeros(len(errors)), errors, (100, 100), method="cholesky")
    grades = np.exp(0.6 * (truths @ weights + errors)) @ means.T  # [realization, truth, volume]
    deviation, chances = (
        grades.var(axis=0, ddof=1).mean() ** 0.5,
        np.abs(grades / grades.mean(axis=0) - 1) <= 0.15,
    )
    assert row["mean"] == pytest.approx(grades.mean(), rel=0.03)
    assert (row.deviation, row.cv) == pytest.approx((deviation, deviation / grades.mean()), rel=0.06)
    assert row.within_15 == pytest.approx(chances.mean(), abs=0.025)


SMOOTH = {"nugget": 0, "structures": [{"type": "cubic", "sill": 1, "ranges": [60, 50, 40]}]}


def deposit(folder, feature="plain"):
    """80 x 60 x 30 m with few samples, so that realizations differ much. The east is richer."""
    random = np.random.default_rng(2)
    points = random.uniform([0, 0, 8], [80, 60, 22], (16, 3))
    v, w = random.lognormal(0, 0.6, (2, 16)) * (1 + 2 * (points[:, 0] > 45))
    tables = {
        "grid": {
            "origin": [5, 5, 5],
            "spacing": [10, 10, 10],
            "shape": [8, 6, 3],
            "discretization": [2, 2, 2],
        },
        "simulation": {"realizations": 10, "method": "turning-bands", "lines": 100},
        "variables": {"v": {"variogram": SMOOTH}, "w": {"variogram": SMOOTH}},
    }
    if feature == "wireframes":
        west, east = solids.box([0, 0, 0], [45, 60, 30]), solids.box([45, 0, 0], [80, 60, 25])
        (folder / "bodies.obj").write_bytes(solids.obj(west=west, east=east))
        tables["domains"] = {
            "wireframes": [{"file": "bodies.obj", "element": each} for each in ("west", "east")]
        }
        tables["report"] = {"density": {"west": 2.0, "east": 4.0}}
    if feature in ("wireframes", "recovery"):
        tables["simulation"]["histogram"] = "uncertain"
    if feature == "recovery":
        tables["variables"] = {}
        tables["multivariate"] = {"variables": ["v"], "recovery": "w", "logratio": "none", "factors": "pca"}
        tables["multivariate"]["variogram"] = SMOOTH
    if feature == "trend":
        tables["variables"]["v"]["trend"] = {"radii": [40, 40, 40]}
    if feature == "imputed":
        w[::4] = np.nan
        tables["variables"], tables["simulation"]["sampling"] = {}, "lhs"
        tables["multivariate"] = {"variables": ["v", "w"], "logratio": "none", "imputation": "multiple"}
        tables["multivariate"] |= {"factors": "pca", "variogram": SMOOTH}
    if feature == "rotated":
        tables["grid"]["azimuth"], tables["simulation"]["kriging"] = 20, "ordinary"
    if feature == "seam":
        for name, low in (("bottom", 1), ("top", 22)):
            corners = {"x": [0, 80, 0, 80], "y": [0, 0, 60, 60], "z": [low, low + 7, low, low + 7]}
            pd.DataFrame(corners).to_csv(folder / f"{name}.csv", index=False)
        tables["stratigraphy"] = {name: {"file": f"{name}.csv"} for name in ("bottom", "top")}
    if feature in ("local-mean", "external-drift"):
        pd.DataFrame({"m": 1.5 + np.arange(144) % 8 / 4}).to_csv(folder / "mean.csv", index=False)
        tables["variables"]["v"]["secondary"] = {"file": "mean.csv", "column": "m", "grid_order": True}
        tables["simulation"]["kriging"] = feature
    return tables, columns(points, v=v, w=w)


@pytest.mark.parametrize(
    "feature",
    [
        "plain",
        "wireframes",
        "recovery",
        "imputed",
        "rotated",
        "seam",
        "trend",
        "local-mean",
        "external-drift",
    ],
)
def test_a_tight_mesh_finds_the_grade_of_the_job_s_own_realizations(tmp_path, feature):
    tables, samples = deposit(tmp_path, feature)
    if feature == "wireframes":  # Cells and weights would follow the grid, which changes below.
        tables = as_points(tables) | {
            "variables": {n: {"variogram": SMOOTH, "declustering": "none"} for n in "vw"}
        }
    found = study(tmp_path, tables, samples, [6], [[80, 60, 30]], truths=2, length=3)
    if feature == "wireframes":  # The same nodes as blocks, since the contact cuts the larger ones.
        tables["grid"] = {"origin": [2.5] * 3, "spacing": [5] * 3, "shape": [16, 12, 6]}
    blocks = hpcsim.simulate(write_job(tmp_path, tables, samples))
    tonnes = blocks.v.notnull() * (1 + (blocks.x > 45) * (feature == "wireframes"))
    for name in "vw":
        weights = tonnes * (blocks.w if (feature, name) == ("recovery", "v") else 1)
        grades = ((blocks[name] * weights).sum(["x", "y", "z"]) / weights.sum(["x", "y", "z"])).values
        assert found.loc[name]["mean"].item() == pytest.approx(grades[:2].mean(), rel=0.015)
        assert found.loc[name].cv.item() < 0.01 < 0.03 < grades.std() / grades.mean()


@pytest.mark.parametrize("kind", ["variable", "formula", "file", "depleted"])
def test_volumes_are_weighed_as_a_report_weighs_them(tmp_path, kind):
    tables, samples = deposit(tmp_path)
    blocks = hpcsim.simulate(write_job(tmp_path, tables, samples)).isel(realization=[0, 1])
    centres = blocks.v[0].to_dataframe().reset_index()[["x", "y", "z"]]
    centres.assign(d=1 + 4 * (centres.x > 50)).to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "mined.obj").write_bytes(solids.obj(mined=solids.box([-5, -5, -5], [50, 65, 35])))
    tables["report"], tonnes = {
        "variable": ({"density": "v"}, blocks.v),
        "formula": ({"density": "d", "derived": {"d": "1 + v * w"}}, 1 + blocks.v * blocks.w),
        "file": ({"density": {"file": "d.csv", "column": "d"}}, 1 + 4 * (blocks.x > 50)),
        "depleted": ({"depleted": {"file": "mined.obj"}}, blocks.x > 50),
    }[kind]
    expected = blocks.v.weighted(tonnes).mean(["x", "y", "z"]).mean().item()
    found = study(tmp_path, tables, samples, [6], [[80, 60, 30]], truths=2, length=3)
    assert found.loc["v"]["mean"].item() == pytest.approx(expected, rel=0.015)
    assert expected > 1.1 * blocks.v.mean()


def test_a_notebook_gets_the_command_s_table_with_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tables, samples = small_study.tables(simulation={"realizations": 20}), small_study.samples()
    table = hpcsim.spacing(tables, np.array([40, 20]), [(40, 40)], samples=pd.DataFrame(samples), truths=2)
    assert not [*tmp_path.iterdir()]
    job, words = (
        write_job(tmp_path, tables, samples),
        "--spacings 20,40 --volume 40,40 --truths 2 --output out",
    )
    assert main(["spacing", str(job), *words.split()]) == 0
    pd.testing.assert_frame_equal(table, pd.read_csv("out/spacing.csv"), check_dtype=False)
    assert table.attrs["classification"] == {"v": classification([*map(SpacingRow._make, table.values)], "v")}


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"spacings": 20}, "`spacings`: this is of type int"),
        ({"spacings": "20,40"}, "`spacings`: this is of type str"),
        ({"volumes": [40, 40]}, "a list of lengths for each volume"),
        ({"volumes": [[40, 40], [40, 40]]}, "`volumes`: 40,40 is given twice"),
        ({"truths": 2.5}, "`truths`: this is of type float"),
    ],
)
def test_python_s_arguments_are_refused_in_python_s_words(tmp_path, wrong, message):
    job = write_job(tmp_path, small_study.tables(simulation={"realizations": 20}), small_study.samples())
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.spacing(job, **{"spacings": [20], "volumes": [[40, 40]]} | wrong)


@pytest.mark.parametrize("feature", ["wireframes", "seam"])
def test_the_bits_are_the_same_on_any_ranks_and_in_any_memory(tmp_path, monkeypatch, feature):
    tables, samples = deposit(tmp_path, feature)
    if feature == "wireframes":  # The bodies then lie in two tiles, and so on two ranks.
        tables["grid"] |= {"origin": [-315, 5, 5], "shape": [72, 6, 3]}
    job = write_job(tmp_path, tables, samples)
    words = [
        "spacing",
        job,
        "--spacings",
        "30,15",
        "--volume",
        "80,60,30",
        "--volume",
        "20,30,10",
        "--length",
        "4",
    ]
    assert main([*map(str, words), "--output", str(tmp_path / "one")]) == 0
    monkeypatch.setattr(trials, "BATCH_BYTES", trials.UNRETURNED + 7e5)
    monkeypatch.setattr(redrilled, "_KEPT_SHARE", 0.1)
    assert main([*map(str, words), "--output", str(tmp_path / "boxes")]) == 0
    if feature == "wireframes":
        done = cli(*words, "--output", tmp_path / "two", ranks=2)
        assert done.returncode == 0, done.stderr
    outputs = [
        {file.name: file.read_bytes() for file in each.parent.iterdir()}
        for each in tmp_path.glob("*/spacing.csv")
    ]
    assert len(outputs) == 2 + (feature == "wireframes") and set(outputs[0]) == {"index.html", "spacing.csv"}
    assert all(each == outputs[0] for each in outputs)


def test_the_page_names_keys_that_follow_the_table_and_keeps_names_as_text(tmp_path, capsys):
    name, samples = "<b>$job.toml", small_study.samples()
    tables = small_study.tables(simulation={"realizations": 50, "method": "sgs"}, search={"max_samples": 4})
    tables["variables"] = {"Cu": {"column": "w", "units": "<i>", "variogram": variogram(50, 30)}}
    samples["w"] = np.exp(samples["w"] / 90)
    words = [
        "--spacings",
        "10,20,40,80",
        "--volume",
        "60,40",
        "--volume",
        "30,20",
        "--output",
        tmp_path / "out",
    ]
    assert main(["spacing", *map(str, [write_job(tmp_path, tables, samples, name), *words])]) == 0
    table, page = pd.read_csv(tmp_path / "out/spacing.csv"), (tmp_path / "out/index.html").read_text()
    assert (
        list(table)[:6] == ["spacing", "volume", "variable", "deviation", "cv", "within_15"]
        and len(table) == 8
    )
    quarter, year = table[table.metal_within_15 >= 0.9].groupby("volume").spacing.max()[["30x20", "60x40"]]
    key = f"spacing = {{ measured = {quarter:g}, indicated = {year:g} }}"
    assert (
        quarter < year < 80 and f"[report.classification]\n{key}" in page and key in capsys.readouterr().out
    )
    assert html.escape(name) in page and name not in page and "&lt;i&gt;" in page and "<i>" not in page
    assert "no part in the study: simulation.method, search.max_samples." in page


@pytest.mark.parametrize(
    ("quarter", "year", "key"),
    [
        ([0.95, 0.89, 0.91], [0.99, 0.9, 0.7], "spacing = { measured = 10, indicated = 20 }"),
        ([0.8, 0.7, 0.6], [0.99, 0.95, 0.92], "spacing = { indicated = 40 }"),
        ([0.95, 0.95, 0.6], [0.95, 0.8, 0.7], "spacing = { measured = 10 }"),
        ([0.95, 0.95, 0.6], [0.99, 0.95, 0.8], "spacing = { measured = 20 }"),
        ([0.95, 0.95, 0.6], [], "spacing = { measured = 20 }"),
        ([0.8, 0.7, 0.6], [0.89, 0.8, 0.7], None),
    ],
)
def test_a_class_takes_the_widest_spacing_up_to_which_all_meet_the_rule(quarter, year, key):
    rows = [
        row_of(spacing, volume, chance)
        for volume, chances in (("small", quarter), ("large", year))
        for spacing, chance in zip([10, 20, 40], chances, strict=False)
    ]
    assert classification(rows, "v") == key


def test_volumes_with_little_ground_do_not_count_and_a_missed_domain_is_unconditional(tmp_path, caplog):
    labels = small_study.rocks()
    labels[:, 9:], labels[5:, :6] = "", ""
    caplog.set_level("INFO", "hpcsim")
    tables = small_study.tables(simulation={"realizations": 20}, samples={"domain": "rock"})
    tables["domains"] = small_study.write_domains(tmp_path, labels)
    found = study(tmp_path, tables, small_study.samples(), [100], [[60, 40], [120, 80]]).loc["v"]
    # Of 24 blocks, the boxes have 24, 12, 6 and 12. The first is all of the west, and has the one hole.
    assert found.volumes.to_dict() == {("120x80", 100): 1, ("60x40", 100): 1} and (found.holes == 1).all()
    assert 1 < found["mean"]["60x40", 100] < 2
    assert found["mean"]["120x80", 100] == pytest.approx((30 * 1.5 + 24 * 11.5) / 54, abs=0.15)
    assert "A box of 120x80 is 44% barren or unsimulated" in caplog.text


def test_a_job_without_samples_takes_a_block_s_height_for_its_composites(tmp_path, caplog):
    model = {"nugget": 1e-6, "structures": [{"type": "spherical", "sill": 9e-6, "ranges": [50, 50, 30]}]}
    tables = {"grid": SOLID, "simulation": {"realizations": 1000, "method": "turning-bands", "lines": 64}}
    tables["variables"] = {"v": {"transform": "none", "variogram": model}}
    row = study(tmp_path, tables, None, [30], [[40, 40, 20]], truths=1).iloc[0]
    *_, errors, means = exact_volumes(model, SOLID, 30, [40, 40, 20], 10)
    assert row.deviation**2 == pytest.approx(np.diag(means @ errors @ means.T).mean(), rel=0.1)
    assert "one every 10, a block's height. Give `length`" in caplog.text


TABLE = 'variables.v.variogram={structures=[{type="table"}]}'
ANGLES = 'variables.v.orientation={file="samples.csv", azimuth="w"}'
SECONDARY = 'variables.v.secondary={file="samples.csv", column="w"}'


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--spacings", "20,0"], "--spacings: a length must be above 0"),
        (["--spacings", "nan"], "--spacings: a length must be above 0"),
        (["--spacings", "20,20.0"], "--spacings: 20 is given twice"),
        (["--spacings", "900"], "a mesh of 900 has no sample"),
        (["--spacings", "1e-5"], "Give wider spacings, or raise --memory"),
        (["--volume", "40,40,10"], "not a volume of a 2-D grid"),
        (
            ["--volume", "44,40"],
            "44 along x is not a whole number of blocks of 10. Give multiples of grid.spacing, such as 40,40",
        ),
        (["--length", "2"], "--length: a hole of a 2-D job has one sample"),
        (["--dip", "60"], "--dip: a hole of a 2-D job has no direction"),
        (["--truths", "21"], "--truths: the truths are the first"),
        (["--memory", "300MB"], "Raise --memory"),
        (["--set", "simulation.realizations=9"], "9 realizations cannot show a chance of 90%"),
        (["--set", TABLE], "cannot take a covariance table"),
        (["--set", SECONDARY, "--set", "simulation.kriging=collocated"], "cannot take collocated cokriging"),
        (["--set", ANGLES], "cannot take local orientation: its unconditional field has one orientation"),
        (["--output", "job.toml"], "is not a folder"),
        (["--output", "old"], "exists already"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    write_job(tmp_path, small_study.tables(simulation={"realizations": 20}), small_study.samples())
    (tmp_path / "old").mkdir()
    (tmp_path / "old/spacing.csv").write_text("kept")
    before = small_study.contents(tmp_path)
    for option, usual in {"--spacings": "20", "--volume": "40,40", "--output": "out"}.items():
        words = words + [option, usual] * (option not in words)
    assert main(["spacing", "job.toml", *words]) == 2
    assert message in capsys.readouterr().err
    assert small_study.contents(tmp_path) == before


@pytest.mark.parametrize(
    ("holes", "chances", "words"),
    [
        ([90, 40, 20], [0.99, 0.95, 0.8], []),
        ([90, 40, 20], [0.99, 0.95, 0.92], ["40, is only the widest"]),
        ([40, 6, 2], [0.99, 0.95, 0.8], ["20, rests on 6 holes"]),
    ],
)
def test_a_limit_that_the_study_cannot_support_is_warned_of(holes, chances, words):
    meshes = zip([10, 20, 40], chances, holes, strict=True)
    found = list(doubts([row_of(size, "a", chance, n) for size, chance, n in meshes]))
    assert all(own in each.full for own, each in zip(words, found, strict=True))
