"""`infill`, against the exact variance of a Gaussian volume, and against whole runs and reports."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.cli import main
from hpcsim.engine.progress import Progress
from hpcsim.fitting.model import fit_model
from hpcsim.journal import Journal
from hpcsim.parallel.team import Team
from hpcsim.resource.ore_map import OreMap
from hpcsim.results.in_memory import DatasetResult
from hpcsim.terms.choice import choose_terms
from hpcsim.tools.infill.assays import Bends, SampledHoles
from hpcsim.tools.infill.holes import NewHoles
from hpcsim.tools.infill.ore import OreCells, ore_of
from hpcsim.tools.infill.trials import TrialDrilling
from tests import oracle
from tests.parallel.jobs import JOBS, write_study
from tests.small_study import variogram
from tests.studies import write_job

PLAN = {"origin": [5, 5], "spacing": [10, 10], "shape": [20, 14]}
SOLID = {"origin": [10, 10, 5], "spacing": [20, 20, 10], "shape": [10, 8, 6], "units": "m"}


def gaussian(model):
    """Return a job whose values are Gaussian points, and samples in the west of its grid."""
    points = np.random.default_rng(3).uniform(0, [110, 140], (14, 2))
    job = {"grid": PLAN, "variables": {"v": {"variogram": model, "transform": "none"}}}
    job["simulation"] = {"method": "turning-bands"}
    return job, pd.DataFrame(points, columns=[*"xy"]).assign(v=oracle.draw(model, points))


def exact_deviations(model, samples, holes):
    """Return the simple-kriging deviation of the whole grid after each hole, over that before any."""
    known = np.vstack([samples[[*"xy"]], holes[[*"xy"]]])
    found = [
        oracle.conditional(model, known[:count], np.zeros(count), oracle.centres(PLAN))[1].sum()
        for count in range(len(samples), len(known) + 1)
    ]
    return np.sqrt(np.divide(found[1:], found[0]))


@pytest.mark.parametrize("model", [variogram(60, 60), variogram(300, 80, nugget=0.3)])
def test_planned_holes_leave_the_simple_kriging_variance_of_a_gaussian_volume(model):
    job, samples = gaussian(model)
    places = [(155, 35), (155, 105), (165, 105), (55, 65), (185, 75), (125, 15), (125, 125), (135, 75)]
    holes = pd.DataFrame(places, columns=[*"xy"]).assign(hole=[*"ABCDEFGH"])
    table, exact = (
        hpcsim.infill(job, holes=holes, samples=samples, trials=8000),
        exact_deviations(model, samples, holes),
    )
    assert [*table.hole] == [*"ABCDEFGH"]
    assert table.attrs["error"] < 0.01
    np.testing.assert_allclose(table.deviation, exact, atol=0.025)


def test_proposed_holes_gain_what_is_promised_and_more_than_a_mesh():
    job, samples = gaussian(model := variogram(70, 50))
    table = hpcsim.infill(job, propose=6, samples=samples, trials=4000)
    mesh = pd.DataFrame([(x, y) for x in (35, 105, 165) for y in (35, 105)], columns=[*"xy"])
    proposed, regular = (1 - exact_deviations(model, samples, each)[-1] for each in (table, mesh))
    assert 1 - table.deviation.iloc[-1] == pytest.approx(proposed, rel=0.1)
    assert proposed > 1.2 * regular


def test_holes_go_where_the_ore_is_in_doubt_and_not_into_undrilled_waste():
    random = np.random.default_rng(5)
    x, y = (each.ravel() + random.uniform(-3, 3, each.size) for each in np.mgrid[10:200:20, 10:140:20])
    grades = np.exp(0.3 * random.standard_normal(len(x))) * np.where(x < 80, 2.0, 0.1)
    samples = pd.DataFrame({"x": x, "y": y, "v": grades})[(x < 120) | (np.arange(len(x)) % 5 == 0)]
    job = {"grid": PLAN, "variables": {"v": {}}, "report": {"cutoffs": {"v": [1.5]}}}
    assert hpcsim.infill(job, propose=5, samples=samples, trials=1000).x.max() < 100


def drilled_in_each_block(folder, name, *settings, primary="v"):
    """Return a run's blocks, its map of ore, and what batches of 16 find with a sample in each ore block."""
    report = f'report.primary="{primary}"', f"report.cutoffs.{primary}=[1.5]"
    job = hpcsim.load_job(write_study(folder, JOBS[name]), ["simulation.realizations=40", *report, *settings])
    blocks, model = hpcsim.simulate(job), fit_model(job, Journal())
    with closing(DatasetResult(blocks)) as result:
        terms = choose_terms(result, job)
        ore = OreMap.of(result, terms, ore_of(terms))
    holes = NewHoles.in_plan(np.zeros(len(ore.blocks)), ore.centres)
    sampled = SampledHoles.of(len(holes), holes.samples(model.grid, 1), model)
    drilling = TrialDrilling(model, OreCells.of(ore, model.domains.active, terms), Bends(0, 1e9), 16)
    (bar := Progress(False)).start(40)
    return blocks, ore, drilling.drill(sampled, range(40), Team.alone(), bar)


