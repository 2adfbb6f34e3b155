"""A report's own pit shell, against plain arrays."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.workflow import report
from tests.small_study import variogram
from tests.studies import columns, toml_value, write_job

SHAPE, PAD, TONNES = (
    (5, 14, 16),
    12,
    2.5 * 1000,
)  # Blocks of 10 m (z, y, x), and those about them in the oracle.
COST, MINING = 12.0, 3.0
REPORT = {
    "density": 2.5,
    "derived": {"NSR": "20 * Cu"},
    "value": {"variable": "NSR", "cost": COST, "mining_cost": MINING},
    "shell": {"slope": 45, "price_factors": [0.7, 1.2]},
}


def run(folder, centre=(80, 70), **tables):
    """A rich core in poor rock, drilled on a mesh."""
    points = np.mgrid[12:160:27, 8:140:25, 5:50:10].reshape(3, -1).T.astype(float)
    core = np.exp(-(((points[:, :2] - centre) / 28) ** 2).sum(axis=1))
    grades = (0.08 + 1.6 * core) * np.random.default_rng(3).lognormal(0, 0.4, len(points))
    job = {
        "samples": {"hole": "hole"},
        "grid": {"origin": [5, 5, 5], "spacing": [10] * 3, "shape": SHAPE[::-1], "units": "m"},
        "simulation": {"realizations": 9},
        "variables": {"Cu": {"variogram": variogram(70, 70, 50), "limits": [0, 4]}},
        "report": REPORT,
    }
    for name, keys in tables.items():
        job[name] = job.get(name, {}) | keys
    return hpcsim.run(write_job(folder, job, columns(points, Cu=grades, hole=np.arange(len(points)) // 5)))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run(tmp_path_factory.mktemp("shell"))


@pytest.fixture(scope="module")
def folder(result):
    return hpcsim.make_report(result, result.with_name("report")).parent


def revenues(result):
    """[realization, z, y, x], with NaN where nothing is simulated."""
    return (20 * xr.load_dataset(result).Cu.values.astype(float)).astype(np.float32).astype(float)


def padded(values, blank, top=0):
    return np.pad(
        values, [(0, 0)] * (values.ndim - 3) + [(0, top), (PAD, PAD), (PAD, PAD)], constant_values=blank
    )


def block_values(revenue, factor=1.0, top=0):
    return padded(TONNES * (np.nan_to_num(factor * revenue - COST).clip(0) - MINING), -TONNES * MINING, top)


def pit_of(values, slope=45):
    return hpcsim.ultimate_pit(values, (10, 10, 10), slope)


def within_grid(values):
    return values[: SHAPE[0], PAD:-PAD, PAD:-PAD]


def settings(**keys):
    return [f"report.{name}={toml_value(value)}" for name, value in keys.items()]


def test_the_shell_is_the_pit_of_the_mean_values(result, folder):
    revenue, summary = revenues(result), xr.load_dataset(folder / "summary.nc")
    shell = within_grid(pit_of(block_values(revenue).mean(axis=0)))
    assert 50 < shell.sum() < 600
    assert np.array_equal(summary.shell, shell)
    assert not np.array_equal(shell, within_grid(pit_of(block_values(revenue.mean(axis=0)))))
    own = np.array([within_grid(pit_of(each)) for each in block_values(revenue)])
    np.testing.assert_allclose(summary.shell_probability, own.mean(axis=0), atol=1e-6)
    assert len(np.unique(summary.shell_probability)) > 5
    rows = pd.read_csv(folder / "statement.csv").query("zone == 'shell' and variable == 'Cu'")
    assert rows.tonnes_mean.item() == pytest.approx(TONNES * (revenue[:, shell] >= COST).sum(axis=1).mean())


def test_each_shells_figures_are_those_of_plain_sums(result, folder):
    revenue, table = revenues(result), pd.read_csv(folder / "shell.csv", index_col=0)
    values, is_ore = block_values(revenue), padded(revenue >= COST, False)
    pits = {str(each): [pit_of(block_values(revenue, each).mean(axis=0))] * 9 for each in (0.7, 1.0, 1.2)}
    pits["hindsight"] = [*map(pit_of, values)]
    assert [*map(str, map(float, table.index[:3])), table.index[3]] == [*pits]
    for row, own in zip(table.itertuples(), map(np.array, pits.values()), strict=True):
        value, ore, rock = ((own * each).sum(axis=(1, 2, 3)) for each in (values, TONNES * is_ore, TONNES))
        assert (row.value_mean, row.value_p10) == pytest.approx(
            (value.mean(), np.percentile(value, 10)), rel=1e-6
        )
        assert (row.ore_tonnes_mean, row.waste_tonnes_p90) == pytest.approx(
            (ore.mean(), np.percentile(rock - ore, 90))
        )
        assert row.strip_ratio_mean == pytest.approx(rock.sum() / ore.sum() - 1)
    assert table.value_mean.iloc[:3].argmax() == 1 and table.value_mean.argmax() == 3
    assert table.ore_tonnes_mean.iloc[:3].diff().min() > 0


def test_the_solid_reads_back_as_the_same_zone(result, folder):
    with hpcsim.open_result(result) as opened:
        made = opened.statement()
        read = opened.statement(shell=None, zones={"shell": str(folder / "shell.dxf")}, constraint="shell")
    pd.testing.assert_frame_equal(made, read)


def test_the_bits_depend_on_neither_ranks_nor_memory(result, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "USUAL_MEMORY", 1e6)
    hpcsim.make_report(result, tmp_path, ranks=3)
    for name in ("shell.csv", "shell.dxf", "statement.csv"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()
    assert xr.load_dataset(tmp_path / "summary.nc").equals(xr.load_dataset(folder / "summary.nc"))


def test_waste_reaches_the_topography_beyond_the_mask_and_the_grid(tmp_path):
    """The ground rises by a bench in every 40 m to the east, from within the grid to above it."""
    heights = [f"{x},{y},{40 + (x - 5) / 4}" for x in (-500, 500) for y in (-500, 500)]
    (tmp_path / "topography.csv").write_text("\n".join(["x,y,z", *heights]))
    (tmp_path / "floor.csv").write_text("x,y,z\n-500,-500,40\n500,-500,40\n-500,500,40\n500,500,40\n")
    mask = {"topography": {"file": "topography.csv"}, "max_distance": 14}
    result = run(tmp_path, mask=mask, report={"waste_density": 2.0})
    revenue = revenues(result)
    z, _, x = np.indices(padded(revenue[0], 0, top=8).shape)
    is_rock, is_known = 10 * z + 5 <= 40 + 2.5 * (x - PAD), padded(np.isfinite(revenue[0]), False, top=8)
    assert (is_rock & ~is_known)[:5, PAD:-PAD, PAD:-PAD].any()
    for keys, is_left in (({}, True), ({"depleted": str(tmp_path / "floor.csv")}, z < 4)):
        waste = np.where(is_rock & is_left & ~is_known, 2000.0, 0)
        values = np.where(is_known & is_left, block_values(revenue, top=8), -MINING * waste).mean(axis=0)
        pit = pit_of(values)
        folder = hpcsim.make_report(
            result, tmp_path / "report", overrides=settings(**keys), overwrite=True
        ).parent
        assert (pit & (waste > 0))[5:].any() == (not keys)
        assert np.array_equal(
            xr.load_dataset(folder / "summary.nc").shell, within_grid(pit & is_rock & is_left)
        )
        assert pd.read_csv(folder / "shell.csv").value_mean[1] == pytest.approx(values[pit].sum(), rel=1e-6)
    shutil.move(tmp_path / "topography.csv", tmp_path / "moved.csv")
    with hpcsim.open_result(result) as opened:
        with pytest.raises(hpcsim.InputError, match=r"report\.shell\.topography"):
            opened.statement()
        assert len(opened.statement(shell={"slope": 45, "topography": str(tmp_path / "moved.csv")}))


def test_slopes_keep_their_azimuths_on_a_turned_grid(tmp_path):
    result = run(tmp_path, grid={"azimuth": 90, "origin": [5, 145, 5]})  # Its y points east, and its x south.
    shell = hpcsim.open_result(result).summary(shell={"slope": {"0": 35, "90": 70, "200": 50}}).shell
    values = block_values(revenues(result)).mean(axis=0)
    assert np.array_equal(shell, within_grid(pit_of(values, {270: 35, 0: 70, 110: 50})))
    assert not np.array_equal(shell, within_grid(pit_of(values, {0: 35, 90: 70, 200: 50})))


def test_mining_units_pay_as_wholes_and_unclassified_ground_earns_nothing(result):
    classes = {"spacing": {"inferred": 29}}
    summary = hpcsim.open_result(result).summary(block=[20, 20, 10], classification=classes)
    revenue = revenues(result)
    units = revenue.reshape(9, 5, 7, 2, 8, 2).mean(axis=(3, 5)).repeat(2, axis=2).repeat(2, axis=3)
    earns = summary["class"].values < 3
    assert 0.2 < earns.mean() < 0.8
    values = TONNES * (np.where((units >= COST) & earns, revenue - COST, 0) - MINING)
    shell = within_grid(pit_of(padded(values.mean(axis=0), -TONNES * MINING)))
    assert shell.any() and np.array_equal(summary.shell, shell)


def test_a_pit_at_the_edge_of_the_grid_is_not_called_optimal(tmp_path, capsys):
    assert main(["report", str(run(tmp_path, centre=(150, 70))), "--output", str(tmp_path / "report")]) == 0
    assert "reaches the edge of the grid (+x" in capsys.readouterr().err
    assert "not known to be optimal" in (tmp_path / "report" / "index.html").read_text()
    assert "+x" in pd.read_csv(tmp_path / "report" / "shell.csv").at_edge[1]


def test_an_empty_pit_is_an_answer(result, tmp_path, capsys):
    assert (
        main(["report", str(result), "--output", str(tmp_path), "--set", "report.value.mining_cost=500"]) == 0
    )
    assert "the shell is empty" in capsys.readouterr().err
    assert not pd.read_csv(tmp_path / "statement.csv").query("zone == 'shell'").tonnes_mean.any()
    assert not xr.load_dataset(tmp_path / "summary.nc").shell_probability.any()
    assert (
        main(["report", str(result), "--output", str(tmp_path), "--overwrite", "--set", "report.shell=false"])
        == 0
    )
    assert not [*tmp_path.glob("shell.*")]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"value": None}, "Set report.value, as in"),
        ({"value": {"variable": "NSR", "cost": 1}}, "Set report.value.mining_cost"),
        ({"density": None}, "Set report.density"),
        ({"shell": {"slope": 0}}, "from 5 to 90"),
        ({"shell": {"slope": [[0, 45], [90, 120]]}}, "no wall can have a slope of 120"),
        ({"shell": {"slope": True}}, "neither an angle"),
        ({"shell": {}}, "Add 'slope'"),
        ({"zones": {"Shell": "pit.obj"}}, "its own use for the name"),
    ],
)
def test_a_shell_that_cannot_be_made_is_refused(result, keys, words):
    with pytest.raises(hpcsim.InputError, match=words):
        hpcsim.open_result(result).statement(**keys)
