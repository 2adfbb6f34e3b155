"""A report's own stopes, against veins whose diluted grades are known, and against plain arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.workflow import report
from tests.mining.test_shell import settings
from tests.small_study import variogram
from tests.studies import columns, write_job

STOPES = {"length": 20, "height": 20, "min_width": 4, "max_width": 12}
GRID = {"origin": [2.5] * 3, "spacing": [5] * 3, "shape": [16, 12, 8], "units": "m"}
REPORT = {"density": 3.0, "waste_density": 3.0, "cutoffs": {"Au": [1.0]}}
_BOX = [[1, 2, 4, 3], [5, 7, 8, 6], [1, 5, 6, 2], [3, 4, 8, 7], [1, 3, 7, 5], [2, 6, 8, 4]]


def run(folder, points, grades, **tables):
    job = {
        "grid": GRID,
        "simulation": {"realizations": 6},
        "variables": {"Au": {"variogram": variogram(30, 30, 30)}},
        "report": REPORT,
    }
    for name, keys in tables.items():
        job[name] = job.get(name, {}) | keys
    return hpcsim.run(write_job(folder, job, columns(points, **grades)), ranks=1)


def vein(folder, dip=90.0, azimuth=0.0, thickness=2.0, **tables):
    """A vein of about 10 g/t through the middle of the grid, which strikes along its y."""
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))

    def placed(across, y, z):
        x = 41 + across / np.sin(np.radians(dip)) - (z - 20) / np.tan(np.radians(dip)) - 2.5
        return np.column_stack([cosine * x + sine * (y - 2.5) + 2.5, cosine * (y - 2.5) - sine * x + 2.5, z])

    corners = placed(
        *(np.indices((2, 2, 2)).reshape(3, -1).T * [thickness, 80, 60] - [thickness / 2, 10, 10]).T
    )
    lines = [f"v {x} {y} {z}" for x, y, z in corners] + ["f " + " ".join(map(str, each)) for each in _BOX]
    folder.mkdir(exist_ok=True)
    (folder / "vein.obj").write_text("\n".join(lines))
    y, z = np.mgrid[3:60:6, 3:40:5].reshape(2, -1).astype(float)
    grades = {"Au": np.random.default_rng(0).uniform(9.9, 10.1, len(y))}
    grid = {"azimuth": azimuth, "discretization": [5, 1, 1 if dip == 90 else 16]} | tables.pop("grid", {})
    domains = {"wireframes": [{"name": "vein", "file": "vein.obj"}]}
    grid = {name: value for name, value in grid.items() if value is not None}
    return run(folder, placed(0, y, z), grades, grid=grid, domains=domains, **tables)


def line(table, zone="stopes", domain="all", cutoff=1.0):
    table = table[(table.zone == zone) & (table.domain == domain) & (table["class"] == "all")]
    return table[(table.variable == "Au") & (table.cutoff == cutoff)].squeeze()


def stated(result, **keys):
    with hpcsim.open_result(result) as opened:
        return opened.statement(**keys)


@pytest.fixture(scope="module")
def upright(tmp_path_factory):
    return vein(tmp_path_factory.mktemp("upright"))


@pytest.fixture(scope="module")
def massive(tmp_path_factory):
    """Grades that vary in a thick, upright body, with no domains."""
    points = np.mgrid[3:80:6, 5:60:12, 4:40:8].reshape(3, -1).T.astype(float)
    grades = (0.2 + 3 * (abs(points[:, 0] - 40) < 16)) * np.random.default_rng(2).lognormal(
        0, 0.6, len(points)
    )
    variables = {"Au": {"variogram": variogram(12, 12, 12)}}
    return run(tmp_path_factory.mktemp("massive"), points, {"Au": grades}, variables=variables)


@pytest.mark.parametrize(("keys", "width"), [({}, 4), ({"overbreak": 0.35}, 4.7), ({"min_width": 1.5}, 2)])
def test_a_vein_mined_wider_than_it_is_has_its_grade_times_the_ratio_of_the_widths(upright, keys, width):
    table = stated(upright, stopes=STOPES | keys)
    assert line(table).tonnes_mean == pytest.approx(3 * width * 60 * 40)
    assert line(table).grade_mean == pytest.approx(10 * 2 / width, rel=2e-3)
    assert line(table, domain="dilution").tonnes_mean == pytest.approx(3 * (width - 2) * 60 * 40, abs=1e-6)
    assert not line(table, zone="outside").tonnes_mean


@pytest.mark.parametrize(("dip", "azimuth"), [(55, 30), (35, 0)])
def test_widths_are_true_in_a_dipping_vein_on_a_turned_grid(tmp_path, dip, azimuth):
    result = vein(tmp_path, dip, azimuth, report={"stopes": STOPES | {"overbreak": 0.5}})
    folder = hpcsim.make_report(result, tmp_path / "report", ranks=1).parent
    table, each = (pd.read_csv(folder / name) for name in ("statement.csv", "stopes.csv"))
    assert line(table).grade_mean == pytest.approx(10 * 2 / 5, rel=0.02)
    assert line(table).tonnes_mean == pytest.approx(3 * 5 * 60 * 40 / np.sin(np.radians(dip)), rel=0.02)
    np.testing.assert_allclose(each[["dip", "dip_direction", "width"]], [[dip, 90 + azimuth, 5]] * 6, atol=1)
    assert each.tonnes_mean.sum() == pytest.approx(line(table).tonnes_mean) == 3 * each.volume.sum()
    in_situ = line(pd.read_csv(folder / "statement_in_situ.csv"))
    assert in_situ.grade_mean == pytest.approx(10, rel=2e-3)
    read = stated(result, stopes=None, zones={"stopes": str(folder / "stopes.dxf")})
    assert line(read).tonnes_mean == pytest.approx(in_situ.tonnes_mean, rel=0.005)


def test_waste_has_its_own_density_and_dilutes_once_beside_mining_units(upright):
    table = stated(
        upright, stopes=STOPES, waste_density=2.0, block=[10, 10, 10], cutoffs={"Au": [1, 5.9, 6.1]}
    )
    tonnes = [line(table, cutoff=each).tonnes_mean for each in (1, 5.9, 6.1)]
    assert tonnes == pytest.approx([(3 * 2 + 2 * 2) * 2400] * 2 + [0])
    assert not line(table, zone="outside").tonnes_mean  # What is left of the vein's units is barren.
    assert line(table, zone="all").metal_mean == pytest.approx(10 * 3 * 2 * 2400, rel=2e-3)


def test_the_map_has_the_wall_rock_of_blocks_that_are_not_simulated(upright):
    with hpcsim.open_result(upright) as opened:
        shares = opened.summary(stopes=STOPES | {"min_width": 11}).stope
    assert 125 * float(shares.sum()) == pytest.approx(11 * 60 * 40)


def test_stopes_take_unknown_ground_as_waste_and_no_air(tmp_path):
    (tmp_path / "ground.csv").write_text("x,y,z\n-99,-99,35\n199,-99,35\n-99,199,35\n199,199,35\n")
    result = vein(tmp_path, mask={"topography": {"file": "ground.csv"}})
    table = stated(result, stopes=STOPES | {"length": 25})  # The last section reaches 15 m beyond the grid.
    assert line(table).tonnes_mean == pytest.approx(3 * 4 * 75 * 35)
    assert line(table, domain="vein").tonnes_mean == pytest.approx(3 * 2 * 60 * 35)
    table = stated(result, stopes=STOPES | {"height": 10, "sill_pillar": 5, "rib_pillar": 20})
    assert line(table).tonnes_mean == pytest.approx(3 * 4 * 40 * 25)


def test_stopes_are_the_best_on_the_mean_and_count_every_realization(massive):
    keys = {
        "stopes": {
            **STOPES,
            "min_width": 10,
            "max_width": 15,
            "pillar": 5,
            "isolated": True,
            "dip": 90,
            "dip_direction": 90,
        }
    }
    with hpcsim.open_result(massive) as opened:
        shares, grades = opened.summary(**keys).stope.values, opened.blocks.Au.values.astype(float)
        found = opened.inventory(**keys).sel(zone="stopes", cutoff=1.0, variable="Au").sum("domain")
    np.testing.assert_allclose(found.metal, 375 * (grades * shares).sum(axis=(1, 2, 3)), rtol=1e-6)
    rows = (grades.mean(axis=0) - 1).reshape(2, 4, 3, 4, 16).sum(axis=(1, 3)).reshape(6, 16)

    def best(row):
        choices = [sum(row[:size]) + best(row[size + 1 :]) for size in (2, 3) if size <= len(row)]
        return max([best(row[1:]), *choices]) if len(row) > 1 else 0

    assert ((grades.mean(axis=0) - 1) * shares).sum() == pytest.approx(sum(map(best, rows.tolist())))
    assert (grades[:, shares > 0] < 1).any()


def test_stopes_lie_outside_the_shell_and_both_are_the_resource(massive, tmp_path, capsys, monkeypatch):
    keys = {
        "value": {"variable": "Au", "cost": 1.0, "mining_cost": 1.2},
        "shell": {"slope": 45},
        "stopes": {**STOPES, "height": 10, "min_width": 5, "mining_cost": 1.5},
        "classification": {"spacing": {"indicated": 30}},
    }
    options = [word for each in settings(**keys) for word in ("--set", each)]
    assert main(["report", str(massive), "--output", str(tmp_path / "one"), "--ranks", "1", *options]) == 0
    printed, page = capsys.readouterr().out, (tmp_path / "one" / "index.html").read_text()
    for text in ("shell+stopes, Measured + Indicated", "Strip ratio", "For 75% of the price", "True width"):
        assert text in printed and text in page
    assert all(each in page for each in ('"Pit shell"', '"Chance of being mined"', '"Share in stopes"'))
    summary, table = (
        xr.load_dataset(tmp_path / "one" / "summary.nc"),
        pd.read_csv(tmp_path / "one" / "statement.csv"),
    )
    assert summary.shell.any() and summary.stope.any() and not (summary.shell * summary.stope).any()
    tonnes = [line(table, zone).tonnes_mean for zone in ("shell", "stopes", "shell+stopes", "outside", "all")]
    assert tonnes[2] == pytest.approx(sum(tonnes[:2])) and tonnes[4] == pytest.approx(sum(tonnes[2:4]))
    assert tonnes[0] == pytest.approx(line(stated(massive, **keys | {"stopes": None}), "shell").tonnes_mean)
    each = pd.read_csv(tmp_path / "one" / "stopes.csv")
    assert tonnes[1] == pytest.approx(3 * each.volume.sum()) and each.Au_grade_mean.min() > 2.5
    monkeypatch.setattr(report, "USUAL_MEMORY", 1e5)
    hpcsim.make_report(massive, tmp_path / "three", overrides=settings(**keys), ranks=3)
    for name in ("stopes.csv", "stopes.dxf", "statement.csv", "statement_in_situ.csv"):
        assert (tmp_path / "three" / name).read_bytes() == (tmp_path / "one" / name).read_bytes()


def test_simulated_barren_rock_dilutes_and_a_lone_pod_is_left(tmp_path):
    points = np.mgrid[2.5:80:5, 2.5:60:5, 2.5:40:5].reshape(3, -1).T
    x, y, z = points.T
    is_ore = (x == 22.5) | ((x == 62.5) & (y < 20) & (z < 20))
    values = {
        "Au": np.random.default_rng(0).uniform(9.9, 10.1, len(x)),
        "rock": np.where(is_ore, "ore", "waste"),
    }
    geology = {"column": "rock", "barren": ["waste"]}
    result = run(tmp_path, points, values, geology=geology, grid={"discretization": [1, 1, 1]})
    for isolated, area in ((False, 2400), (True, 2800)):
        table = stated(result, stopes=STOPES | {"min_width": 8, "isolated": isolated})
        assert line(table).tonnes_mean == pytest.approx(3 * 8 * area)
        assert line(table).grade_mean == pytest.approx(10 * 5 / 8, rel=2e-3)
        assert line(table, domain="dilution").tonnes_mean == pytest.approx(3 * 3 * area)


def test_a_flat_seam_is_laid_out_in_plan(tmp_path):
    points = np.mgrid[2.5:80:5, 2.5:60:5, 2.5:40:5].reshape(3, -1).T
    grades = np.where(points[:, 2] == 17.5, 10, 0.01) * np.random.default_rng(0).uniform(
        0.999, 1.001, len(points)
    )
    result = run(tmp_path, points, {"Au": grades}, simulation={"support": "nodes"})
    table = stated(result, stopes=STOPES | {"min_width": 8})
    assert line(table).tonnes_mean == pytest.approx(3 * 8 * 80 * 60)
    assert line(table).grade_mean == pytest.approx(10 * 5 / 8, rel=2e-3)


def test_panels_beyond_the_memory_are_refused(upright, tmp_path):
    overrides = settings(stopes=STOPES | {"length": 800, "height": 800})
    with pytest.raises(hpcsim.InputError, match="more memory"):
        hpcsim.make_report(upright, tmp_path, overrides=overrides, ranks=1, memory="1GB")


def test_no_stope_is_an_answer(upright, tmp_path, capsys):
    options = ["--set", *settings(stopes=STOPES), "--cutoffs", "20"]
    assert main(["report", str(upright), "--output", str(tmp_path), "--ranks", "1", *options]) == 0
    assert "No stope pays" in capsys.readouterr().err
    assert not len(pd.read_csv(tmp_path / "stopes.csv"))


def test_automatic_nodes_can_show_the_job_s_stopes(tmp_path):
    stopes = STOPES | {"min_width": 0.7, "dip": 90, "dip_direction": 90}
    result = vein(tmp_path, grid={"discretization": None}, report={"stopes": stopes})
    assert xr.load_dataset(result).grid_discretization[0] >= 8


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_width": 0.5}, r"set grid.discretization = \[10, "),
        ({"min_width": 4, "dip": 90, "dip_direction": 0}, r"set grid.discretization = \[5, 2, 1\]"),
        ({"max_width": 3}, "less than min_width"),
        ({"dip": 60}, "needs both"),
        ({"mining_cost": 40}, "Set report.value"),
        ({"height": 1e9}, "far more than the grid"),
    ],
)
def test_stopes_that_cannot_be_made_are_refused(upright, keys, words):
    with pytest.raises(hpcsim.InputError, match=words):
        stated(upright, stopes=STOPES | keys)
