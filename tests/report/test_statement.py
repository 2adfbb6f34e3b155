"""Every figure of a statement and a plan, against plain numpy on the result's arrays."""

import re
import sys
import tracemalloc
from collections.abc import Callable
from contextlib import closing
from itertools import product, takewhile
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.model.model import Model
from hpcsim.report.pages.scales import amount_name
from hpcsim.resource.inventory import inventory
from hpcsim.results.stored import StoredResult
from hpcsim.terms.choice import choose_terms
from hpcsim.terms.request import requested_job
from tests import small_study, solids
from tests.released.files import path_of
from tests.results.test_cut_blocks import parts_of
from tests.studies import columns, toml_value, write_job
from tests.support import launch

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
CLASSES = {
    "measured": [0],
    "indicated": [1],
    "measured+indicated": [0, 1],
    "inferred": [2],
    "unclassified": [3],
}
SHAPE, CUTOFFS = (4, 10, 37), [1.2, 2.0, 1e3]
FIGURES = ("mean", "p10", "p50", "p90")


@pytest.fixture
def without_page(monkeypatch):
    monkeypatch.setattr("hpcsim.report.pages.study_page.render_report", lambda *_: "")


def close(found, expected, rtol=1e-7):
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=rtol, atol=1e-9)


def figures(values):
    return [np.nanmean(values), *(np.nanpercentile(values, percent) for percent in (10, 50, 90))]


def of(row, *quantities):
    return [row[f"{quantity}_{figure}"] for quantity in quantities for figure in FIGURES]


def total(values):
    return np.nansum(values, axis=(-3, -2, -1))


def cells(shape, size):
    """The index of each box of this `size` from the first block."""
    starts = product(*(range(0, length, n) for length, n in zip(shape, size, strict=True)))
    return [(..., *(slice(at, at + n) for at, n in zip(each, size, strict=True))) for each in starts]


def in_units(values, mass, size):
    averaged = np.empty(values.shape)
    for box in cells(values.shape[1:], size):
        own = np.broadcast_to(mass, values.shape)[box] * np.isfinite(values[box])
        averaged[box] = (total(own * values[box]) / total(own))[:, None, None, None]
    return np.where(np.isnan(values), np.nan, averaged).astype(np.float32).astype(float)


def write_blocks(path, spacing, **values):
    indices = np.indices(next(iter(values.values())).shape).reshape(3, -1)[::-1].T
    centres = (indices[:, : len(spacing)] + 0.5) * spacing
    pd.DataFrame(columns(centres, **{name: each.ravel() for name, each in values.items()})).to_csv(
        path, index=False
    )


class Truth(NamedTuple):
    """Grades are by variable, over (realization, z, y, x)."""

    units: dict  # The grades of each block's mining unit.
    parts: dict  # By domain, the grades of its part of each block.
    tonnes: Callable  # The tonnes of each block that a zone, a domain and a class have.

    def metal(self, name, zone="all", domain="all", category="all"):
        own = [each for each in self.parts if domain in (each, "all")]
        return sum(np.nan_to_num(self.tonnes(zone, each, category) * self.parts[each][name]) for each in own)

    def is_ore(self, primary, cutoff):
        return self.units[primary].astype("f4") >= np.float32(cutoff)


def truth_of(parts, tonnes_of, size, formulas=lambda **grades: grades):
    """Formulas take the units' means. The parts make up what they lack of those, and the wall rock last."""
    simulated, graded = Truth({}, parts, tonnes_of), [each for each in parts if each != "dilution"]
    truth = Truth({}, {domain: formulas(**own) for domain, own in parts.items()}, tonnes_of)
    for counted, taking in ((graded, graded), ([*parts], parts.keys() - {*graded})):
        whole, room = (sum(tonnes_of("all", each, "all") for each in some) for some in (counted, taking))
        means = {name: in_units(simulated.metal(name) / whole, whole, size) for name in parts[graded[0]]}
        truth.units.update(formulas(**means))
        for name in truth.units.keys() - means.keys():
            lacking = truth.units[name] * whole - sum(truth.metal(name, "all", each) for each in counted)
            shift = in_units(lacking / whole, whole, size) / in_units((room / whole)[None], whole, size)
            for domain in taking:
                truth.parts[domain][name] = truth.parts[domain][name] + np.where(
                    np.isfinite(shift) & (abs(shift) > 1e-4), shift, 0
                )
    return truth


def part_grades(path, name):
    """Return a variable [domain, realization, z, y, x] in each domain's part of each block."""
    parts = parts_of(path, name)
    return np.where(np.isnan(parts), xr.load_dataset(path)[name].values.astype(float), parts)


