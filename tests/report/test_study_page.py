"""The page of `hpcsim report`."""

import html
import json
import re
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.report.pages import risk_maps
from hpcsim.report.pages.cuts import choose_cuts
from hpcsim.report.pages.scales import Unit, metal_unit, tonnage_unit
from hpcsim.resource.panels import Panels
from hpcsim.results.stored import StoredResult
from tests import small_study
from tests.report.browser import FITS, PHONE, SHOWN
from tests.studies import columns, toml_value, write_job

NAME, ROCK = "Au $\\oz$ <b>é", 'o.x "<u>" $\\no$ 鉄'
PERIOD, UNITS = "<script>x</script>$\\q$", "$\\t$<s>"


def report(job, *options):
    result = hpcsim.run(hpcsim.load_job(job), job.with_name("result.nc"))
    assert main(["report", str(result), "--output", str(job.with_name("out")), *options]) == 0
    return job.with_name("out")


def without_scripts(folder):
    return re.sub("(?s)<script>.*?</script>", "", (folder / "index.html").read_text("utf-8"))


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """Hostile names, and a variogram that is wrong for the samples."""
    folder = tmp_path_factory.mktemp("reported")
    samples, rocks = small_study.samples(300), small_study.rocks()
    samples["rock"] = np.where(samples["rock"] == "east", ROCK, "west")
    rocks[rocks == "east"] = ROCK
    periods = np.repeat([PERIOD, "2031"], 48)
    pd.DataFrame({"period": periods}).to_csv(folder / "periods.csv", index=False)
    tables = {
        "grid": small_study.tables()["grid"],
        "simulation": {"realizations": 12},
        "samples": {"domain": "rock"},
        "domains": small_study.write_domains(folder, rocks),
        f"variables.{toml_value(NAME)}": {
            "column": "v",
            "units": UNITS,
            "variogram": small_study.variogram(90, 60),
        },
        "report": {
            "cutoffs": {NAME: [1.5, 11.5, 99]},
            "density": 2.5,
            "panel": [50, 30],
            "schedule": {"file": "periods.csv", "column": "period"},
            "specification": {NAME: {"min": 6.5}},
        },
    }
    return report(write_job(folder, tables, samples))


def test_a_browser_shows_every_picture_and_check_and_keeps_names_as_text(reported, chromium):
    questions = {
        "shown": SHOWN,
        "pictures": "page.images.length",
        "fits": FITS,
        "markup": "page.querySelectorAll('u, s, h2 b, h3 b, option b').length",
        "scripts": "page.scripts.length",
        "text": "page.body.innerText",
        "first": "page.querySelector('section').textContent",
        "checks": "[...page.querySelectorAll('.check')].map(check => check.textContent)",
        "broken": "[...page.links].filter(link => !page.getElementById(link.hash.slice(1))).length",
        "marks": "[...page.querySelectorAll('.card')].map(card => card.querySelectorAll('.mark').length)",
        "ranked": "page.querySelectorAll('#summary .concerns > li').length",
        "warnings": "[...page.querySelectorAll('.concerns')].map(each => each.textContent).join()",
    }
    chromium.open(reported / "index.html", PHONE)
    chromium.unfold()
    answers = chromium.value(f"(page => [{', '.join(questions.values())}])(document)")
    seen = dict(zip(questions, answers, strict=True))
    assert seen["shown"] == seen["pictures"] == 18
    assert seen["fits"] and not seen["markup"] and not seen["broken"]
    assert seen["scripts"] == 3  # The viewer's data, its library and itself.
    assert len(seen["marks"]) == 3 and not any(seen["marks"]) and 1 <= seen["ranked"] <= 5
    assert all(name in seen["text"] for name in (NAME, ROCK, PERIOD, UNITS))
    checks = json.loads((reported / "checks.json").read_text("utf-8"))
    failed = [check for check in checks if not check["passed"]]
    assert failed and f"{len(failed)} of {len(checks)} checks warn" in seen["first"]
    assert all(check["reason"].split(". ")[0] in seen["warnings"] for check in failed)
    assert len(seen["checks"]) == len(checks)
    for check in checks:
        word = "Pass" if check["passed"] else "Warning"
        assert any(
            line.startswith(word) and check["reason"].replace("`", "") in line for line in seen["checks"]
        )


def test_the_page_needs_no_other_file(reported):
    page = without_scripts(reported)
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "default-src 'none'" in html.unescape(page)


def test_the_first_screen_has_the_main_cutoff_s_figures_and_their_scope(reported):
    first = html.unescape(without_scripts(reported).split("</section>")[0])
    grades = xr.load_dataset(reported.with_name("result.nc"))[NAME].values.reshape(12, -1)
    ore = np.ma.masked_less(grades, 1.5)
    kilotonnes = ore.count(axis=1) * 100 * 2.5 / 1000
    figures = np.array([kilotonnes, ore.mean(axis=1).data, kilotonnes * ore.mean(axis=1).data])
    cards = re.findall(r"<b>([\d.]+)</b>.*\n<div>P10 ([\d.]+) to P90 ([\d.]+)", first)
    expected = np.column_stack([figures.mean(axis=1), *np.percentile(figures, [10, 90], axis=1)])
    np.testing.assert_allclose(np.array(cards, float), expected, rtol=3e-3)
    assert "samples.csv" in first and re.search(r"12 realizations by .*, seed \d", first)
    assert "the uncertainty of the histogram" in first.split("It leaves out")[0]
    assert "where the contacts lie" in first.split("It leaves out")[1]


