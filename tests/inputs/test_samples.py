"""From a table of samples to the values of a result."""

import netCDF4
import numpy as np
import pytest

import hpcsim
from hpcsim.io.store import read_group
from tests.small_study import samples, tables, variogram
from tests.studies import as_points, columns, simulate, write_job

# No sample is in reach of any node, so each node is a draw from the histogram.
HISTOGRAM = {
    "simulation": {"realizations": 200, "support": "nodes", "histogram": "fixed"},
    "search": {"radii": [1e-3, 1e-3]},
}


def take(table, rows):
    return {name: column[rows] for name, column in table.items()}


def test_a_node_on_a_sample_has_its_value(tmp_path):
    table = samples()
    table["x"][0], table["y"][0] = 35, 65
    values = simulate(tmp_path, as_points(tables()), table).v.sel(x=35, y=65)
    np.testing.assert_allclose(values, table["v"][0], rtol=1e-6)


def test_geo_eas_with_missing_values_equals_csv_without_them(tmp_path):
    table = samples()
    rows = [f"{x} {y} {v}" for x, y, v in zip(table["x"], table["y"], table["v"], strict=True)]
    lines = ["Title", "3", "East", "North", "v grade in ppm", *rows, "50 50 -999", "60 60 1e31", "70 70 -7"]
    (tmp_path / "samples.dat").write_text("\n".join(lines) + "\n")
    section = {"file": "samples.dat", "x": "East", "y": 2, "missing": [-7]}
    assert simulate(tmp_path, tables(samples=section)).v.equals(simulate(tmp_path, tables(), table).v)


def test_the_dialect_reaches_the_reader(tmp_path):
    table = samples()
    rows = ["x!y!медь", *(f"{x}!{y}!{v}" for x, y, v in zip(table["x"], table["y"], table["v"], strict=True))]
    (tmp_path / "odd.csv").write_text("\n".join(rows).replace(".", ",") + "\n", "cp1251")
    section = {"file": "odd.csv", "separator": "!", "decimal": ",", "encoding": "cp1251"}
    result = simulate(tmp_path, tables(samples=section, v={"column": "медь"}))
    assert result.v.equals(simulate(tmp_path, tables(), table).v)


def test_the_order_of_rows_does_not_matter(tmp_path):
    table = samples()
    table["v"], table["hole"] = table["v"].round(1), np.arange(80) % 7
    table["x"][:9], table["y"][:9] = np.repeat([20, 40, 80], 3), 33
    job = tables(samples={"hole": "hole"}, search={"per_hole": 2}, v={"weights": "w"})
    shuffled = take(table, np.random.default_rng(1).permutation(80))
    assert simulate(tmp_path, job, table).v.equals(simulate(tmp_path, job, shuffled).v)


def test_samples_at_one_place_count_once_with_their_mean(tmp_path):
    single, double = samples(), take(samples(), [*range(80), 0])
    single["v"][0], double["v"][[0, -1]] = 1.5, (1.25, 1.75)
    result = simulate(tmp_path, tables(), double)
    assert result.v.equals(simulate(tmp_path, tables(), single).v)
    assert "1 sample shares another's place" in result.log


def test_rows_without_a_coordinate_are_left_out_with_a_warning(tmp_path):
    table = samples()
    table["x"][4] = np.nan
    result = simulate(tmp_path, tables(), table)
    assert result.v.equals(simulate(tmp_path, tables(), take(table, np.arange(80) != 4)).v)
    assert "1 row lacks a coordinate and is left out (line 6)" in result.log


def test_weights_shape_the_histogram(tmp_path):
    table = samples()
    table["w"] = np.where(table["v"] > 10, 1.0, 9.0)
    result = simulate(tmp_path, tables(**HISTOGRAM, v={"weights": "w"}), table)
    assert result.v.mean() == pytest.approx(np.average(table["v"], weights=table["w"]), rel=0.04)


def test_nearest_declustering_weights_by_area(tmp_path):
    table = columns([(10, 40), (20, 40), (30, 40), (90, 40)], v=[4.0, 3.0, 2.0, 1.0])
    path = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables(v={"declustering": "nearest"}), table)))
    with netCDF4.Dataset(path) as file:
        weights = read_group(file["model"])["population_0"]["samples"]["weights"]
    np.testing.assert_allclose(weights, np.array([15, 10, 35, 60]) / 120, atol=0.002)


@pytest.mark.parametrize(
    ("keys", "ends"),
    [
        ({}, (samples()["v"].min(), samples()["v"].max())),
        ({"cap": 11.5}, (samples()["v"].min(), 11.5)),
        ({"limits": [0, 20]}, (0, 20)),
        ({"limits": [0, 11.8], "cap": 11.5}, (0, 11.8)),
    ],
)
def test_tails_end_at_the_limits_or_else_at_the_capped_samples(tmp_path, keys, ends):
    values = simulate(tmp_path, tables(**HISTOGRAM, v=keys), samples()).v.values
    assert np.float32(ends[0]) <= values.min() < ends[0] + 0.1
    assert ends[1] * 0.98 < values.max() <= np.float32(ends[1])


def test_a_cap_equals_cutting_the_file(tmp_path):
    cut = {**samples(), "v": np.minimum(samples()["v"], 11.5)}
    assert simulate(tmp_path, tables(v={"cap": 11.5}), samples()).v.equals(
        simulate(tmp_path, tables(), cut).v
    )


def test_sills_near_1_are_rescaled(tmp_path):
    model = {"nugget": 0.104, "structures": [{"type": "spherical", "sill": 0.936, "ranges": [50, 30]}]}
    result = simulate(tmp_path, tables(v={"variogram": model}), samples())
    np.testing.assert_allclose(result.v, simulate(tmp_path, tables(), samples()).v, atol=1e-3)


def test_variables_that_are_kept_apart_do_not_depend_on_each_other(tmp_path):
    table = samples()
    table["w"][::2] = np.nan
    others = {"w": {"variogram": variogram(20, 20)}, "twin": {"column": "v", "variogram": variogram(50, 30)}}
    result = simulate(tmp_path, tables(variables=others, simulation={"joint": False}), table)
    assert result.v.equals(simulate(tmp_path, tables(), table).v)
    assert 100 < result.w.min() < result.w.max() < 200
    assert (result.twin != result.v).mean() > 0.9


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"v": {"cap": 0.5}}, "all samples are 0.5"),
        ({"v": {"transform": "none"}}, "their mean square is"),
        ({"grid": {"origin": [130, 5]}}, "all samples lie outside the grid"),
        ({"search": {"min_samples": 81}}, "96 of 96 blocks"),
    ],
)
def test_doubtful_input_is_warned_of(tmp_path, caplog, keys, words):
    simulate(tmp_path, tables(**keys), samples())
    [warning] = [each for each in caplog.messages if "rests on the weight of" not in each]
    assert words in warning


def test_the_log_counts_rows_with_no_grade_and_rows_outside_the_grid(tmp_path):
    table = samples()
    table["v"][:2], table["x"][5] = np.nan, 900
    log = simulate(tmp_path, tables(), table).log
    assert "2 rows with no v are left out" in log
    assert "outside the grid, but used where near it: 1 row" in log