def compare(folder, truth, primary, recovery=None, sizes=None, file="statement.csv"):
    table = pd.read_csv(folder / file).rename(columns={"class": "category"})
    for (*labels, cutoff), rows in table.groupby(["zone", "domain", "category", "cutoff"]):
        ore = truth.tonnes(*labels) * (is_ore := truth.is_ore(primary, cutoff))
        assert rows.variable.tolist() == [*truth.units]
        for row in rows.to_dict("records"):
            recovered = (recovery or {}).get(name := row["variable"], 1)
            mass, metal = total(ore * recovered), total(truth.metal(name, *labels) * is_ore * recovered)
            expected = np.array(
                [*map(figures, (total(ore), metal / mass, metal / (sizes or {}).get(name, 1)))]
            )
            expected[1, 0] = metal.mean() / mass.mean()
            close(of(row, "tonnes", "grade", "metal"), expected.ravel(), 1e-6)
    return table


@pytest.fixture(scope="module")
def mine(tmp_path_factory):
    """Two wireframes that cut blocks, a solid pit, a pit's surface, a mined top and a schedule."""
    folder, random = tmp_path_factory.mktemp("mine"), np.random.default_rng(3)
    collars = np.vstack(
        [random.uniform(0, [120, 100], (40, 2)), random.uniform([120, 0], [300, 100], (9, 2))]
    )
    points = np.column_stack([collars.repeat(5, axis=0), np.tile(np.arange(2.0, 20, 4), len(collars))])
    cu, au = random.lognormal(0, 0.7, (2, len(points)))
    samples = columns(points, Cu=cu, Au=au, hole=np.arange(len(points)) // 5)
    meshes = {"oxide": ([0, 0, 12.5], [355, 95, 20]), "fresh": ([0, 0, 0], [355, 95, 20])}
    for name, corners in (meshes | {"pit": ([22.5, 17.5, 6.25], [207.5, 80, 30])}).items():
        (folder / f"{name}.obj").write_bytes(solids.obj(part=solids.box(*corners)))
    (folder / "shell.obj").write_bytes(
        solids.obj(part=solids.sheet(lambda x, y: x / 41.3, [-5, -5], [330, 200]))
    )
    mined = [(x, y, 17 + y / 23.7) for x in (-10, 400) for y in (-10, 110)]
    pd.DataFrame(mined, columns=[*"xyz"]).to_csv(folder / "mined.csv", index=False)
    periods = np.indices(SHAPE)[2] // 9 + 1
    write_blocks(
        folder / "plan.csv",
        [10, 10, 5],
        period=np.where(periods > 4, "", periods.astype(str)),
        n=periods * 0 + 1,
    )
    model = small_study.variogram(60, 60, 15)
    tables = {
        "samples": {"hole": "hole"},
        "grid": {
            "origin": [5, 5, 2.5],
            "spacing": [10, 10, 5],
            "shape": SHAPE[::-1],
            "discretization": [2, 2, 2],
            "units": "m",
        },
        "domains": {"wireframes": [{"file": f"{name}.obj"} for name in meshes]},
        "simulation": {"realizations": 12, "method": "turning-bands", "lines": 100, "histogram": "fixed"},
        "variables": {"Cu": {"units": "%", "variogram": model}, "Au": {"units": "g/t", "variogram": model}},
        "report": {
            "title": "=Mine <b>",
            "derived": {"NSR": "where(Cu > 1, 50, 40) * Eq", "Eq": "Cu + 0.6 * Au"},
            "primary": "Eq",
            "cutoffs": {"Eq": CUTOFFS, "NSR": [60]},
            "density": {"oxide": 2.2, "fresh": 2.9},
            "waste_density": 2.5,
            "block": [30, 20, 10],
            "zones": {"pit": {"file": "pit.obj"}, "shell": "shell.obj"},
            "depleted": {"file": "mined.csv"},
            "metal_units": {"Cu": "Mlb", "Au": "koz", "Eq": "kt"},
            "schedule": {"file": "plan.csv", "column": "period"},
            "specification": {"Au": {"min": 1.3}},
            "value": {
                "variable": "NSR",
                "cost": 85,
                "mining_cost": 2,
                "discount_rate": 0.1,
                "periods_per_year": 2,
            },
            "classification": {
                "spacing": {"measured": 20, "indicated": 45, "inferred": 90},
                "volumes": {"year": [90, 40, 20], "life": [900, 900, 20]},
            },
        },
    }
    result = hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples)), folder / "result.nc")
    hpcsim.make_report(result, folder / "report")
    return result, folder / "report", periods


