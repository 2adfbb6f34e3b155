"""Ore that is chosen on samples, against exact answers and a plain count in numpy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import ndtri

import hpcsim
from hpcsim.analysis.calibration import Calibration
from hpcsim.cli import main
from hpcsim.geometry.grid import Grid
from hpcsim.model.grade_control import SampleMesh
from tests import small_study
from tests.mining import test_shell
from tests.studies import write_job

DEVIATION, RANGE, NUGGET = 0.8, 60, 0.2


def lognormal_job(folder, grid, variogram, realizations, report, **simulation):
    """An unconditional job whose points have a mean of 1, and a cutoff of 1."""
    quantiles = np.exp(DEVIATION * ndtri((np.arange(4000) + 0.5) / 4000) - DEVIATION**2 / 2)
    folder.mkdir(exist_ok=True)
    pd.DataFrame({"v": quantiles}).to_csv(folder / "reference.csv", index=False)
    variable = {"variogram": variogram, "reference": {"file": "reference.csv", "column": "v"}}
    tables = {
        "grid": grid,
        "simulation": {"realizations": realizations, **simulation},
        "variables": {"v": variable},
        "report": {"cutoffs": {"v": [1.0]}, **report},
    }
    return write_job(folder, tables)


def losses(job, **options):
    folder = hpcsim.make_report(hpcsim.run(job, **options), job.with_name("report"), **options).parent
    return pd.read_csv(folder / "grade_control.csv").set_index("selection")


def square(side, count, **keys):
    return {"origin": [side / 2] * 2, "spacing": [side] * 2, "shape": [count] * 2, **keys}


def test_the_known_answer_of_a_lognormal_unit(tmp_path):
    """One sample in each unit, whose logarithm has the correlation 0.8 with the truth's."""
    control = {"grade_control": {"spacing": [1, 1], "error": float(np.sqrt(np.expm1(0.36)))}}
    noise = small_study.variogram(0.5, 0.5, nugget=0.5)
    found = losses(lognormal_job(tmp_path, square(1, 70), noise, 40, control, support="nodes"))
    figures = found.loc[["perfect", "job"], ["tonnes_mean", "profit_mean"]].to_numpy() / 70**2
    assert figures[:, 0] == pytest.approx([0.3446, 0.3745], abs=0.012)
    assert figures[:, 1] == pytest.approx([0.3108, 0.2510], abs=0.005)


