"""Wireframes as domains, from the job to the report's tonnes."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.methods import METHODS
from tests import solids
from tests.combinations.test_everything import assert_same_bits
from tests.small_study import variogram
from tests.solids import UTM, box, saved, sheet, slab, sphere
from tests.studies import columns, write_job
from tests.support import cli, public_data

MODEL = variogram(40, 40, 20)


def tonnes(result, folder, *overrides):
    """Of all blocks, in the first realization."""
    hpcsim.make_report(result, folder / "report", cutoffs=[-99], overrides=overrides, overwrite=True)
    return pd.read_csv(folder / "report" / "grade_tonnage.csv").tonnes[0]


def on_map(folder, corners, discretization):
    saved(folder / "body.obj", solids.obj(body=corners))
    grid = {
        "origin": UTM + np.array([-110, -30, -65]),
        "spacing": [10, 10, 10],
        "shape": [17, 17, 14],
        "azimuth": 30,
    }
    return {
        "grid": grid | {"discretization": discretization, "crs": "EPSG:32719"},
        "domains": {"wireframes": [{"name": "ore", "file": "body.obj"}]},
        "simulation": {"realizations": 3},
        "variables": {"v": {"variogram": MODEL}},
        "report": {"density": 2.5},
    }


def advised(warning):
    return [*map(int, re.search(r"discretization = \[(.*)\]", warning)[1].split(","))]


BODIES = {
    "sphere": (sphere(UTM, 50), 4 / 3 * np.pi * 50**3),
    "slab": (slab(UTM, [100, 90, 3], 70, 52), 100 * 90 * 3),
}


@pytest.mark.parametrize("name", BODIES)
def test_a_body_has_its_volume_and_the_same_bits_on_any_ranks(name, tmp_path):
    corners, volume = BODIES[name]
    tables = on_map(tmp_path, corners, [2, 2, 2])
    for warning in hpcsim.check(write_job(tmp_path, tables)).warnings:
        tables["grid"]["discretization"] = advised(warning)
    result = hpcsim.run(job := write_job(tmp_path, tables))
    assert tonnes(result, tmp_path) == pytest.approx(2.5 * volume, rel=0.005)
    done = cli("run", job, "--output", tmp_path / "three.nc", ranks=3)
    assert done.returncode == 0, done.stderr
    assert_same_bits(result, tmp_path / "three.nc")


def test_check_gives_the_error_of_coarse_nodes_and_a_discretization_that_does(tmp_path):
    """A flat seam 4 thick holds one layer of nodes that are 5 apart."""
    tables = on_map(tmp_path, slab(UTM + np.array([0, 0, 2]), [80, 80, 4], 30, 0), [2, 2, 2])
    (warning,) = hpcsim.check(write_job(tmp_path, tables)).warnings
    assert "ore is +25.00% off" in warning
    tables["grid"]["discretization"] = advised(warning)
    assert not hpcsim.check(job := write_job(tmp_path, tables)).warnings
    assert tonnes(hpcsim.run(job), tmp_path) == pytest.approx(2.5 * 80 * 80 * 4, rel=0.005)


def study(folder, **changes):
    """Ore of 1-2 up to x = 22.5 and halo of 11-12 up to 47.5, in blocks of 10 with 4 nodes along x."""
    parts = {"ore": box([-5, -5, -5], [22.5, 35, 25]), "halo": box([-5, -5, -5], [47.5, 35, 25])}
    saved(folder / "zones.obj", solids.obj(**parts))
    random = np.random.default_rng(0)
    points = random.uniform(0, [60, 30, 20], (150, 3)).round(2)
    grades = random.uniform(1, 2, 150) + 10 * (points[:, 0] >= 22.5) + 100 * (points[:, 0] >= 47.5)
    tables = {
        "grid": {
            "origin": [5, 5, 5],
            "spacing": [10, 10, 10],
            "shape": [6, 3, 2],
            "discretization": [4, 1, 2],
        },
        "domains": {"wireframes": [{"file": "zones.obj", "element": name} for name in parts]},
        "simulation": {"realizations": 12},
        "variables": {"v": {"variogram": MODEL}},
    }
    for title, keys in changes.items():
        tables[title] = tables.get(title, {}) | keys
    return tables, pd.DataFrame(columns(points, v=grades))


@pytest.mark.parametrize("method", METHODS)
def test_a_block_is_the_mean_of_its_nodes_in_their_own_domains(method, tmp_path):
    tables, samples = study(tmp_path, simulation={"method": method, "histogram": "uncertain"})
    blocks = hpcsim.simulate(write_job(tmp_path, tables, samples))
    np.testing.assert_array_equal(blocks.domain_share[0, 0], [1, 1, 1, 1, 0.75, np.nan])
    assert blocks.domain[0, 0].values.tolist() == [0, 0, 1, 1, 1, -1]
    tables["grid"] |= {
        "origin": [1.25, 5, 2.5],
        "spacing": [2.5, 10, 5],
        "shape": [24, 3, 4],
        "discretization": [1, 1, 1],
    }
    nodes = hpcsim.simulate(write_job(tmp_path, tables, samples))
    assert "domain_share" not in nodes
    least = np.array([1, 1, 8.5, 11, 11, np.nan])
    for grades in (blocks.v, nodes.v.coarsen(x=4, z=2).mean()):
        assert ((grades - least)[..., :5] >= 0).all() and ((grades - least)[..., :5] <= 1).all()
        assert grades[..., 5].isnull().all()


def test_the_rest_skipped_wireframes_and_logged_domains(tmp_path):
    tables, samples = study(tmp_path, domains={"rest": "host", "skip": ["ORE"]})
    blocks = hpcsim.simulate(write_job(tmp_path, tables, samples))
    np.testing.assert_array_equal(blocks.domain_share[0, 0], [np.nan, np.nan, 0.75, 1, 1, 1])
    assert (abs(blocks.v[..., 4] - 36.5) <= 0.5).all() and blocks.domain.flag_meanings == "halo host"
    tables, samples = study(tmp_path, samples={"domain": "log"})
    swapped = samples.assign(log=np.where(samples.x < 22.5, "halo", "ore"))[samples.x < 47.5]
    assert hpcsim.simulate(write_job(tmp_path, tables, swapped)).v[..., 0].min() > 11


def test_tonnes_follow_the_nodes_densities_and_the_topography(tmp_path):
    saved(tmp_path / "topo.stl", solids.text_stl(ground=sheet(lambda x, y: 15 + 0 * x, [-9, -9], [70, 40])))
    tables, samples = study(tmp_path, mask={"topography": {"file": "topo.stl"}}, grid={"units": "ft"})
    result = hpcsim.run(write_job(tmp_path, tables, samples))
    expected = (22.5 * 3 + 25 * 2) * 30 * 15 * 0.3048**3
    assert tonnes(result, tmp_path, "report.density={ore=3,halo=2}") == pytest.approx(expected, rel=1e-12)
    summary = xr.load_dataset(tmp_path / "report" / "summary.nc")
    np.testing.assert_allclose(summary.density[1, 0], [3, 3, 2.25, 2, 2, np.nan], rtol=1e-6)
    np.testing.assert_allclose(summary.volume[1, 0], [500, 500, 500, 500, 375, np.nan])
    assert float(summary.tonnes.sum()) == pytest.approx(expected, rel=1e-6)
    assert (
        tonnes(result, tmp_path) == 47.5 * 30 * 15
        and "ft³" in (tmp_path / "report" / "index.html").read_text()
    )


@pytest.mark.parametrize("method", ["turning-bands", "random-walk"])
def test_an_update_flags_new_samples_without_the_wireframes_file(method, tmp_path):
    tables, samples = study(tmp_path, simulation={"method": method}, search={"radii": [14, 14, 14]})
    first = hpcsim.run(write_job(tmp_path, tables, samples))
    (tmp_path / "zones.obj").unlink()
    pd.DataFrame(columns([[21.25, 5, 2.5], [55, 5, 5]], v=[1.99, 111])).to_csv(
        tmp_path / "new.csv", index=False
    )
    second = hpcsim.update(first, tmp_path / "new.csv", tmp_path / "second.nc")
    before, after = xr.load_dataset(first), xr.load_dataset(second)
    assert (after.v - before.v)[:, 0, 0, 2].mean() > 0 and (abs(after.v[..., 2] - 9) <= 0.5).all()
    xr.testing.assert_equal(after[["domain_share"]], before[["domain_share"]])
    xr.testing.assert_equal(after.v[..., 3:], before.v[..., 3:])
    hpcsim.make_report(first, tmp_path / "report", validation=tmp_path / "new.csv")
    done = cli("update", first, "--samples", tmp_path / "new.csv", "--output", tmp_path / "two.nc", ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_bits(second, tmp_path / "two.nc")


@pytest.mark.parametrize("feature", ["direct blocks", "[geology]", "[stratigraphy]"])
def test_where_blocks_go_whole_the_error_is_given(feature, tmp_path):
    for name, level in (("top", 20.5), ("bottom", -0.5)):
        saved(
            tmp_path / f"{name}.obj", solids.obj(a=sheet(lambda x, y, z=level: z + 0 * x, [-9, -9], [70, 40]))
        )
    changes = {
        "direct blocks": {"simulation": {"support": "direct-block"}},
        "[geology]": {
            "geology": {"column": "rock", "model": "signed-distance", "ranges": [1, 1, 1], "variogram": MODEL}
        },
        "[stratigraphy]": {"stratigraphy": {name: {"file": f"{name}.obj"} for name in ("top", "bottom")}},
    }
    tables, samples = study(tmp_path, **changes[feature])
    result = hpcsim.run(write_job(tmp_path, tables, samples.assign(rock=np.where(samples.y < 15, "a", "b"))))
    assert re.search(
        rf"is \+(5.26|20.00)% off\. It may move .*\. With {re.escape(feature)}, a block",
        xr.load_dataset(result).log,
    )
    assert tonnes(result, tmp_path) == 50 * 30 * 20


def test_a_mesh_keeps_its_own_triangles_as_a_surface(tmp_path):
    """The ridge runs along one diagonal of a square, and the other would make it a valley."""
    corners = np.array([[-1, -1, 19], [61, -1, 1], [61, 31, 19], [-1, 31, 1.0]])
    heights = []
    for faces in ([[0, 1, 2], [0, 2, 3]], [[0, 1, 3], [1, 2, 3]]):
        saved(tmp_path / "topo.ply", solids.ply(corners[faces]))
        tables, samples = study(tmp_path, mask={"topography": {"file": "topo.ply"}})
        del tables["domains"]
        heights.append(int(hpcsim.simulate(write_job(tmp_path, tables, samples)).v[0, :, 1, 2].count()))
    assert heights == [2, 0]


def test_what_was_mended_or_cut_off_is_a_warning(tmp_path):
    corners = sphere(UTM + np.array([0, 0, 50]), 50)
    corners[[100, 900]] = corners[[100, 900], ::-1]
    warnings = " ".join(hpcsim.check(write_job(tmp_path, on_map(tmp_path, corners[1:], [3, 3, 3]))).warnings)
    assert "closed 1 leak, turned 2 flipped faces" in warnings
    share = float(re.search(r"([\d.]+)% of ore lies outside the grid", warnings)[1])
    assert share == pytest.approx(100 * 30**2 * (150 - 30) / (4 * 50**3), abs=0.2)  # A cap 30 high.


@pytest.mark.parametrize(
    ("corners", "keys", "words"),
    [
        (
            sheet(lambda x, y: UTM[2] + 0 * x, UTM[:2] - 50, UTM[:2] + 50),
            {},
            "an open surface, not a solid.*x 548550 to",
        ),
        (sphere(UTM, 50)[np.argsort(sphere(UTM, 50)[:, 0, 2])[:4000]], {}, "an open surface, not a solid"),
        (box([0, 0, 0], [9, 9, 9]), {}, "outside the grid: it spans x 0 to 9.* and the grid x 5484"),
        (sphere(UTM[[1, 0, 2]], 50, 50), {}, "x and y seem to be swapped"),
        (box(UTM, UTM + 0.1), {}, "no node lies in a domain"),
        (sphere(UTM, 50, 50), {"skip": ["or"]}, "no domain 'or'. Did you mean 'ore'"),
        (sphere(UTM, 50, 50), {"file": "body.obj"}, "both a file and wireframes"),
        (sphere(UTM, 50, 50), {"column": "rock"}, "domains.column: this is for a table"),
        (sphere(UTM, 50, 50), {"flag_samples": True}, "the job has no samples"),
    ],
)
def test_bad_wireframes_get_exit_code_2(corners, keys, words, tmp_path, capsys):
    tables = on_map(tmp_path, corners, [2, 2, 2])
    tables["domains"] |= keys
    assert main(["check", str(write_job(tmp_path, tables))]) == 2
    assert re.search(words, capsys.readouterr().err)


def test_babbitt_goes_from_raw_tables_and_its_wireframe_to_a_classified_statement(tmp_path, monkeypatch):
    folder = public_data("babbitt")
    monkeypatch.chdir(tmp_path)
    tables = [f"--{name}={folder / f'{name}_BABBITT.csv'}" for name in ("collar", "survey", "assay")]
    assert main(["composite", *tables, "--length=20", "--unsampled=missing", "--output=samples.csv"]) == 0
    mine = ["--wireframes", str(folder / "Mpz.stl"), "--units=ft", "--density=2.9", "--grades", "CU", "NI"]
    assert main(["init", "samples.csv", *mine, "--output=job.toml"]) == 0
    with (tmp_path / "job.toml").open("a") as job:  # Its last table is [report].
        job.write(
            'units = { CU = "%", NI = "%" }\nderived = { CuEq = "CU + 2.5 * NI" }\nprimary = "CuEq"\n'
            'cutoffs = { CuEq = [0, 0.4] }\nmetal_units = { CU = "Mlb" }\n'
            "classification.spacing = { measured = 250, indicated = 450, inferred = 900 }\n"
        )
    assert main(["run", "job.toml", "--set=simulation.realizations=8", "--set=search.max_samples=16"]) == 0
    monkeypatch.setattr("hpcsim.report.pages.study_page.render_report", lambda *_: "")
    assert main(["report", "result.nc", "--output=report"]) == 0
    copper = (
        pd.read_csv("report/statement.csv")
        .query("variable == 'CU' and domain == 'all'")
        .set_index(["cutoff", "class"])
    )
    whole = copper.loc[0, "all"]
    assert whole.tonnes_mean == pytest.approx(6.2625e10 * 0.0283168 * 2.9, rel=0.01)
    assert whole.metal_mean == pytest.approx(whole.tonnes_mean * whole.grade_mean * 22.0462e-6, rel=1e-5)
    assert (copper.tonnes_mean > 0).all() and (copper.grade_mean[0.4] > copper.grade_mean[0]).all()


def test_init_takes_the_closed_elements_of_a_file_and_skips_the_unsampled(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    parts = {"dyke": box([900, 0, 0], [901, 1, 1]), "ore": sphere(np.array([30, 15, 10]), 12, 200)}
    solids.write_omf(tmp_path / "mine.omf", **parts, ground=sheet(lambda x, y: 30 + 0 * x, [0, 0], [60, 30]))
    study(tmp_path)[1].to_csv("samples.csv", index=False)
    assert (
        main(["init", "samples.csv", "--wireframes", "mine.omf", "--rest", "host", "--output=job.toml"]) == 0
    )
    assert "'ground' is an open surface" in capsys.readouterr().err
    domains = hpcsim.load_job("job.toml").domains
    assert ([each.element for each in domains.wireframes], domains.rest, domains.skip) == (
        ["dyke", "ore"],
        "host",
        ["dyke"],
    )
    assert not [each for each in hpcsim.check("job.toml").warnings if "too coarse" in each]
    assert main(["init", "samples.csv", "--rest", "host", "--output=other.toml"]) == 2
    assert main(["init", "samples.csv", "--crs", "EPSG:4326", "--output=other.toml"]) == 2