@pytest.fixture(scope="module")
def truth(mine):
    """By the formulas that the meshes were made from, at 4 x 4 x 4 points of each block."""
    z, y, x = (np.indices(np.multiply(SHAPE, 4)) + 0.5) * np.reshape([1.25, 2.5, 2.5], (3, 1, 1, 1))
    domain = np.where((x > 355) | (y > 95), "dilution", np.where(z > 12.5, "oxide", "fresh"))
    domain[(x > 360) | (z > 17 + y / 23.7)] = ""  # The last unit along x has only wall rock.
    in_pit = (x > 22.5) & (x < 207.5) & (y > 17.5) & (y < 80) & (z > 6.25)
    zone = np.where(in_pit, "pit", np.where((x < 330) & (z > x / 41.3), "shell", "outside"))
    mass = 500 / 64 * ((domain == "oxide") * 2.2 + (domain == "fresh") * 2.9 + (domain == "dilution") * 2.5)
    classes = xr.load_dataset(mine[1] / "summary.nc")["class"].values

    def tonnes_of(own_zone="all", own_domain="all", category="all"):
        own = (
            mass
            * ((zone == own_zone) | (own_zone == "all"))
            * ((domain == own_domain) | (own_domain == "all"))
        )
        blocks = own.reshape(SHAPE[0], 4, SHAPE[1], 4, SHAPE[2], 4).sum(axis=(1, 3, 5))
        return blocks if category == "all" else blocks * np.isin(classes, CLASSES[category])

    cu, au = (part_grades(mine[0], name) for name in ("Cu", "Au"))
    names = xr.load_dataset(mine[0]).domain.flag_meanings.split()
    parts = {name: {"Cu": cu[code], "Au": au[code]} for code, name in enumerate(names)}
    parts["dilution"] = dict.fromkeys(("Cu", "Au"), np.zeros(cu.shape[1:]))
    return truth_of(parts, tonnes_of, (2, 2, 3), with_formulas)


@pytest.fixture(scope="module")
def in_situ(truth):
    def tonnes_of(zone="all", domain="all", category="all"):
        return sum(
            truth.tonnes(zone, each, category) for each in ("oxide", "fresh") if domain in (each, "all")
        )

    return truth_of(simulated_parts(truth, "oxide", "fresh"), tonnes_of, (1, 1, 1), with_formulas)


def simulated_parts(truth, *domains):
    return {domain: {name: truth.parts[domain][name] for name in ("Cu", "Au")} for domain in domains}


def with_formulas(Cu, Au):
    equivalent = (Cu + 0.6 * Au).astype("f4").astype(float)
    return {"Cu": Cu, "Au": Au, "NSR": np.where(Cu > 1, 50, 40) * equivalent, "Eq": equivalent}


def test_zones_wireframes_classes_and_mining_units(mine, truth, in_situ):
    sizes = {"Cu": 100 * 453.59237, "Au": 31103.4768, "Eq": 1e5}
    table = compare(mine[1], truth, "Eq", sizes=sizes)
    assert len(table) == 4 * 4 * 6 * 3 * 4
    assert (
        len(compare(mine[1], in_situ, "Eq", sizes=sizes, file="statement_in_situ.csv")) == 4 * 3 * 6 * 3 * 4
    )
    most = table[table.cutoff < 3].groupby(["zone", "domain"]).tonnes_mean.max()
    assert (most.drop(("pit", "dilution")) > 0).all()
    assert (table.groupby("category").tonnes_mean.max() > 0).all()
    units = table[:4][["grade_unit", "metal_unit"]].fillna("").values.tolist()
    assert units == [["%", "Mlb"], ["g/t", "koz"], ["", "t x grade"], ["%", "kt"]]


@pytest.mark.parametrize("axis", ["zone", "domain", "class"])
def test_mean_tonnes_and_metal_add_up(mine, axis):
    table = pd.read_csv(mine[1] / "statement.csv")
    others = [each for each in table.columns[:5] if each != axis]
    parts, whole = table[~table[axis].isin(["all", "measured+indicated"])], table[table[axis] == "all"]
    close(*(each.groupby(others)[["tonnes_mean", "metal_mean"]].sum() for each in (parts, whole)), 1e-12)


def test_periods_cash_flow_and_profit(mine, truth):
    (_, folder, periods), (grades, _, tonnes_of) = mine, truth
    ore_table = pd.read_csv(folder / "ore_schedule.csv").set_index(["cutoff", "period", "variable"])
    money = pd.read_csv(folder / "cash_flow.csv").set_index(["cutoff", "period"])
    for cutoff in CUTOFFS:
        flows = {"": [], "inferred_": [], "unclassified_": []}
        for period in range(1, 5):
            ore = (rock := tonnes_of() * (periods == period)) * (grades["Eq"] >= np.float32(cutoff))
            row, gold = ore_table.loc[cutoff, period, "Au"], total((ore > 0) * truth.metal("Au"))
            expected = total(ore), gold / total(ore), gold, total(rock - ore)
            close(of(row, "tonnes", "grade", "metal", "waste_tonnes"), np.ravel([*map(figures, expected)]))
            close(row.limit_miss_chance, 1 - np.mean(gold / total(ore) >= 1.3))
            for prefix, own in flows.items():
                category = prefix[:-1] or "measured+indicated"
                part = ore * (tonnes_of(category=category) > 0)
                own.append(
                    total((part > 0) * truth.metal("NSR") - 85 * part) - (0 if prefix else 2 * total(rock))
                )
                close(of(money.loc[cutoff, str(period)], f"{prefix}cash_flow"), figures(own[-1]), 1e-5)
                if prefix:
                    close(of(row, f"{prefix}tonnes"), figures(total(part)))
        for prefix, own in flows.items():
            value = sum(flow / 1.1 ** (number / 2) for number, flow in enumerate(own, 1))
            close(of(money.loc[cutoff, "all"], f"{prefix}present_value"), figures(value), 1e-5)
            assert value.any() or cutoff == CUTOFFS[-1]
            if not prefix:
                close(money.loss_chance[cutoff, "all"], np.mean(value < 0))
    summary, is_left = xr.load_dataset(folder / "summary.nc"), tonnes_of() > 0
    profit = np.where(is_left, truth.metal("NSR").mean(axis=0) - 85 * tonnes_of(), np.nan)
    is_counted = tonnes_of(category="measured+indicated") > 0
    for name, has in {"expected_profit": is_counted, "uncounted_profit": ~is_counted}.items():
        np.testing.assert_allclose(summary[name], np.where(has, profit, np.nan), rtol=1e-5, atol=0.1)
    close(summary.destination, np.where(is_left, grades["NSR"].mean(axis=0) > 85, np.nan))
    assert 0.1 < summary.destination.mean() < 0.9