@pytest.mark.parametrize(
    "name", ["correlated", "truncated", "geology steered in a seam", "size fractions", "two tiles"]
)
def test_batches_have_the_metal_of_a_run(tmp_path, name):
    primary = "g_fines" if name == "size fractions" else "v"
    blocks, ore, found = drilled_in_each_block(tmp_path, name, primary=primary)
    counted = hpcsim.open_result(blocks).inventory().metal.sel(cutoff=1.5, variable=primary)
    metal = counted.sum([each for each in counted.dims if each != "realization"]).values
    np.testing.assert_allclose(found.metal.sum(axis=0), metal, rtol=1e-12)
    assert ore.metal.sum() == pytest.approx(metal.mean())


@pytest.mark.parametrize("name", ["domains", "truncated"])
def test_samples_have_the_very_grades_of_point_blocks_and_none_in_barren_rock(tmp_path, name):
    points = 'simulation.support="nodes"', "grid.discretization=[1, 1]"
    blocks, ore, found = drilled_in_each_block(tmp_path, name, *points)
    own = blocks.v.values.reshape(40, -1)[:, ore.blocks].T
    assert np.isnan(own).any() == (name == "truncated")
    np.testing.assert_allclose(found.sums[:, 0], np.nan_to_num(own), rtol=1e-6)


