"""Runs of parameter files, against what sgsim's lines mean."""

import netCDF4
import numpy as np
import pytest
from scipy.stats import norm

from hpcsim import load_job, run
from hpcsim.errors import InputError
from hpcsim.fitting.model import fit_model
from hpcsim.job.gslib import to_toml
from hpcsim.journal import Journal
from tests.back_transforms import evaluate
from tests.parameter_file import SIMIRREG, line_of, write_data, write_geoeas, write_par


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_data(tmp_path)
    return tmp_path


def simulated(folder, **changes):
    """[realization, node], as the Geo-EAS output has them."""
    job = load_job(write_par(folder, **changes))
    run(job, overwrite=True)
    return np.loadtxt(folder / "sgsim.out", skiprows=3).reshape(job.simulation.realizations, -1)


def population(folder, **changes):
    return fit_model(load_job(write_par(folder, **changes)), Journal()).grades[0]


@pytest.mark.parametrize("kriging", range(5))
def test_data_take_their_nodes_and_values_are_cut_to_the_limits(folder, kriging):
    nodes, values = write_data(folder)
    assert values.min() < 0.8 < 4 < values.max()
    found = simulated(folder, kriging=f"{kriging} 0.6 1", limits="0.8 4")
    np.testing.assert_allclose(found[:, nodes], np.tile(values.clip(0.8, 4), (4, 1)), rtol=1e-6)
    assert (found.min(), found.max()) == (0.8, 4)


def test_the_toml_gives_the_same_bits(folder):
    found = simulated(folder, kriging="2", upper="4 1.5")
    (folder / "job.toml").write_text(to_toml(folder / "sgsim.par", folder))
    with netCDF4.Dataset(run(load_job(folder / "job.toml"))) as result:
        np.testing.assert_array_equal(result["value"][:].reshape(4, -1), found.astype(np.float32))


def test_trimming_keeps_the_lower_limit_and_drops_the_upper(folder):
    grades, weights = [-9, -9, 1, 2, 3, 4, 5, 6], [-9, -9, 1, 1, 1, 1, 1, 1]
    write_geoeas(folder / "data.dat", x=np.arange(8) + 0.5, y=[101] * 8, grade=grades, weight=weights)
    assert sorted(population(folder, trim="1 5").samples.values[:, 0]) == [1, 2, 3, 4]
    with pytest.raises(InputError, match="missing"):
        population(folder, trim="-10 5")


@pytest.mark.parametrize("upper", ["1 0", "2 0.5", "2 3", "4 1.5"])
@pytest.mark.parametrize("lower", ["1 0", "2 2.5"])
def test_tails_have_gslibs_distribution_functions(folder, lower, upper):
    """The reference, 1 to 10, leaves 5% to each tail."""
    table = population(folder, has_reference="1", lower=lower, upper=upper).transform.tables[0]
    low, high = np.linspace(0.1, 0.99, 30), np.linspace(10.1, 39, 30)
    w_low, w_high = (float(tail[2:]) or 1 for tail in (lower, upper))
    below = 0.05 * low**w_low
    above = 0.05 * ((10 / high) ** w_high if upper[0] == "4" else 1 - ((high - 10) / 30) ** w_high)
    np.testing.assert_allclose(evaluate(table.curve, norm.ppf(below)), low, rtol=0.02)
    np.testing.assert_allclose(evaluate(table.curve, norm.isf(above)), high, rtol=0.02)
    assert evaluate(table.curve, np.array([9.0]))[0] == pytest.approx(40)


def test_a_reference_scores_the_data(folder):
    write_geoeas(folder / "reference.dat", value=[1, 2, 3, 50, -7], weight=[1, 2, 1, 0, 1])
    write_geoeas(folder / "data.dat", x=[0.5, 1.5, 2.5, 3.5], y=[101] * 4, grade=[1, 2, 2.5, 9], w=[1] * 4)
    top = norm.ppf(7 / 8)
    np.testing.assert_allclose(
        population(folder, has_reference="1").scores[:, 0], [-top, 0, top / 2, top], atol=1e-5
    )


def test_an_unconditional_run_follows_its_reference(folder):
    found = simulated(folder, data="none", has_reference="1", realizations="200", limits="0.5 10.5")
    np.testing.assert_allclose(np.quantile(found, [0.15, 0.55, 0.85]), [2, 6, 9], atol=0.25)


