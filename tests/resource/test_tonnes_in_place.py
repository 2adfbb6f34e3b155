"""Small deposits whose tonnes and grades are known by hand."""

import re
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from bs4 import BeautifulSoup

import hpcsim
from hpcsim.cli import main
from hpcsim.report.pages.scales import rounded_text, supported_decimals
from hpcsim.resource.selections import MiningUnits
from tests import solids
from tests.small_study import variogram
from tests.studies import columns, toml_value, write_job

VEIN, MASS = ([4, -10, -10], [6, 110, 50]), 100 * 40 * 3.0  # The tonnes of a metre of width.


def vein(folder, host=False, **tables):
    """Return a job and its samples: a vein 2 m wide with 10% Zn, in blocks of 10 m. Any host has 1%."""
    (folder / "vein.obj").write_bytes(solids.obj(vein=solids.box(*VEIN)))
    (folder / "host.obj").write_bytes(solids.obj(host=solids.box([-5, -10, -10], [25, 110, 50])))
    random, (y, z) = np.random.default_rng(0), np.mgrid[5:100:10, 5:40:10].reshape(2, -1)
    points = np.concatenate([np.column_stack([0 * y + x, y, z]) for x in ([5, 1, 15] if host else [5])])
    samples = columns(points, Zn=np.where(points[:, 0] == 5, 10, 1) * random.uniform(0.95, 1.05, len(points)))
    grid = {
        "origin": [5] * 3,
        "spacing": [10] * 3,
        "shape": [2, 10, 4],
        "discretization": [5, 1, 1],
        "units": "m",
    }
    job = {
        "grid": grid,
        "domains": {
            "wireframes": [{"file": str(folder / f"{name}.obj")} for name in ["vein", "host"][: 1 + host]]
        },
        "simulation": {"realizations": 12},
        "variables": {"Zn": {"variogram": variogram(30, 30, 30), "units": "%"}},
        "report": {"density": 3.0, "cutoffs": {"Zn": [0.5, 4]}},
    }
    return job | tables, pd.DataFrame(samples)


def means(result, cutoff, **keys):
    table = result.statement(**keys).query("cutoff == @cutoff and zone == 'all'")
    return {row.domain: (row.tonnes_mean, row.grade_mean) for row in table.itertuples()}


def test_a_mining_unit_takes_the_wall_rock_of_a_vein(tmp_path):
    result = hpcsim.open_result(hpcsim.simulate(*vein(tmp_path)))
    tonnes, grade = means(result, 4)["all"]
    assert tonnes == pytest.approx(2 * MASS) and grade == pytest.approx(10, rel=0.01)
    assert means(result, 4, block=[10, 10, 10])["all"][0] == 0
    assert means(result, 4, block=[10, 10, 10], in_situ=True)["all"] == pytest.approx((tonnes, grade))
    for width, waste in ((10, 3.0), (20, 3.0), (20, 2.0)):
        found = means(result, 0.5, block=[width, 10, 10], waste_density=waste)
        wall = (width - 2) * MASS * waste / 3
        assert found["vein"] == pytest.approx((tonnes, grade)) and found["dilution"] == pytest.approx(
            (wall, 0)
        )
        assert found["all"] == pytest.approx((tonnes + wall, grade * tonnes / (tonnes + wall)))


def test_air_and_masked_ground_dilute_nothing(tmp_path):
    (tmp_path / "ground.csv").write_text("x,y,z\n-9,-9,30\n99,-9,30\n-9,199,30\n99,199,30\n")
    job, samples = vein(tmp_path, mask={"topography": {"file": str(tmp_path / "ground.csv")}})
    found = means(hpcsim.open_result(hpcsim.simulate(job, samples.query("z < 30"))), 0.5, block=[10, 10, 20])
    assert found["all"][0] == pytest.approx(10 * MASS * 3 / 4)

    job, samples = vein(tmp_path, mask={"max_distance": 7})
    del job["domains"]
    result = hpcsim.open_result(hpcsim.simulate(job, samples))
    assert result.blocks.Zn.isnull().any()
    assert means(result, 4, block=[20, 20, 20]) == {"all": pytest.approx(means(result, 4)["all"])}


def test_a_narrow_domain_keeps_its_grade_beside_a_poor_one(tmp_path):
    result = hpcsim.open_result(hpcsim.simulate(*vein(tmp_path, host=True)))
    found = means(result, 0.5, density={"vein": 4.5, "host": 2.5})
    assert found["vein"] == pytest.approx((2 * MASS * 1.5, 10), rel=0.01)
    assert found["host"] == pytest.approx((18 * MASS * 2.5 / 3, 1), rel=0.01)