def test_sub_blocks_of_a_schedule_get_the_ground_that_is_left_in_them(mine, truth, tmp_path, without_page):
    z, y, x = np.indices((2, 10, 37)).reshape(3, -1)
    table = {"x": 10 * x + 5, "y": 10 * y + 5, "z": 16.25 + 2.5 * z, "dx": 10, "dy": 10, "dz": 2.5}
    pd.DataFrame(table | {"period": 2 - z}).to_csv(tmp_path / "plan.csv", index=False)
    hpcsim.make_report(mine[0], tmp_path / "out", schedule=tmp_path / "plan.csv")
    z, y = np.meshgrid(15 + 1.25 * (np.arange(4) + 0.5), np.arange(1.25, 95, 2.5), indexing="ij")
    expected = (z <= 17 + y / 23.7).reshape(2, -1).sum(axis=1)[::-1] * 355 * 2.5 * 1.25 * 2.2
    close(pd.read_csv(tmp_path / "out/schedule.csv").query("variable == 'Cu'").tonnes_mean, expected)


def test_the_evidence_of_each_class(mine, truth):
    (grades, _, tonnes_of), table = truth, pd.read_csv(mine[1] / "classification.csv")
    years = resolved(mine[0]).classes.volumes[0].codes.whole()
    for row in table[table.cutoff < 3].to_dict("records"):
        rock, facts = tonnes_of(category=row["class"]), []
        numbers = years if row["volume"] == "year" else np.zeros(SHAPE)
        for number in np.unique(numbers[rock > 0]):
            ore = rock * (numbers == number) * (grades["Eq"] >= np.float32(row["cutoff"]))
            tonnes, metal = total(ore), total((ore > 0) * truth.metal("Eq"))
            near = [np.mean(abs(v / np.nanmean(v) - 1) <= 0.15) for v in (tonnes, metal / tonnes, metal)]
            facts.append([tonnes.mean(), *near])
        close([*row.values()][4:], np.average(facts, axis=0, weights=np.array(facts)[:, 0]))
    volumes = tonnes_of("all", "oxide") / 2.2 + tonnes_of("all", "fresh") / 2.9
    np.testing.assert_allclose(np.bincount(years[years >= 0], volumes[years >= 0]), 90 * 40 * 20, rtol=0.35)
    chances = table.query("volume == 'year' and cutoff == 1.2").set_index("class").metal_within_15
    assert chances["measured"] > chances["inferred"] + 0.1


def test_derived_variables_and_mined_ground_in_the_other_figures(mine, in_situ, tmp_path):
    stored, summary = xr.load_dataset(mine[0]), xr.load_dataset(mine[1] / "summary.nc")
    values, tonnes = (
        with_formulas(stored.Cu.values.astype(float), stored.Au.values.astype(float))["NSR"],
        in_situ.tonnes(),
    )
    close(summary.NSR_p90, np.percentile(values, 90, axis=0), 1e-6)
    close(summary.NSR_mean_above[0], np.nanmean(np.where(values >= 60, values, np.nan), axis=0), 1e-6)
    close(summary.Eq_estimate, summary.Cu_estimate + 0.6 * summary.Au_estimate, 1e-6)
    close(summary.tonnes.fillna(0), tonnes, 1e-6)
    curve = pd.read_csv(mine[1] / "grade_tonnage.csv").query("variable == 'NSR'")
    close(curve.metal, total(in_situ.metal("NSR") * in_situ.is_ore("NSR", 60)), 1e-6)
    schedule = pd.read_csv(mine[1] / "schedule.csv").query("variable == 'NSR'")
    close(schedule.tonnes_mean, [tonnes[mine[2] == period].sum() for period in range(1, 5)])
    exported = pd.read_csv(hpcsim.export(mine[0], "csv", tmp_path / "blocks.csv", summary=True))
    close(exported.tonnes.sum(), tonnes.sum(), 1e-5)
    exported = pd.read_csv(hpcsim.export(mine[1] / "summary.nc", "csv", tmp_path / "summary.csv"))
    assert {"measured", "inferred"} < set(exported["class"]) and "plant" in set(exported.destination)