def plain_count(fields, mesh, error):
    """Krige units of 4 x 4 points of 2.5 m from all the samples, under the exact covariance."""
    random, side = np.random.default_rng(1), fields.shape[1]
    points = 2.5 * np.indices((side, side)).reshape(2, -1).T

    def covariance(lags):
        h = np.minimum(np.linalg.norm(lags, axis=-1) / RANGE, 1)
        return np.expm1(DEVIATION**2 * ((1 - NUGGET) * (1 - 1.5 * h + 0.5 * h**3) + NUGGET * (h == 0)))

    def by_unit(values):
        return values.reshape(-1, side // 4, 4, side // 4, 4).mean(axis=(2, 4)).reshape(len(values), -1)

    found, step = [], round(mesh / 2.5)
    for offset, some in zip([(0, 1), (1, 3), (2, 0), (3, 2)], np.split(fields, 4), strict=True):
        rows = np.arange(side**2).reshape(side, side)[offset[0] :: step, offset[1] :: step].ravel()
        spread = np.sqrt(np.log1p(error**2))
        samples = some.reshape(len(some), -1)[:, rows]
        samples = samples * random.lognormal(-(spread**2) / 2, spread, samples.shape)
        among = covariance(points[rows, None] - points[rows]) + np.eye(len(rows)) * error**2 * np.exp(
            DEVIATION**2
        )
        weights = np.linalg.solve(among, by_unit(covariance(points[rows, None] - points)))
        truth, is_chosen = by_unit(some), 1 + (samples - 1) @ weights >= 1
        is_ore = truth >= 1
        sums = [(truth - 1) * is_chosen, (truth - 1) * is_ore, is_ore & ~is_chosen, ~is_ore & is_chosen]
        found.append(np.mean(sums, axis=(1, 2)))
    profit, perfect, lost, milled = np.mean(found, axis=0)
    return profit / perfect, lost + milled


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    variogram = small_study.variogram(RANGE, RANGE, nugget=NUGGET)
    job = lognormal_job(
        tmp_path_factory.mktemp("points"), square(2.5, 96), variogram, 60, {}, support="nodes"
    )
    return hpcsim.simulate(job).v.values[:, 0].astype(float)


@pytest.mark.parametrize(
    ("grid", "simulation", "mesh", "error", "blur"),
    [
        (square(2.5, 96), {"support": "nodes"}, 15, 0.0, 0.0),
        (square(10, 24, discretization=[4, 4]), {"support": "nodes"}, 10, 0.3, 0.015),
        (square(10, 24), {}, 15, 0.15, 0.02),
    ],
)
def test_the_losses_are_those_of_a_plain_count(grid, simulation, mesh, error, blur, points, tmp_path):
    """The count knows where each sample lies. hpcsim knows only its block, and so loses a `blur` more.

    The last case has whole blocks, within which the samples are drawn.
    """
    report = {"block": [10, 10], "grade_control": {"spacing": [mesh] * 2, "error": error}}
    variogram = small_study.variogram(RANGE, RANGE, nugget=NUGGET)
    found = losses(lognormal_job(tmp_path, grid, variogram, 60, report, **simulation))
    share, misplaced = plain_count(points, mesh, error)
    own = found.loc["job"]
    assert own.profit_share == pytest.approx(share - blur, abs=0.012)
    wrong = (own.lost_ore_tonnes_mean + own.milled_waste_tonnes_mean) / 240**2
    assert wrong == pytest.approx(misplaced + blur, abs=0.012)
    by_mesh = found.iloc[1:].sort_values("spacing_x").profit_share
    assert len(by_mesh) == 3 and by_mesh.is_monotonic_decreasing
    stated = pd.read_csv(tmp_path / "report/statement.csv").iloc[-1]
    assert (stated.tonnes_mean, stated.metal_mean) == pytest.approx((own.tonnes_mean, own.metal_mean))
    balance = found.tonnes_mean + found.lost_ore_tonnes_mean - found.milled_waste_tonnes_mean
    assert balance.to_numpy() == pytest.approx(found.tonnes_mean["perfect"])


def test_a_sample_in_a_whole_block_is_a_point(tmp_path):
    variogram, control = small_study.variogram(25, 25, nugget=0.4), {"grade_control": {"spacing": [20, 20]}}
    blocks = hpcsim.simulate(lognormal_job(tmp_path, square(20, 40), variogram, 40, control))
    logs = np.log(blocks.v_sampled.values)
    assert (logs.mean(), logs.std()) == pytest.approx((-(DEVIATION**2) / 2, DEVIATION), abs=0.02)
    assert np.log(blocks.v.values).std() < 0.6 * DEVIATION
    rich = blocks.v.values > 1.3
    assert blocks.v_sampled.values[rich].mean() == pytest.approx(blocks.v.values[rich].mean(), rel=0.03)


@pytest.mark.parametrize("spacing", [(10, 10, 5), (7, 13, 10), (2.5, 2.5, 5)])
def test_a_mesh_has_its_density_and_lies_anywhere_in_the_blocks(spacing):
    grid = Grid.of([5, 5, 5], [10, 10, 10], [91, 91, 2], [4, 4, 2])
    held = SampleMesh("sampled", spacing, ()).holds(grid, np.arange(grid.blocks))
    assert held.sum() == pytest.approx(910 * 910 * 20 / np.prod(spacing), rel=0.001)
    in_plan = held.reshape(-1, 2, 16).sum(axis=(0, 1))
    assert in_plan.min() > 0.7 * in_plan.mean()


def rock_job(folder, drawn, **control):
    """Two correlated grades in ore that barren rock bounds, or in two domains."""
    samples = small_study.samples()
    samples["w"] = samples["v"] * np.random.default_rng(1).lognormal(0, 0.1, 80)
    tables = small_study.tables(
        simulation={"realizations": 11},
        variables={"w": {"variogram": small_study.variogram(50, 30)}},
        report={
            "derived": {"both": "v + sqrt(w)"},
            "primary": "both",
            "cutoffs": {"both": [2.7, 8, 14.9]},
            "density": {"west": 2.5, "east": 4},
            "block": [20, 20],
            "grade_control": control,
        },
    )
    if drawn:
        tables |= {"geology": {"column": "rock", "barren": ["west"]}}
        tables["simulation"]["support"], tables["grid"]["discretization"] = "nodes", [2, 2]
    else:
        tables |= {
            "samples": {"domain": "rock"},
            "domains": small_study.write_domains(folder, small_study.rocks()),
        }
        tables["simulation"]["support"] = "nodes"
    return write_job(folder, tables, samples)


def test_exact_samples_at_every_node_lose_nothing(tmp_path):
    found = losses(rock_job(tmp_path, False, spacing=[10, 10]))
    own = found.loc["job"]
    assert (own.tonnes_mean > 0).all() and own.tonnes_mean.is_monotonic_decreasing
    assert own.profit_share.to_numpy() == pytest.approx(1, abs=1e-4)
    assert (found.loc["other"].profit_share < 0.999).any()


def test_a_sample_in_barren_rock_has_no_grade(tmp_path):
    blocks = hpcsim.simulate(rock_job(tmp_path, True, spacing=[5, 5]))
    assert ((blocks.geology_graded > 0) & (blocks.geology_graded < 1)).any()
    np.testing.assert_allclose(blocks.v_sampled, blocks.v.fillna(0) * blocks.geology_graded, rtol=1e-5)


@pytest.mark.parametrize("drawn", [False, True])
def test_the_bits_depend_on_neither_ranks_nor_memory(drawn, tmp_path, monkeypatch):
    one, three = (rock_job(tmp_path / name, drawn, spacing=[15, 10], error=0.2) for name in "ab")
    expected = losses(one)
    monkeypatch.setattr("hpcsim.workflow.report.working_memory", lambda *_: 60_000)
    assert losses(three, ranks=3).equals(expected)
    assert xr.load_dataset(three.with_name("result.nc")).equals(xr.load_dataset(one.with_name("result.nc")))
    assert expected.loc["job"].lost_ore_tonnes_mean.any()


def test_the_nodes_are_fine_enough_for_the_mesh_whatever_fit_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("HPCSIM_FITS", str(tmp_path / "fits"))
    job = write_job(tmp_path, small_study.tables(), small_study.samples())
    assert main(["check", str(job)]) == 0
    assert main(["run", str(job), "--set", "report.grade_control={spacing=[4, 5]}"]) == 0
    assert xr.load_dataset(tmp_path / "result.nc").grid_discretization.tolist() == [3, 2, 1]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            ["grid.discretization=[2,2]", "report.grade_control={spacing=[5,4]}"],
            "grid.discretization = [2, 3]",
        ),
        (["simulation.support=nodes", "report.grade_control={spacing=[5,10]}"], "finer than the nodes"),
        (["report.grade_control={spacing=[0.01,0.01]}"], "Widen the mesh"),
        (["report.grade_control={spacing=[10,10,5]}"], "report.grade_control.spacing"),
        (["report.grade_control={spacing=[10,10],error=15}"], "report.grade_control.error"),
    ],
)
def test_a_mesh_that_cannot_be_sampled_is_refused(settings, words, tmp_path, capsys):
    job = write_job(tmp_path, small_study.tables(), small_study.samples())
    assert main(["run", str(job), *(f"--set={each}" for each in settings)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize("report", [{}, {"grade_control": {"spacing": [20, 20]}}])
def test_a_report_cannot_take_other_samples_than_the_run_did(report, tmp_path):
    job = write_job(tmp_path, small_study.tables(report=report), small_study.samples())
    result = hpcsim.open_result(hpcsim.simulate(job))
    with pytest.raises(hpcsim.InputError, match="during a run"):
        result.statement(grade_control={"spacing": [10, 10]})
    assert len(result.statement(grade_control=None, cutoffs=[5]))


def test_calibrated_estimates_have_no_conditional_bias():
    """The truth is the root of the estimate, on average. Half the estimates are all but equal."""
    random = np.random.default_rng(0)
    estimates = np.append(random.lognormal(0, 1, 40_000), 0.01 + random.normal(0, 1e-9, 40_000))
    found = Calibration.of(estimates, np.sqrt(estimates) * random.lognormal(-0.02, 0.2, 80_000))
    values = np.array([[0.01, 0.3, 0.5, 1, 2, 4, 8, -9]], np.float32)
    expected = np.sqrt(values.clip(0))
    found.apply(values, 0.0)
    assert values == pytest.approx(expected, rel=0.03)


def test_an_update_samples_again_only_the_blocks_that_it_draws_and_an_export_leaves_samples_out(tmp_path):
    variogram, report = small_study.variogram(12, 12), {"grade_control": {"spacing": [10, 10]}}
    keys = {"method": "turning-bands", "support": "nodes", "histogram": "fixed"}
    tables = small_study.tables(v={"variogram": variogram}, simulation=keys, report=report)
    old = hpcsim.run(write_job(tmp_path, tables, small_study.samples()))
    (tmp_path / "new.csv").write_text("x,y,v\n14,14,11.5\n")
    new = hpcsim.update(old, tmp_path / "new.csv", tmp_path / "new.nc")
    before, after = xr.load_dataset(old), xr.load_dataset(new)
    assert 0 < (before.v != after.v).mean() < 1
    np.testing.assert_array_equal(after.v_sampled, after.v)
    assert "sampled" not in hpcsim.export(new, "csv", tmp_path / "blocks.csv").read_text()


def test_grades_of_a_product_are_estimated_by_their_mass(tmp_path):
    samples = small_study.samples()
    tables = small_study.tables(
        simulation={"support": "nodes", "realizations": 8},
        multivariate={"variables": ["v"], "recovery": "w", "logratio": "none"},
        report={"cutoffs": {"v": [6]}, "block": [20, 20], "grade_control": {"spacing": [10, 10]}},
    )
    tables["variables"] = {"v": {}, "w": {}}
    found = losses(write_job(tmp_path, tables, samples | {"w": samples["w"] - 100}))
    assert found.tonnes_mean["job"] > 0 and found.profit_share["job"] == pytest.approx(1, abs=1e-4)


def test_a_shell_is_worth_less_under_grade_control(tmp_path):
    control = {"grade_control": {"spacing": [20, 20, 10], "error": 0.5}}
    result = test_shell.run(tmp_path, report=control)
    values = [
        pd.read_csv(
            hpcsim.make_report(result, tmp_path / name, overrides=keys).with_name("shell.csv")
        ).value_mean[1]
        for name, keys in (("a", []), ("b", ["report.grade_control=false"]))
    ]
    assert 0.7 * values[1] < values[0] < 0.995 * values[1]