def test_samples_in_whole_blocks_have_their_mean_and_vary_more(tmp_path):
    blocks, ore, found = drilled_in_each_block(tmp_path, "correlated")
    own = blocks.v.values.reshape(40, -1)[:, ore.blocks].T
    assert found.sums[:, 0].mean() == pytest.approx(own.mean(), rel=0.03)
    assert found.sums[:, 0].var() > 1.2 * own.var()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A job in 3-D, with holes that dip east, a sloping topography and classes."""
    folder, random = tmp_path_factory.mktemp("infill"), np.random.default_rng(1)
    collars = np.array([(x, y, 60.0) for x in (5, 55, 105) for y in (20, 80, 140)])
    points = (collars[:, None] + np.arange(2, 68, 4)[:, None] * [0.5, 0, -(0.75**0.5)]).reshape(-1, 3)
    model = variogram(80, 80, 30)
    samples = pd.DataFrame(points + random.normal(0, 0.01, points.shape), columns=[*"xyz"])
    samples = samples.assign(hole=[f"INF{1 + n // 17:03}" for n in range(len(points))])
    job = {
        "samples": {"hole": "hole"},
        "grid": SOLID,
        "variables": {"Cu": {"variogram": model, "units": "%"}},
    }
    job |= {"mask": {"topography": {"file": "ground.csv"}}, "simulation": {"realizations": 30}}
    classes = {"spacing": {"measured": 40, "indicated": 70, "inferred": 120}}
    job["report"] = {"density": 2.5, "cutoffs": {"Cu": [0.8]}, "classification": classes}
    (folder / "ground.csv").write_text("x,y,z\n-100,-100,70\n-100,300,70\n300,-100,62\n300,300,62\n")
    samples = samples.assign(Cu=np.exp(0.5 * oracle.draw(model, points)))
    write_job(folder, job, {name: samples[name].to_numpy() for name in samples})
    table = hpcsim.infill(folder / "job.toml", folder / "plan", propose=4, trials=200, ranks=1)
    return folder, samples, table


def test_proposals_follow_the_real_holes_from_the_topography_under_new_names(study):
    _, samples, table = study
    assert {*table.azimuth} == {90} and {*table.dip} == {-60}
    np.testing.assert_allclose(table.z, 70 - (table.x + 100) / 50, atol=0.01)
    assert not {*table.hole} & {*samples.hole}
    assert (np.diff(table.deviation, prepend=1) < 0).all()


def test_proposals_read_back_as_collars_and_surveys_and_a_report_finds_their_classes(study):
    folder, samples, table = study
    assays = table[["hole"]].assign(**{"from": 0.0, "to": table.length, "Cu": 1.0})
    new = hpcsim.composite(folder / "plan/collars.csv", assays, 4, survey=folder / "plan/surveys.csv")
    for row in table.itertuples():
        last = new[new.hole == row.hole].iloc[-1][[*"xyz"]].to_numpy(float)
        way = np.array([0.5, 0, -(0.75**0.5)])
        np.testing.assert_allclose(last, [row.x, row.y, row.z] + (row.length - 2) * way, atol=0.01)
    first = new[(new.hole == table.hole[0]) & new.z.between(0, 60) & new.x.between(0, 200)]
    today, after = (
        hpcsim.open_result(hpcsim.simulate(folder / "job.toml", each))
        for each in (samples, pd.concat([samples, first[samples.columns]]))
    )
    risen = np.sign(today.summary()["class"] - after.summary()["class"])
    tonnes = (today.blocks.Cu >= 0.8).mean("realization") * 4000 * 2.5
    assert table.upgraded[0] == pytest.approx(float((risen * tonnes).sum())) and table.upgraded[0] > 0


def test_the_bits_are_the_same_on_any_ranks_and_in_less_memory(study):
    folder, _, table = study
    other = hpcsim.infill(
        folder / "job.toml", folder / "other", propose=4, trials=200, ranks=3, memory="1.8GB"
    )
    assert other.equals(table)
    assert (folder / "other/index.html").read_text() == (folder / "plan/index.html").read_text()


def test_names_stay_text(study, tmp_path):
    folder, _, table = study
    table[:2].assign(hole=["=1+1", "<script>x</script>"]).to_csv(holes := tmp_path / "holes.csv", index=False)
    words = ["infill", folder / "job.toml", "--holes", holes, "--output", tmp_path, "--trials", 200]
    assert main([*map(str, words)]) == 0
    assert "<script>" not in (tmp_path / "index.html").read_text()
    for name in ("infill.csv", "collars.csv", "surveys.csv"):
        assert pd.read_csv(tmp_path / name).hole[0] == "'=1+1"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": [50, 5000]}, "row 1: hole B misses the grid: it lies at x 5000"),
        ({"length": [40, 2]}, "hole B misses the grid"),
        ({"length": [40, -3]}, "hole B has the length -3"),
        ({"dip": [-60, 60]}, "both signs"),
        ({"dip": [-60, -120]}, "-120 is not a dip"),
        ({"azimuth": [90, None]}, "hole B has no azimuth"),
        ({"hole": ["A", "a"]}, "given twice"),
        ({"z": None}, "there is no column 'z'"),
    ],
)
def test_a_bad_planned_hole_is_refused(study, changes, message):
    holes = {"hole": ["A", "B"], "x": 50, "y": 50, "z": 66, "azimuth": 90, "dip": -60, "length": 40} | changes
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.infill(study[0] / "job.toml", holes=pd.DataFrame(holes).dropna(axis=1, how="all"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "no holes to study"),
        ({"propose": 0}, "Give 1 to 500"),
        ({"propose": 30, "trials": 200}, "Give 300 to"),
        ({"propose": 3, "dip_down": "both"}, "Leave it out"),
        ({"propose": 3, "azimuth": 0, "dip": 5}, "too flat"),
        ({"propose": 400}, "has room for only"),
    ],
)
def test_a_bad_request_is_refused(study, keywords, message):
    with pytest.raises(hpcsim.InputError, match=message):
        hpcsim.infill(study[0] / "job.toml", **keywords)


def test_mined_out_rock_is_neither_sampled_nor_drilled(study):
    (study[0] / "pit.csv").write_text("x,y,z\n-100,-100,40\n-100,300,40\n300,-100,40\n300,300,40\n")
    job = hpcsim.load_job(study[0] / "job.toml", ['report.depleted.file="pit.csv"'])
    np.testing.assert_allclose(hpcsim.infill(job, propose=2, trials=200).z, 40, atol=1)
    holes = pd.DataFrame({"hole": ["A"], "x": 170, "y": 50, "z": 64, "azimuth": 0, "dip": -90, "length": 24})
    table = hpcsim.infill(job, holes=holes, trials=200)
    assert (table.deviation[0], table.upgraded[0]) == (1, 0)


def test_a_hole_that_repeats_another_upgrades_nothing(study):
    holes = study[2].iloc[[0, 0]].assign(hole=["A", "B"])
    table = hpcsim.infill(study[0] / "job.toml", holes=holes, trials=200)
    assert [*table.upgraded] == [study[2].upgraded[0], 0]