def test_the_workbook_and_the_page_keep_inferred_apart_and_text_as_text(mine):
    table, book = pd.read_csv(mine[1] / "statement.csv"), openpyxl.load_workbook(mine[1] / "statement.xlsx")
    pd.testing.assert_frame_equal(
        pd.read_excel(mine[1] / "statement.xlsx", "All figures"), table, check_dtype=False
    )
    sheet, page = book["Statement"], (mine[1] / "index.html").read_text(encoding="utf-8")
    assert (sheet["A1"].value, sheet["A1"].data_type) == ("=Mine <b>", "s") and "<h1>=Mine &lt;b&gt;" in page
    rows = [*sheet.values]
    assert {row[2] for row in rows[5:] if len(row) > 2} - {None, "Class"} == {
        "Measured",
        "Indicated",
        "Measured + Indicated",
        "Inferred",
        "Unclassified",
    }
    row = next(each for each in rows if each[:3] == ("pit", "All domains", "Measured + Indicated"))
    own = table.set_index([*table.columns[:5]]).loc["pit", "all", "measured+indicated", 1.2, "Au"]
    close(row[rows[3].index("Au metal (koz)") :][:4], of(own, "metal"))
    close(row[rows[3].index("Tonnage (Mt)") :][:4], np.divide(of(own, "tonnes"), 1e6))
    shown = page.split("pit, Measured + Indicated</th>")[1].split("</td>")[0].split(">")[-1]
    assert abs(1e6 * float(shown) - own.tonnes_mean) <= (own.tonnes_p90 - own.tonnes_p10) / 10
    assert "pit, All" not in page and "competent person" in page and "Net present value" in page
    notes = [each[0] for each in book["Notes"].values]
    first, stated = (page.split(f'id="{id}"')[1].split("</section>")[0] for id in ("summary", "statement"))
    warned = takewhile(lambda each: each.startswith("warning: "), notes)
    assert any("share one histogram" in each for each in warned)
    assert first.index("share one histogram") < first.index("Resource statement")
    assert any(each.startswith("The support is") for each in notes) and notes[0].startswith("warning: ")
    assert stated.split("at or above 1000")[1].count('scope="row"') == 1  # It has no ore.


def test_the_workbook_the_page_and_the_terminal_give_the_uncounted_value_apart(mine, tmp_path, capsys):
    whole = pd.read_csv(mine[1] / "cash_flow.csv").query("period == 'all'").iloc[0]
    names = ["present_value", "inferred_present_value", "unclassified_present_value"]
    titles, _, first, *_ = openpyxl.load_workbook(mine[1] / "statement.xlsx")["Net present value"].values
    assert titles[0] == "Measured + Indicated ore" and titles[5] == "Inferred ore would add (millions)"
    close(first[1:], np.divide(of(whole, *names), 1e6))

    assert main(["report", str(mine[0]), "--output", str(tmp_path)]) == 0
    header, line = capsys.readouterr().out.split("Plan for Measured + Indicated ore")[1].splitlines()[1:3]
    assert "Inferred ore would add (millions)" in header
    row = (tmp_path / "index.html").read_text(encoding="utf-8").split("Measured + Indicated ore</th>")[1]
    cells = re.findall(r"<td[^>]*>(?:<b>)?([^<]*)", row.split("</table>")[0])
    printed = line.split()[-5:]
    for shown in ([cells[0], cells[5], cells[8]], [printed[0], *printed[3:]]):
        means = [float(each.replace("\N{MINUS SIGN}", "-")) for each in shown]
        for mean, name in zip(means, names, strict=True):  # Each is rounded to a fifth of its range at most.
            assert (
                abs(1e6 * mean - whole[f"{name}_mean"]) <= (whole[f"{name}_p90"] - whole[f"{name}_p10"]) / 10
            )


def test_with_no_measured_or_indicated_ore_a_plan_only_pays_for_its_mining(mine, truth, tmp_path):
    keys = ["report.classification={ spacing = { inferred = 1000 } }", "report.value.discount_rate=0"]
    hpcsim.make_report(mine[0], tmp_path, overrides=keys)
    whole = pd.read_csv(tmp_path / "cash_flow.csv").query("period == 'all'")
    close(whole.present_value_mean, -2 * total(truth.tonnes() * (mine[2] <= 4)), 1e-6)
    assert whole.inferred_present_value_mean.iloc[1] > 0
    assert xr.load_dataset(tmp_path / "summary.nc").expected_profit.isnull().all()


def test_volumes_are_not_called_tonnes():
    assert [*map(amount_name, ("t", "m³", "ft²", "units³"))] == ["Tonnage", "Volume", "Area", "Volume"]