def test_the_key_figures_are_the_means_and_percentiles_of_the_realizations(reported):
    page = html.unescape((reported / "index.html").read_text("utf-8"))
    row = re.search('<th scope="row">11.5</th>(.*)', page)[1]
    grades = xr.load_dataset(reported.with_name("result.nc"))[NAME].values.reshape(12, -1)
    ore = np.ma.masked_less(grades, 11.5)
    kilotonnes = ore.count(axis=1) * 100 * 2.5 / 1000
    figures = [kilotonnes, ore.mean(axis=1).data, kilotonnes * ore.mean(axis=1).data]
    low, high = np.percentile(figures, [10, 90], axis=1)
    means = figures[0].mean(), figures[2].mean() / figures[0].mean(), figures[2].mean()
    shown = np.reshape([float(cell) for cell in re.findall(r">([\d.]+)<", row)], (3, 3)).T
    # The range spans at least five steps of the last digit, unless that would be a fifth digit.
    steps = 10 ** np.maximum(np.floor(np.log10((high - low) / 5)), np.floor(np.log10(means)) - 3)
    assert shown == pytest.approx(np.round([means, low, high] / steps) * steps)
    assert "Tonnage (kt)" in page and f"Metal (thousand t \N{MULTIPLICATION SIGN} {UNITS})" in page


@pytest.mark.parametrize(
    ("grade_unit", "expected"),
    [
        ("%", Unit("kt", 1e5)),
        ("g/t", Unit("t", 1e6)),
        ("ppb", Unit("kg", 1e6)),
        ("", Unit("million t \N{MULTIPLICATION SIGN} grade", 1e6)),
    ],
)
def test_metal_is_a_mass_only_where_the_grade_is_a_known_share(grade_unit, expected):
    found = metal_unit(np.array([np.nan, 5e6]), "t", grade_unit)
    assert (found.name, found.size) == (expected.name, pytest.approx(expected.size))
    assert tonnage_unit(np.array([2e3]), "units³") == Unit("thousands", 1e3)


def test_panels_are_drawn_on_their_own_blocks_in_true_shape(tmp_path, monkeypatch):
    grid = {"origin": [5, 5, 2], "spacing": [10, 20, 4], "shape": [7, 3, 5]}
    job = write_job(
        tmp_path, small_study.tables(grid=grid, v={"variogram": small_study.variogram(50, 30, 9)})
    )
    monkeypatch.setattr(risk_maps, "map_row", risk_maps.map_row.__wrapped__)
    chances = np.random.default_rng(0).random((3, 2, 3))
    with closing(StoredResult(hpcsim.run(hpcsim.load_job(job), tmp_path / "result.nc"))) as result:
        panels = Panels((3, 2, 2), chances, chances, 1 - chances)
        figure = risk_maps.panel_maps(result.grid, choose_cuts(result.file), panels)
    blocks = np.kron(chances, np.ones((2, 2, 3)))[:5, :3, :7]
    plan, _, section, _, _ = figure.panels
    np.testing.assert_array_equal(plan.cells.values, blocks[2])
    np.testing.assert_array_equal(section.cells.values, blocks[:, 1])
    assert section.box.width / section.box.height == pytest.approx(70 / 20)


@pytest.mark.parametrize("samples", [None, columns([[9, 9]], v=[0.0])], ids=["no samples", "one sample"])
def test_one_realization_with_next_to_no_data_still_gets_a_page(tmp_path, samples):
    tables = small_study.tables(simulation={"realizations": 1}, v={"transform": "none"})
    page = without_scripts(report(write_job(tmp_path, tables, samples)))
    assert "1 realization by" in page and ">nan<" not in page


def test_geology_alone_gets_its_maps_and_volumes(tmp_path):
    samples = small_study.samples()
    samples["rock"] = np.where(samples["rock"] == "east", ROCK, "west")
    tables = {
        "grid": small_study.tables()["grid"],
        "simulation": {"realizations": 3},
        "geology": {"column": "rock", "model": "signed-distance"},
    }
    page = without_scripts(report(write_job(tmp_path, tables, samples)))
    assert re.findall('alt="([^"]*)', page) == [
        "Rock types",
        "Proportions of the rock types",
        "Indicator variograms",
        "Contacts between the rock types",
        "Predictions of the rock type",
    ]
    assert "only a rough confidence interval" in page.split("</section>")[0]
    assert "Area (thousands)" in page and ROCK in html.unescape(page) and "<u>" not in page


def test_joint_grades_get_their_relations(tmp_path):
    tables = small_study.tables(multivariate={"variables": ["v", "w"], "total": 300, "factors": "pca"})
    del tables["variables"]
    page = (report(write_job(tmp_path, tables, small_study.samples())) / "index.html").read_text("utf-8")
    relations = page.split('alt="Relations between the grades"')[1].split('class="together"')[0]
    assert "Correlation, v, w." in relations and "Sum, v, w." in relations
