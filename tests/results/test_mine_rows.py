"""Each of a mine's rows gets the tonnes, the domain and the grades of the ground that lies in it."""

import numpy as np
import pandas as pd
import pytest

import hpcsim
from tests import solids
from tests.small_study import variogram
from tests.studies import write_job

NAN = np.nan
ROWS = pd.DataFrame({"x": [5, 5, 15, 15], "y": 5, "z": [2.5, 7.5] * 2, "dx": 10, "dy": 10, "dz": 5})
ROWS = ROWS.assign(ZONE=["ore", "host"] * 2, SG=[4.5, 2.5] * 2)
ZONES = {"file": "mine.csv", "column": "ZONE", "flag_samples": True}
DENSITIES = {"file": "mine.csv", "column": "SG"}


def run(folder, domains=None, mined_above=None, **report):
    """Simulate two blocks, whose lower halves have grades of about 10, and whose upper ones of about 1."""
    ROWS.to_csv(folder / "mine.csv", index=False)
    random, z = np.random.default_rng(0), np.tile([2, 8], 12)
    samples = {"x": random.uniform(0, 20, 24), "y": random.uniform(0, 10, 24), "z": z}
    samples["v"] = np.where(z < 5, 10, 1) * random.uniform(0.8, 1.2, 24)
    if mined_above:
        solids.saved(folder / "mined.obj", solids.obj(m=solids.box([-5, -5, mined_above], [25, 15, 20])))
        report["depleted"] = {"file": "mined.obj"}
    grid = {"origin": [5] * 3, "spacing": [10] * 3, "shape": [2, 1, 1], "discretization": [1, 1, 2]}
    tables = {
        "grid": grid | {"units": "m"},
        "simulation": {"realizations": 6},
        "variables": {"v": {"variogram": variogram(20, 20, 20)}},
        "report": report | {"cutoffs": {"v": [0, 5]}},
    }
    return hpcsim.run(write_job(folder, tables | ({"domains": domains} if domains else {}), samples))


def exported(path, rows=ROWS, **options):
    rows.to_csv(onto := path.with_name("rows.csv"), index=False)
    return pd.read_csv(
        hpcsim.export(path, "csv", path.with_name("out.csv"), onto=onto, overwrite=True, **options)
    )


def summary_of(result):
    return hpcsim.make_report(result, result.with_name("report")).with_name("summary.nc")


def test_mined_out_rows_have_no_tonnes(tmp_path):
    result = run(tmp_path, mined_above=5, density=2.5)
    for path in (result, summary_of(result)):
        found = exported(path, summary=True)
        assert found.tonnes.tolist() == [1250, 0, 1250, 0]
        assert found.volume.tolist() == [500, 0, 500, 0]
    assert pd.read_csv(tmp_path / "report" / "grade_tonnage.csv").tonnes[0] == 2500


@pytest.mark.parametrize(("mined_above", "host"), [(None, 1250), (5, 0)])
def test_a_row_has_its_own_domain_and_density(mined_above, host, tmp_path, caplog):
    found = exported(run(tmp_path, ZONES, mined_above, density=DENSITIES), summary=True)
    assert found.tonnes.tolist() == [2250, host] * 2
    np.testing.assert_allclose(found.density, [4.5, 2.5 if host else NAN] * 2)
    assert found.domain.tolist() == ["ore", "host"] * 2
    assert "several domains" not in caplog.text


def test_a_row_has_the_grades_of_its_own_part(tmp_path):
    result = run(tmp_path, ZONES, density=DENSITIES)
    drawn = exported(result).filter(regex=r"^v_\d").to_numpy()
    assert drawn.shape == (4, 6) and (drawn[::2] > 5).all() and (drawn[1::2] < 2).all()
    blocks = pd.read_csv(hpcsim.export(result, "csv", tmp_path / "blocks.csv")).filter(regex=r"^v_\d")
    np.testing.assert_allclose((drawn[::2] + drawn[1::2]) / 2, blocks, rtol=1e-6)
    some = exported(result, summary=True, realizations="1,2,5")
    np.testing.assert_allclose(some.v_mean, drawn[:, [1, 2, 5]].mean(axis=1), rtol=1e-6)
    assert some.v_probability_5.tolist() == [1, 0, 1, 0]
    parents = exported(result, ROWS[::2].assign(z=5, dz=10), summary=True)
    np.testing.assert_allclose(parents.v_variance, blocks.var(axis=1, ddof=0), rtol=1e-4)
    assert parents.tonnes.tolist() == [3500] * 2


@pytest.mark.parametrize(("mined_above", "host"), [(None, 1250), (5, 0)])
def test_a_summary_s_rows_have_the_grades_of_their_own_parts(mined_above, host, tmp_path, caplog):
    result = run(tmp_path, ZONES, mined_above, density=DENSITIES)
    drawn = exported(result).filter(regex=r"^v_\d").to_numpy()
    found = exported(summary := summary_of(result), all_columns=True)
    assert found.tonnes.tolist() == [2250, host] * 2 and found.domain.tolist() == ["ore", "host"] * 2
    np.testing.assert_allclose(found.density, [4.5, 2.5 if host else NAN] * 2)
    np.testing.assert_allclose(found.v_mean, drawn.mean(axis=1), rtol=1e-6)
    np.testing.assert_allclose(found.v_p90, np.percentile(drawn, 90, axis=1), rtol=1e-6)
    np.testing.assert_allclose(found.v_diluted, found.v_mean.where(found.tonnes > 0), rtol=1e-6)
    assert found.v_probability_5.tolist() == [1, 0, 1, 0] and "several domains" not in caplog.text
    parents = exported(summary, ROWS[::2].assign(z=5, dz=10))
    metal = (found.tonnes * found.v_mean).to_numpy().reshape(2, 2).sum(axis=1)
    np.testing.assert_allclose(parents.tonnes * parents.v_diluted, metal, rtol=1e-6)


def test_wall_rock_is_counted_once(tmp_path):
    result = run(tmp_path, ZONES | {"skip": ["host"]}, density=DENSITIES)
    found, summary = exported(result, summary=True), exported(summary_of(result))
    for each in (found, summary):
        np.testing.assert_allclose(each.v_diluted, found.v_mean.fillna(0), rtol=1e-6)
        np.testing.assert_allclose(each.tonnes, [2250, NAN] * 2)
        np.testing.assert_allclose(each.tonnes_diluted, [2250, 1250] * 2)
        assert each.tonnes_diluted @ each.v_diluted == pytest.approx((found.tonnes * found.v_mean).sum())


def test_rows_add_up_to_the_statement_where_mining_cuts_them(tmp_path):
    result = run(tmp_path, ZONES, 2.5, density=DENSITIES)
    quarters = pd.concat([ROWS.assign(z=ROWS.z + shift, dz=2.5) for shift in (-1.25, 1.25)])
    for path in (result, summary_of(result)):
        assert exported(path, quarters, summary=True).tonnes.tolist() == [1125, 0, 1125, 0, 0, 0, 0, 0]
    assert pd.read_csv(tmp_path / "report" / "grade_tonnage.csv").tonnes[0] == 2250