def test_the_bits_depend_on_neither_ranks_nor_memory(mine, tmp_path):
    script = (
        "import sys, hpcsim.cli, hpcsim.report.pages.study_page as page; "
        "page.render_report = lambda *_: ''; sys.exit(hpcsim.cli.main(sys.argv[1:]))"
    )
    done = launch(
        [sys.executable, "-c", script, "report", mine[0], "--output", tmp_path, "--memory", "254.6MB"], 2
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("All zones, Measured + Indicated") == 2  # As mined, and in situ.
    assert len(tables := [*tmp_path.glob("*.csv")]) == 9
    assert all(each.read_bytes() == (mine[1] / each.name).read_bytes() for each in tables)
    assert xr.load_dataset(tmp_path / "summary.nc").identical(xr.load_dataset(mine[1] / "summary.nc"))


def test_the_pass_stays_within_its_memory(tmp_path):
    tables = small_study.tables(
        grid={"shape": [120, 100]}, simulation={"realizations": 200, "method": "spectral"}
    )
    tables["report"] = {
        "derived": {"w": "2 * v + abs(v)"},
        "primary": "w",
        "cutoffs": {"w": [0, 1]},
        "block": [20, 20],
    }
    result = StoredResult(hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables))))
    terms, peaks = choose_terms(result, requested_job(result)), []
    for working in (1e9, 1e9, 8e6):  # The first compiles.
        tracemalloc.start()
        inventory(result, terms.weights, [], terms.ore, memory=working)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    result.close()
    assert peaks[2] < 8e6 < peaks[1] / 5


@pytest.mark.parametrize("counts_nodes", [True, False])
def test_rock_types_and_a_zone_from_a_block_file(tmp_path, without_page, monkeypatch, counts_nodes):
    samples, densities = small_study.samples(120), {"west": 2, "east": 3}
    samples["rock"] = np.where(samples["y"] > 50, "waste", samples["rock"])
    phases = np.arange(96).reshape(1, 8, 12) % 4
    write_blocks(tmp_path / "blocks.csv", [10, 10], phase=phases, mined=phases // 3)
    report = {"density": densities | {"waste": 2.4}, "cutoffs": {"v": [1.5, 6]}, "block": [20, 20]}
    report["zones"] = {"pit": {"file": "blocks.csv", "column": "phase", "values": [1, 3]}}
    report["depleted"] = {"file": "blocks.csv", "column": "mined"}
    geology = {"column": "rock", "barren": ["waste"], "zone_cutoff": 0.3}
    tables = small_study.tables(grid={"discretization": [3, 3]}, geology=geology, report=report)
    with monkeypatch.context() as older:
        older.setattr(Model, "has_minority", counts_nodes)
        result = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, samples)))
    hpcsim.make_report(result, tmp_path / "out")
    data = xr.load_dataset(result)
    names, rock = data.category.values.tolist(), data.category.values[data.geology.values.astype(int)]
    if counts_nodes:
        minority = (
            np.nan_to_num(
                next(iter(xr.load_dataset(result, group="mixed_blocks").values())).values.astype(float)
            )
            / 9
        )
        shares = {
            n: minority[:, names.index(n)] + (rock == n) * (1 - minority.sum(axis=1)) for n in densities
        }
        assert (shares["west"] * shares["east"]).any()
    else:
        chance = data.geology_probability
        likeliest = np.where(chance.sel(category="west") > chance.sel(category="east"), "west", "east")
        shares = {
            n: (np.where(rock == "waste", likeliest, rock) == n) * data.geology_graded.values.astype(float)
            for n in densities
        }
    shares["dilution"], densities = (
        (1 - shares["west"] - shares["east"]).round(12),
        densities | {"dilution": 2.4},
    )
    zones = {"pit": phases == 1, "outside": phases % 2 == 0, "all": phases < 3}

    def tonnes_of(zone, domain, _=None):
        return sum(100 * densities[n] * shares[n] * zones[zone] for n in densities if domain in (n, "all"))

    grades = part_grades(result, "v") if counts_nodes else [data.v.values] * 3
    parts = {n: {"v": grades[names.index(n)]} for n in ("west", "east")} | {"dilution": {"v": 0.0}}
    table = compare(tmp_path / "out", truth_of(parts, tonnes_of, (1, 2, 2)), "v")
    assert set(table.domain) == {"west", "east", "dilution", "all"} and set(table.category) == {"all"}


def test_a_recovery_and_a_density_formula_on_a_released_result(tmp_path, without_page):
    data = {name: each.values.astype(float) for name, each in xr.load_dataset(path_of("joint")).items()}
    spacing = xr.load_dataset(path_of("joint")).grid_spacing
    settings = {
        "derived": {"SG": "2 + Fe / 50", "Both": "Fe + SiO2", "Iron": "Fe * Rec / 100"},
        "density": "SG",
        "primary": "Iron",
        "cutoffs": {"Iron": [round(np.nanmedian(data["Fe"] * data["Rec"] / 100), 1)]},
        "block": 2 * spacing[: 2 + (data["Fe"].shape[1] > 1)],
    }
    hpcsim.make_report(
        path_of("joint"), tmp_path, overrides=[f"report.{k}={toml_value(v)}" for k, v in settings.items()]
    )
    tonnes = spacing.prod() * (2 + data["Fe"] / 50)
    fe, si = (in_units(data[name], tonnes * data["Rec"], (2, 2, 2)) for name in ("Fe", "SiO2"))
    rec = in_units(data["Rec"], tonnes, (2, 2, 2))
    grades = {"Fe": fe, "SiO2": si, "Rec": rec, "SG": 2 + fe / 50, "Both": fe + si, "Iron": fe * rec / 100}
    truth = Truth(grades, {"all": grades}, lambda *_: tonnes)
    table = compare(tmp_path, truth, "Iron", dict.fromkeys(("Fe", "SiO2", "Both"), data["Rec"] / 100))
    assert 0.2 < table.tonnes_mean[0] / total(tonnes).mean() < 0.8