def test_a_local_mean_is_scored_by_the_table_before_its_limits(folder):
    write_geoeas(folder / "secondary.dat", mean=np.repeat([0, 3, 9], 40))
    blocks = population(folder, has_reference="1", kriging="2", limits="0 5").mean.blocks.whole()
    np.testing.assert_allclose(np.unique(blocks), norm.ppf([0.05, 0.25, 0.85]), atol=1e-5)


def test_the_variance_reduction_scales_the_secondary(folder):
    blocks = population(folder, kriging="4 0.6 0.5").mean.blocks.whole().ravel()
    np.testing.assert_allclose(blocks, 0.5 * norm.ppf((np.arange(120) + 0.5) / 120), atol=1e-5)
    write_geoeas(folder / "secondary.dat", trend=np.arange(240))
    with pytest.raises(InputError, match="2 grids"):
        population(folder, kriging="4 0.6 1")


def test_simirreg_has_a_template_and_a_hypercube(folder):
    noise = {"data": "none", "transform": "0", "nugget": "1 1.0", "structure": "1 0 0 0 0"}
    found = simulated(folder, **SIMIRREG, **noise)
    inside = np.repeat([True, False, False, True], 30)
    assert (found[:, ~inside] == -99).all()
    assert (np.sort(norm.cdf(found[:, inside]) * 4, axis=0).astype(int).T == [0, 1, 2, 3]).all()


def test_a_vertical_section_needs_no_y(folder):
    nodes, values = write_data(folder)
    found = simulated(folder, columns="1 0 2 3 4 0", y="1 55 1", z="10 101 2")
    np.testing.assert_allclose(found[0, nodes], values, rtol=1e-6)


def test_a_vertical_range_of_0_parts_the_layers(folder):
    changes = {"data": "none", "transform": "0", "z": "2 0 1", "realizations": "200", "ranges": "8 8 0"}
    found = simulated(folder, **changes).reshape(200, 2, 10, 12)
    assert np.mean(found[:, 0] * found[:, 1]) == pytest.approx(0, abs=0.06)
    assert np.mean(found[..., 1:] * found[..., :-1]) == pytest.approx(
        0.9 * (1 - 1.5 / 8 + 0.5 / 8**3), abs=0.06
    )


def test_an_endless_oblique_range_is_zonal(folder):
    changes = {"data": "none", "transform": "0", "nugget": "1 0", "structure": "1 1 45 0 0", "y": "10 0 1"}
    found = simulated(folder, **changes, ranges="1.0e21 4 2").reshape(4, 10, 12)
    np.testing.assert_allclose(found[:, 1:, 1:], found[:, :-1, :-1], atol=0.05)
    assert found.std() > 0.5


@pytest.mark.parametrize("output", ["data.dat", "reference.dat", "sgsim.par"])
def test_no_input_is_overwritten(folder, output):
    path = write_par(folder, output=output, has_reference="1")
    before = (folder / output).read_bytes()
    with pytest.raises(InputError, match=rf"line {line_of(path, 'output')}\b.*own inputs"):
        run(load_job(path), overwrite=True)
    assert (folder / output).read_bytes() == before


def test_an_old_output_needs_overwrite(folder):
    job = load_job(write_par(folder))
    with pytest.raises(InputError, match="needs the name"):
        run(job, folder / "sgsim.out", overwrite=True)
    (folder / "sgsim.out").write_text("old")
    with pytest.raises(InputError, match="overwrite=True"):
        run(job)
    assert not (folder / "sgsim.nc").exists()


@pytest.mark.parametrize(
    ("changes", "setting", "words"),
    [
        ({"transform": "0"}, "clip=true", "without limits"),
        ({"limits": "0.8 4"}, "clip=false", "outside the limits"),
        ({"has_reference": "1"}, "weights=4", "reference gives"),
        ({}, "upper_tail.type=power", "needs an exponent"),
        ({}, "lower_tail={type='hyperbolic', exponent=2}", "only an upper"),
    ],
)
def test_idle_or_clashing_keys_are_refused(folder, changes, setting, words):
    with pytest.raises(InputError, match=words):
        fit_model(load_job(write_par(folder, **changes), [f"variables.value.{setting}"]), Journal())
