"""`hpcsim explore`: its page, its TOML and its folder."""

import html
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from hpcsim import load_job
from hpcsim.cli import main
from hpcsim.exploration.assays import assays_of
from hpcsim.fitting.model import fit_inputs, fit_model, reader_of
from hpcsim.job.toml_text import variogram_table
from hpcsim.journal import Journal
from tests import small_study
from tests.parallel.jobs import JOBS, write_study
from tests.report.browser import FITS, PHONE, SHOWN
from tests.studies import columns, toml_value, write_job

NAME, ROCK = "Au $\\oz$ <b>é", 'o.x "<i>" $\\no$ 鉄'


def explore(job, folder, *options):
    return main(["explore", str(job), "--output", str(folder), *options])


def unconditional(folder, name="job.toml"):
    return write_job(folder, small_study.tables(), name=name)


@pytest.fixture(scope="module")
def explored(tmp_path_factory):
    """Awkward names. One domain's variogram is fitted, under another spelling, and the other's is given."""
    folder = tmp_path_factory.mktemp("explored")
    samples, rocks = small_study.samples(300), small_study.rocks()
    samples["v"] = np.sin(samples["x"] / 9) + np.cos(samples["y"] / 14) + samples["w"] / 100 + 2
    samples["rock"] = np.where(samples["rock"] == "east", ROCK, "west")
    rocks[rocks == "east"] = ROCK
    tables = {
        "grid": small_study.tables()["grid"],
        "samples": {"domain": "rock"},
        "domains": small_study.write_domains(folder, rocks),
        f"variables.{toml_value(NAME)}": {"column": "v", "declustering": "nearest", "units": "$\\t$"},
        f"variables.{toml_value(NAME)}.domains.{toml_value(ROCK.upper())}": {"cap": 5.5},
        f"variables.{toml_value(NAME)}.domains.west": {"variogram": small_study.variogram(50, 30)},
    }
    job = write_job(folder, tables, samples)
    assert explore(job, folder / "out") == 0
    return job, folder / "out", samples


def test_the_pasted_variograms_give_the_same_models(explored):
    job, out, _ = explored
    pasted = job.with_name("pasted.toml")
    pasted.write_bytes(job.read_bytes() + (out / "variograms.toml").read_bytes())
    before, after = (fit_model(load_job(path), Journal()).grades for path in (job, pasted))
    assert sorted(population.fitted for population in before) == [False, True]
    assert not any(population.fitted for population in after)
    assert [each.covariances for each in after] == [each.covariances for each in before]


def test_correlated_grades_with_gaps_show_their_own_assays(tmp_path):
    job = write_study(tmp_path, JOBS["correlated"])  # u lacks every seventh of the 80 samples.
    model = fit_inputs(load_job(job), read := reader_of(load_job(job), journal := Journal()), journal)
    (assays,) = assays_of(read(), model, model.grades[1])
    table = pd.read_csv(tmp_path / "samples.csv").dropna().set_index(["x", "y"])
    assert len(model.grades[1].samples) == 80
    assert assays.raw.tolist() == pytest.approx(table.u[[*map(tuple, assays.points[:, :2])]].tolist())
    assert len(assays.raw) == len(table) == 68


def test_the_page_has_the_numbers_and_keeps_names_as_text(explored):
    _, out, samples = explored
    page = (out / "index.html").read_text("utf-8")
    assert sorted(path.name for path in out.iterdir()) == ["index.html", "variograms.toml"]
    assert f"<h2>{NAME} in {ROCK}</h2>" in html.unescape(page)
    assert "<i>" not in page and "<b>é" not in page
    assert page.count("Fitted automatically") == page.count("Given in the job") == 1
    assert f'Raw</th><td class="number">{samples["v"][samples["rock"] == "west"].mean():.4g}<' in page
    assert "samples cut to 5.5" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_a_browser_shows_every_figure_within_the_window(explored, chromium):
    chromium.open(explored[1] / "index.html", PHONE)
    chromium.unfold()
    assert chromium.value(f"[{SHOWN}, document.images.length, {FITS}]") == [16, 16, True]


@pytest.mark.parametrize("name", ["a.b", 'q"\\', "two\nlines\x7f", "鉄 \U0001f600", "1", ""])
def test_any_name_makes_valid_toml(name):
    table = {"type": "table", "sill": 0.1 + 0.2, "base": name, "window": [[0, 1e30], [-1e-7, 2]], "on": True}
    model = {"nugget": np.float64(1 / 3), "structures": [table]}
    assert tomllib.loads(variogram_table([name, name], model)) == {name: {name: model}}


@pytest.mark.parametrize(
    ("points", "values"),
    [
        ([[9, 9, 9]], [0.0]),
        ([[9, 9, z] for z in range(40)], np.sin(range(40))),
        ([[x, 9, 9] for x in range(40)], np.ones(40)),
    ],
    ids=["one sample", "one hole", "a constant line"],
)
def test_degenerate_samples_still_get_a_page(tmp_path, points, values):
    grid = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [4, 4, 4]}
    variable = {"transform": "none", "variogram": small_study.variogram(50, 30, 10)}
    job = write_job(tmp_path, small_study.tables(grid=grid, v=variable), columns(points, v=values))
    assert explore(job, tmp_path / "out") == 0
    assert 'alt="Sample map"' in (tmp_path / "out/index.html").read_text("utf-8")


def test_only_overwrite_replaces_the_files_and_others_stay(tmp_path, capsys):
    job = unconditional(tmp_path)
    (tmp_path / "variograms.toml").write_text("edited")
    before = small_study.contents(tmp_path)
    assert explore(job, tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert explore(job, tmp_path, "--overwrite", "--set", "variables.v.variogram.nugget=-1") == 2
    assert small_study.contents(tmp_path) == before
    assert explore(job, tmp_path, "--overwrite", "--set", "variables.v.variogram.nugget=0.25") == 0
    assert "nugget = 0.25" in (tmp_path / "variograms.toml").read_text()
    assert job.read_bytes() == before[job]


@pytest.mark.parametrize(
    ("output", "cause"),
    [(".", "its own inputs"), ("variograms.toml", "not a folder"), ("taken", "this is a folder")],
)
def test_a_bad_output_is_refused_and_nothing_is_lost(tmp_path, capsys, output, cause):
    job = unconditional(tmp_path, "variograms.toml")
    (tmp_path / "taken/index.html").mkdir(parents=True)
    before = small_study.contents(tmp_path)
    assert explore(job, tmp_path / output, "--overwrite") == 2
    assert cause in capsys.readouterr().err
    assert small_study.contents(tmp_path) == before