def test_ground_that_lacks_a_grade_is_warned_of(tmp_path, without_page, caplog):
    model = small_study.variogram(50, 30)
    tables = small_study.tables(
        report={"primary": "v", "cutoffs": {"v": [0]}, "derived": {"rich": "w > 150"}}
    )
    tables["variables"]["w"] = {"variogram": model, "search": {"radii": [7, 7], "min_samples": 1}}
    result = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, small_study.samples())))
    hpcsim.make_report(result, tmp_path / "out")
    share = float(xr.load_dataset(result).w.notnull().mean())
    close(pd.read_csv(tmp_path / "out" / "statement.csv").tonnes_mean, [9600, 9600 * share, 9600 * share])
    assert f"{1 - share:.2%} of the tonnage has no w" in caplog.text


@pytest.mark.parametrize(
    ("link", "is_joint", "warns"), [(1, False, True), (-1, False, True), (0, False, False), (1, True, False)]
)
def test_correlated_grades_that_were_simulated_apart_are_warned_of(tmp_path, link, is_joint, warns):
    random, model = np.random.default_rng(5), small_study.variogram(50, 30)
    v, own = random.normal(size=(2, 150))
    rows = columns(random.uniform(0, 80, (150, 2)), v=np.exp(v), w=np.exp(link * v + 0.5 * own))
    rows["w"][::7] = np.nan
    tables = small_study.tables(
        report={"primary": "v", "cutoffs": {"v": [1]}}, simulation={"joint": is_joint}
    )
    tables["variables"] = (
        {} if is_joint else {name: {"variogram": model, "declustering": "none"} for name in "vw"}
    )
    if is_joint:
        tables["multivariate"] = {"variables": ["v", "w"], "logratio": "none", "variogram": model}
    notes = resolved(hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, rows)))).notes
    found = [
        float(each.text.split("correlation of ")[1][:5]) for each in notes if "simulated apart" in each.text
    ]
    rank = pd.DataFrame(rows).corr("spearman").v.w
    assert found == pytest.approx([rank] * warns, abs=0.006)


def test_prices_change_and_a_statement_goes_with_no_new_run(mine, truth, tmp_path, without_page):
    off = ["zones.pit=false", "zones.shell=false", "schedule=false", "classification=false", "metal_units={}"]
    settings = [*off, "derived.Eq=Cu + 2 * Au", "derived.NSR=Eq"]
    hpcsim.make_report(mine[0], tmp_path, cutoffs=[3.5], overrides=[f"report.{each}" for each in settings])

    def formulas(Cu, Au):
        return {"Cu": Cu, "Au": Au, "NSR": Cu + 2 * Au, "Eq": Cu + 2 * Au}

    priced = truth_of(simulated_parts(truth, *truth.parts), truth.tonnes, (2, 2, 3), formulas)
    assert len(compare(tmp_path, priced, "Eq")) == 16
    hpcsim.make_report(mine[0], tmp_path, overrides=["report={}"], overwrite=True)
    assert not [*tmp_path.glob("statement.*")]
    (tmp_path / "statement.xlsx").write_text("the user's own")
    with pytest.raises(hpcsim.InputError, match="not written by a report"):
        hpcsim.make_report(mine[0], tmp_path, overwrite=True)


def resolved(result, *settings):
    with closing(StoredResult(result)) as stored:
        job = requested_job(stored, None, None, [f"report.{each}".replace(".=", "=") for each in settings])
        return choose_terms(stored, job)


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        (["Nov-27", "Dec-27", "Jan-28"], "in this order: Nov-27, Dec-27, Jan-28."),
        (["Q3 Y1", "Q4 Y1", "Q1 Y2"], "in this order"),
        (["Q4 FY27", "Q1 FY28", "Q2 FY28"], "in this order"),
        (["Final", "Middle", "Starter"], "in this order: Final, Middle, Starter."),
        (["Y1", "Y2", "Y10"], "Y10 is discounted as the very next after period Y2"),
        (["Y9", "Y10", "Y11"], None),
        (["2027Q4", "2028Q1", "2028Q2"], None),
    ],
)
def test_the_order_of_discounting(mine, tmp_path, names, warning):
    write_blocks(path := tmp_path / "plan.csv", [10, 10, 5], period=np.array(names)[2 - mine[2] % 3])
    request = resolved(mine[0], f"schedule.file={path}")
    warnings = [each.text for each in request.notes if each.is_warning and "discounted" in each.text]
    assert request.periods.labels == names and [warning in each for each in warnings] == [True] * bool(
        warning
    )