def test_barren_rock_does_not_go_to_the_plant():
    random = np.random.default_rng(1)
    points = np.column_stack([np.arange(5.0, 200, 20).repeat(50), np.tile(np.arange(1.0, 100, 2), 10)])
    is_ore = abs(points[:, 1] - 50 - 9 * np.sin(points[:, 0] / 25)) < 6
    samples = columns(
        points, rock=np.where(is_ore, "ore", "waste"), Zn=np.where(is_ore, random.uniform(7, 9, 500), np.nan)
    )
    job = {
        "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [20, 10], "discretization": [2, 4]},
        "simulation": {"realizations": 30},
        "geology": {"column": "rock", "barren": ["waste"]},
        "variables": {"Zn": {"variogram": variogram(40, 40)}},
    }
    result = hpcsim.open_result(hpcsim.simulate(job, pd.DataFrame(samples)))
    summary = result.summary(density=3, derived={"NSR": "20 * Zn"}, value={"variable": "NSR", "cost": 80})
    whole = (result.blocks.Zn.fillna(0) * result.blocks.geology_graded).mean("realization")
    np.testing.assert_allclose(summary.Zn_diluted, whole, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(summary.expected_profit, 300 * (20 * whole - 80), rtol=1e-4, atol=0.1)
    assert (summary.destination == (whole > 4)).all()
    assert 0 < summary.destination.sum() < 0.7 * (summary.Zn_mean > 4).sum()


@pytest.fixture(scope="module")
def constrained(tmp_path_factory):
    """A report of the vein and its host, in mining units, with a pit over 40 of their 100 m."""
    folder = tmp_path_factory.mktemp("constrained")
    (folder / "pit.obj").write_bytes(solids.obj(pit=solids.box([-5, -5, -5], [25, 40, 45])))
    job, samples = vein(folder, host=True, samples={"hole": "hole"})
    job["report"] |= {"zones": {"pit": "pit.obj"}, "constraint": "pit", "block": [20, 20, 10]}
    job["report"] |= {"metal_units": {"Zn": "Mlb"}, "classification": {"spacing": {"indicated": 30}}}
    result = hpcsim.run(write_job(folder, job, samples.assign(hole=samples.y * 100 + samples.x)))
    return result, hpcsim.make_report(result, folder / "report").parent


def test_only_ground_within_the_constraint_is_in_a_class(constrained):
    table = pd.read_csv(constrained[1] / "statement.csv").query("cutoff == 0.5 and domain == 'all'")
    tonnes = table.set_index(["zone", "class"]).tonnes_mean / (20 * MASS)
    assert [tonnes[zone, "indicated"] for zone in ("pit", "outside", "all")] == pytest.approx([0.4, 0, 0.4])
    assert tonnes["outside", "unclassified"] == pytest.approx(0.6)
    classes = hpcsim.open_result(constrained[0]).summary()["class"]
    assert (classes == np.where(classes.y < 40, 1, 3)[:, None]).all()


def test_the_page_the_workbook_and_the_terminal_show_the_same_figures(constrained, tmp_path, capsys):
    assert main(["report", str(constrained[0]), "--output", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    tonnes, _, _, grade, metal = re.search(r"pit, Measured \+ Indicated(.*)", printed)[1].split()
    assert float(tonnes) == 0.4 * 20 * MASS / 1e3 and "outside, No resource" in printed

    page = BeautifulSoup((tmp_path / "index.html").read_text(encoding="utf-8"), "html.parser")
    assert [card.b.text for card in page.select(".card")] == [tonnes, grade, metal]
    for name in ("pit, Measured + Indicated", "0.5"):  # The statement's row, and that of the curves.
        cells = page.find("th", string=name).find_next_siblings("td")
        assert [cell.text for cell in cells[::3]] == [tonnes, grade, metal]
    headings = " ".join(each.text for each in page.select("th"))
    assert {*re.findall(r"[Mm]etal \((.*?)\)", headings)} == {"Mlb"}
    assert {*re.findall(r"Tonnage \((.*?)\)", headings)} == {"kt"} and "All zones" not in headings

    sheet = openpyxl.load_workbook(tmp_path / "statement.xlsx")["Statement"]
    row = next(
        r for r in sheet.rows if [c.value for c in r[:3]] == ["pit", "All domains", "Measured + Indicated"]
    )
    shown = [f"{cell.value:.{len(cell.number_format.partition('.')[2])}f}" for cell in row[3::4]]
    assert shown == [tonnes, grade, metal]


def test_a_result_gives_the_tables_of_its_report(constrained):
    path, folder = constrained
    with hpcsim.open_result(path) as result:
        for table, file in (
            (result.statement(), "statement"),
            (result.statement(in_situ=True), "statement_in_situ"),
        ):
            pd.testing.assert_frame_equal(table, pd.read_csv(folder / f"{file}.csv"), check_dtype=False)
        checks, summary = result.checks(), result.summary()
        assert result.blocks.Zn.shape == (12, 4, 10, 2)
        assert result.statement(cutoffs=[1, 2]).cutoff.unique().tolist() == [1, 2]
        with pytest.raises(hpcsim.InputError, match="Did you mean 'density'"):
            result.statement(densty=2)
    assert checks.reason.tolist() == pd.read_json(folder / "checks.json").reason.tolist()
    assert summary.equals(xr.load_dataset(folder / "summary.nc"))


def test_a_result_in_memory_has_the_figures_of_its_file(constrained):
    job = constrained[0].with_name("job.toml")
    with hpcsim.open_result(constrained[0]) as stored, hpcsim.open_result(hpcsim.simulate(job)) as held:
        assert held.statement().equals(stored.statement())
        assert held.checks().equals(stored.checks())
        assert held.summary().identical(stored.summary())


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((65.64, 62.1, 65.5, 69.3), "66"),
        ((65.64, 64.9, 65.5, 66.3), "65.6"),
        ((1234.5, 800, 1200, 1700), "1,200"),
        ((0.8123, 0.1, 0.7, 9), "0.81"),
        ((2.718281, 2.718281, 2.718281, 2.718281), "2.718"),
        ((-12.34, -14, -12, -11), "-12.3"),
        ((0, 0, 0, 0), "0"),
    ],
)
def test_a_figure_has_the_digits_that_its_range_supports(figures, shown):
    assert rounded_text(figures[0], supported_decimals(np.array(figures)[:, None]).item()) == shown


def marks(folder, label):
    """Write a model over 40 x 40 m, with those sub-blocks of 2.5 m to which `label(x, y)` gives a value."""
    rows = [(x, y, 2.5, 2.5, label(x, y)) for x, y in product(np.arange(1.25, 40, 2.5), repeat=2)]
    path = folder / f"{len([*folder.iterdir()])}.csv"
    pd.DataFrame([row for row in rows if row[-1]], columns=["x", "y", "dx", "dy", "mark"]).to_csv(
        path, index=False
    )
    return {"file": str(path), "column": "mark"}


@pytest.fixture(scope="module")
def seam(tmp_path_factory):
    """The result of a vein from x = 2.5 to 5, of 100 m2 in all, with 10% Zn and 2% Cu, in blocks of 10 m."""
    folder, random = tmp_path_factory.mktemp("seam"), np.random.default_rng(0)
    grades = {name: grade * random.uniform(0.9999, 1.0001, 60) for name, grade in (("Zn", 10), ("Cu", 2))}
    tables = {
        "grid": {
            "origin": [5, 5],
            "spacing": [10, 10],
            "shape": [4, 4],
            "discretization": [4, 4],
            "units": "m",
        },
        "domains": marks(folder, lambda x, _: "vein" if 2.5 < x < 5 else "wall") | {"skip": ["wall"]},
        "samples": {"domain": "rock"},
        "simulation": {"realizations": 3},
        "variables": {name: {"variogram": variogram(20, 20)} for name in grades},
        "report": {"density": 1.0, "primary": "Zn", "cutoffs": {"Zn": [1]}, "block": [20, 20]},
    }
    samples = columns(random.uniform(0, 40, (60, 2)), rock="vein", **grades)  # They lie in no single fence.
    return hpcsim.run(write_job(folder, tables, samples))


def tables_of(result, folder, monkeypatch, **keys):
    monkeypatch.setattr("hpcsim.report.pages.study_page.render_report", lambda *_: "")
    hpcsim.make_report(
        result, folder / "out", overrides=[f"report.{k}={toml_value(v)}" for k, v in keys.items()]
    )
    return {each.stem: pd.read_csv(each) for each in folder.glob("out/*.csv")}


@pytest.mark.parametrize(
    ("is_mined", "tonnes"),
    [
        (lambda x, y: 2.5 < x < 5, 800),
        (lambda x, y: 2.5 < x < 7.5, 800),
        (lambda x, y: x < 10, 800),
        (lambda x, y: x < 10 and y < 10, 200),
    ],
)
def test_scheduled_ore_brings_its_share_of_the_wall_rock(seam, tmp_path, monkeypatch, is_mined, tonnes):
    schedule = marks(tmp_path, lambda x, y: int(is_mined(x, y)))
    ore = tables_of(seam, tmp_path, monkeypatch, schedule=schedule)["ore_schedule"].iloc[0]
    assert (ore.tonnes_mean, ore.grade_mean) == pytest.approx((tonnes, 1.25), rel=1e-3)


@pytest.mark.parametrize("classes", [False, {"spacing": {"measured": 100}}])
def test_a_constraint_keeps_its_own_dilution_and_earns_all_the_money(seam, tmp_path, monkeypatch, classes):
    keys = {"zones": {"pit": marks(tmp_path, lambda x, y: int(10 < y < 25))}, "constraint": "pit"}
    keys |= {"value": {"variable": "Zn", "cost": 1}, "schedule": marks(tmp_path, lambda x, y: 1)}
    tables = tables_of(seam, tmp_path, monkeypatch, classification=classes, **keys)
    rows = tables["statement"].query("zone == 'pit' and domain == 'all' and variable == 'Zn'")
    assert rows.tonnes_mean.iloc[0] == pytest.approx(300)
    money, summary = tables["cash_flow"].iloc[-1], xr.load_dataset(tmp_path / "out/summary.nc")
    expected = pytest.approx([300 * 0.25, 500 * 0.25], rel=2e-3)
    assert [money.present_value_mean, money.unclassified_present_value_mean] == expected
    assert [summary.expected_profit.sum(), summary.uncounted_profit.sum()] == expected


@pytest.mark.parametrize(
    ("formula", "keys", "vein", "whole"),
    [
        ("2.7 + 0.05 * Zn", {"density": "f", "waste_density": 2}, 3.2, (3.2**2 + 7 * 2**2) / (3.2 + 7 * 2)),
        ("Cu / Zn", {}, 0.2, 0.2),
        ("where(Zn > 0, Cu / Zn, 0)", {}, 0.2, 0.2),
        ("Zn * where(Zn > 5, 90, 60)", {}, 900, 75),
    ],
)
def test_dilution_leaves_a_vein_its_own_value_of_a_formula(seam, formula, keys, vein, whole):
    with hpcsim.open_result(seam) as result:
        table = result.statement(derived={"f": formula}, cutoffs={"Zn": [0.5]}, **keys)
    grades = table.query("variable == 'f'").set_index("domain").grade_mean
    assert (grades["vein"], grades["all"]) == pytest.approx((vein, whole), rel=1e-3)


def test_a_selection_from_outside_gets_the_wall_rock_of_its_own_units(seam):
    with hpcsim.open_result(seam) as result:
        table = result.statement(select=MiningUnits("Zn", [0.5], (1, 1, 3)))
    assert table.query("domain == 'all'").tonnes_mean.tolist() == pytest.approx([1200, 1200])


def test_wall_rock_does_not_dilute_a_grade_that_its_unit_lacks(tmp_path):
    random = np.random.default_rng(0)
    points, noise = random.uniform([0, 0], [5, 40], (200, 2)), random.uniform(0.999, 1.001, 200)
    samples = columns(points, rock="vein", Zn=10 * noise, Au=np.where(points[:, 1] < 15, 2 * noise, np.nan))
    job = {
        "grid": {"origin": [5, 5], "spacing": [10, 10], "shape": [4, 4], "discretization": [4, 4]},
        "domains": marks(tmp_path, lambda x, _: "vein" if x < 5 else "wall") | {"skip": ["wall"]},
        "samples": {"domain": "rock"},
        "simulation": {"realizations": 3, "joint": False},
        "search": {"min_samples": 2, "radii": [8, 8]},
        "variables": {name: {"variogram": variogram(8, 8)} for name in ("Zn", "Au")},
    }
    result = hpcsim.open_result(hpcsim.simulate(job, pd.DataFrame(samples)))
    gold = result.statement(block=[10, 10], primary="Zn", cutoffs={"Zn": [1]}).iloc[-1]
    assert (gold.tonnes_mean, gold.grade_mean) == pytest.approx((200, 1), rel=2e-3)