@pytest.mark.parametrize(
    ("name", "settings", "warning"),
    [
        ("mine", ["units.Cu=ppm"], "Cu was in % and is now called ppm"),
        ("mine", ["units.Au=ppm"], None),
        ("mine", ["density=2.7"], None),
        ("joint", ["density=2.7", "primary=Fe"], "only if its lengths are in metres"),
        ("joint", ["={}", "value={ variable = 'Rec', cost = 9 }"], "per unit of volume"),
        ("joint", ["derived.V=2 * Fe", "value={ variable = 'V', cost = 9 }"], "per tonne of product"),
    ],
)
def test_doubtful_units_are_warned_of(mine, name, settings, warning):
    notes = resolved(mine[0] if name == "mine" else path_of(name), *settings).notes
    warnings = [each.text for each in notes if each.is_warning and "shell.obj" not in each.text]
    assert any(warning in each for each in warnings) if warning else not warnings


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("derived.Eq=Cu + Ag", "no variable 'Ag', at character 6"),
        ("derived.Eq=`Cu`  +  __import__('os').getcwd()", "at character 10"),
        ("derived.Eq=Cu + Au.real", "at character 6"),
        ("derived.Eq=Cu + * Au", "at character 6"),
        ("derived.Eq=Cu + 0,6 * Au", "decimals with a point"),
        ("derived.Eq=Cu^2", "a power with **"),
        ("derived.Eq=Cu * 85% + Au", "85% as 0.85"),
        ("derived.Eq=max(Cu, Au, 1)", "Give max 2 values"),
        ("zones.pit=PLAN", "If this is a block model, give its `column`"),
        ("derived.Eq=Cu # Au", "at character 4"),
        ("derived.Eq=Cu * (Au == 'x')", "has a text"),
        ("derived.Eq=NSR / 2", "needs its own value"),
        ("derived.Cu=Au", "cannot name a derived variable"),
        ("derived.Eq=Cu + Au / (Cu > 1)", "gives no number for Cu = 0."),
        ("derived.Eq=2 * Cu", "Eq has no units"),
        ("units.Au=$/t", "cannot be converted to koz"),
        ("metal_units.Au=ounces", "not a unit of metal"),
        ("primary=eq", "Did you mean 'Eq'"),
        ("block=[25, 20, 10]", "whole number of blocks"),
        ("constraint=pits", "Did you mean 'pit'"),
        ("waste_density=0", "report.waste_density"),
        ("zones.outside=pit.obj", "its own use"),
        ("zones.pit=absent.obj", "report.zones.pit=false"),
        ("zones.pit=far.obj", "lies outside the grid"),
        ("zones.pit=air.obj", "holds no simulated ground"),
        ("zones.pit.column=2", "this file is a mesh"),
        ("zones.pit.values=[1]", "for a block model"),
        ("zones.pit={ file = 'PLAN', column = 'period' }", "4 values besides 0"),
        ("zones.pit={ file = 'PLAN', column = 'period', values = [7] }", "no block has '7'"),
        ("depleted={ file = 'PLAN', column = 'n' }", "all the ground is mined out"),
        ("value.discount_rate=8", "below 1"),
        ("classification.spacing.measured=50", "do not widen"),
        ("classification.volumes.year=[9, 4, 2]", "smaller than a block"),
    ],
)
def test_bad_input_is_refused(mine, tmp_path, monkeypatch, capsys, setting, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "far.obj").write_bytes(solids.obj(part=solids.box([1e4, 0, 0], [2e4, 50, 50])))
    (tmp_path / "air.obj").write_bytes(
        solids.obj(part=solids.sheet(lambda x, y: 0 * x + 99, [0, 0], [400, 400]))
    )
    setting = setting.replace("PLAN", str(mine[0].with_name("plan.csv")))
    assert main(["report", str(mine[0]), "--output", "out", "--set", f"report.{setting}"]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(("side", "warns"), [(30, True), (900, False)])
def test_a_class_that_misses_the_rule_is_warned_of(mine, tmp_path, without_page, caplog, side, warns):
    own = f"report.classification.volumes={{ quarter = [{side}, {side}, 20] }}"
    keys = [own, "report.classification.spacing={ measured = 90 }"]
    hpcsim.make_report(mine[0], tmp_path, cutoffs=[1.2], overrides=keys)
    chance = pd.read_csv(tmp_path / "classification.csv").set_index("class").metal_within_15["measured"]
    assert (chance < 0.9) == warns
    assert ("Measured misses the rule" in caplog.text and f"chance of {chance:.0%}" in caplog.text) == warns


@pytest.mark.parametrize(("reach", "warns"), [(15, True), (30, False)])
def test_a_mask_that_cuts_into_the_classes_is_warned_of(tmp_path, reach, warns):
    report = {"cutoffs": {"v": [1]}, "classification": {"spacing": {"inferred": 50}}}
    tables = small_study.tables(mask={"max_distance": reach}, report=report)
    notes = resolved(hpcsim.run(write_job(tmp_path, tables, small_study.samples()))).notes
    assert any("raise that key to 35" in each.full for each in notes) == warns
