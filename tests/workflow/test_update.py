import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.nodes import Part
from hpcsim.methods import METHODS, influence
from hpcsim.methods.method import Feature
from hpcsim.methods.walks import plan as walks
from tests import oracle, small_study
from tests.methods.cases import FLAT, structure
from tests.studies import as_points, columns, write_job

UPDATABLE = [name for name, method in METHODS.items() if method().supports(Feature.UPDATE)]
both_methods = pytest.mark.parametrize("method", UPDATABLE)
MODEL = {"nugget": 0.05, "structures": [structure("spherical", 0.95, [30, 20], 30)]}
GRID = {"origin": [0, 0], "spacing": [1, 1], "shape": [150, 60]}
_rng = np.random.default_rng(4)
POINTS = np.concatenate(
    [_rng.uniform(0, [150, 60], (250, 2)), [[10, 12], [14, 20], [25, 13], [18.5, 9.5], [30, 30]]]
)
VALUES = oracle.draw(MODEL, POINTS).round(5)
OLD, FIRST, SECOND = slice(250), slice(250, 253), slice(253, 255)


def run(folder, method, rows=OLD, **changes):
    tables = {
        "grid": GRID,
        "simulation": {"method": method, "realizations": 40},
        "variables": {"v": {"transform": "none", "variogram": MODEL}},
    }
    return hpcsim.run(
        hpcsim.load_job(write_job(folder, tables | changes, columns(POINTS[rows], v=VALUES[rows])))
    )


def update(result, table, **options):
    pd.DataFrame(table).to_csv(result.with_suffix(".csv"), index=False)
    return hpcsim.update(result, result.with_suffix(".csv"), result.with_stem(result.stem + "+"), **options)


def with_rows(result, rows):
    return update(result, columns(POINTS[rows], v=VALUES[rows]))


def every_block(before, after, k, share):
    return Part(share.mask, share.grid.box).blocks


def values(result):
    return xr.load_dataset(result).v.values[:, 0]


@both_methods
def test_new_samples_are_honoured_and_distant_blocks_keep_their_bits(method, tmp_path):
    old = run(tmp_path, method)
    kept = old.read_bytes()
    (tmp_path / "samples.csv").unlink()
    new = values(with_rows(with_rows(old, FIRST), SECOND))
    assert old.read_bytes() == kept
    for row in (250, 251, 252, 254):
        x, y = POINTS[row].astype(int)
        assert (new[:, y, x] == np.float32(VALUES[row])).all()
    assert (new[:, :, 90:] == values(old)[:, :, 90:]).all()


@pytest.mark.parametrize("search", [{}, {"max_samples": 12, "min_samples": 9}, {"per_octant": 2}], ids=str)
@pytest.mark.parametrize("samples", [{}, {"move_to_nodes": True}], ids=str)
def test_turning_bands_equal_a_full_rerun(search, samples, tmp_path):
    keys = {"search": search, "samples": samples, "output": {"kriged_map": True}}
    updated = xr.load_dataset(
        with_rows(with_rows(run(tmp_path / "a", "turning-bands", **keys), FIRST), SECOND)
    )
    assert updated.equals(xr.load_dataset(run(tmp_path / "b", "turning-bands", slice(None), **keys)))


@pytest.mark.parametrize("walk", [{}, {"calibration": "global"}, {"auxiliary": False}], ids=str)
def test_walks_have_no_seam(walk, tmp_path, monkeypatch):
    """Recomputing every block of the updated model gives the very blocks that were kept."""
    first = with_rows(run(tmp_path, "random-walk", random_walk=walk), FIRST)
    local = values(with_rows(first, SECOND))
    assert 0.1 < (local != values(first)).any(axis=0).mean() < 0.7
    monkeypatch.setattr(walks, "changed_blocks", every_block)
    assert (values(update(first, columns(POINTS[SECOND], v=VALUES[SECOND]), overwrite=True)) == local).all()


def test_updated_walks_have_the_exact_mean_and_variance(tmp_path):
    tables = {
        "grid": FLAT.grid,
        "simulation": {"method": "random-walk", "realizations": 5000},
        "search": {"max_samples": 10},
        "variables": {"v": {"transform": "none", "variogram": FLAT.model}},
    }
    old = hpcsim.run(
        hpcsim.load_job(write_job(tmp_path, tables, columns(FLAT.points[5:], v=FLAT.values[5:])))
    )
    new = update(old, columns(FLAT.points[:5], v=FLAT.values[:5]))
    before, after = (oracle.errors(values(each).reshape(5000, -1), *FLAT.exact) for each in (old, new))
    limits = oracle.sampling_error(5000, oracle.LIMITED_SEARCH)
    assert after.mean < limits.mean < before.mean
    assert after.variance < limits.variance


def test_only_blocks_near_the_new_samples_are_searched():
    mask = BlockField.of(Grid.of(**GRID), np.ones((1, 60, 150), bool))
    near = influence.blocks_near(mask, np.array([[20.0, 30, 0]]), np.eye(3) / 10).whole()
    y, x = np.indices((60, 150))
    assert near[0][np.hypot(x - 20, y - 30) <= 14].all()
    assert not near[0][np.hypot(x - 20, y - 30) > 18].any()


@both_methods
def test_grades_in_domains_keep_their_transform(method, tmp_path):
    domains = small_study.write_domains(tmp_path, small_study.rocks())
    job = small_study.tables(simulation={"method": method}, samples={"domain": "rock"}, domains=domains)
    table = small_study.samples()
    old = hpcsim.run(hpcsim.load_job(write_job(tmp_path, as_points(job), table)))
    fresh = {"x": [15, 45, 25], "y": [15, 35, 65], "v": [1.5, 7.0, 0.2], "rock": "West"}
    everything = pd.concat([pd.DataFrame(table), pd.DataFrame(fresh)]).rename(columns={"v": "Cu"})
    new = update(old, everything, overrides=["variables.v.column=Cu"])
    result = xr.load_dataset(new)
    for x, y, value in zip(fresh["x"], fresh["y"], fresh["v"], strict=True):
        np.testing.assert_allclose(result.v.sel(x=x, y=y), value, rtol=1e-5)
    assert (values(new)[:, :, 6:] == values(old)[:, :, 6:]).all()
    assert "3 new samples, and" in result.log
    assert "2 new samples lie beyond" in result.log
    before, after = (
        xr.load_dataset(path, group="model/population_1/transform/step_0/table_0") for path in (old, new)
    )
    assert (after.scores.values[1:-1] == before.scores.values).all()


@both_methods
def test_a_new_assay_replaces_the_old_one(method, tmp_path):
    new = update(run(tmp_path, method, slice(None)), columns(POINTS[[250]], v=[2.5]))
    assert (values(new)[:, 12, 10] == 2.5).all()
    assert "replace old ones" in xr.load_dataset(new).log


def test_the_realizations_that_stored_results_continue_from(tmp_path):
    """An update draws the old fields again. If these change, updates of older results get a seam."""
    drawn = [values(run(tmp_path / method, method))[7, 30, 70:73] for method in UPDATABLE]
    np.testing.assert_allclose(drawn, [[-1.6028, -2.1602, -2.4378], [-1.5350, -1.6827, -2.1542]], atol=1e-3)


@pytest.mark.parametrize(
    ("method", "arguments", "words"),
    [
        ("sgs", "result.nc --samples samples.csv --output new.nc", "there is no new sample"),
        ("sgs", "result.nc --samples new.csv --output new.nc --set variables.v.trend.column=a", "keeps the"),
        ("random-walk", "result.nc --samples samples.csv --output new.nc", "there is no new sample"),
        ("random-walk", "result.nc --samples new.csv --output result.nc --overwrite", "its own inputs"),
        ("random-walk", "result.nc --samples far.csv --output new.nc", "within the search radius"),
        (
            "random-walk",
            "result.nc --samples new.csv --output new.nc --set grid.azimuth=9",
            "keeps the stored",
        ),
        ("random-walk", "new.csv --samples new.csv --output new.nc", "cannot be opened"),
    ],
)
def test_refusals_change_nothing(method, arguments, words, tmp_path, monkeypatch, capsys):
    run(tmp_path, method)
    (tmp_path / "new.csv").write_text("x,y,v\n3,4,0.5\n")
    (tmp_path / "far.csv").write_text("x,y,v\n3000,4000,0.5\n")
    monkeypatch.chdir(tmp_path)
    before = small_study.contents(tmp_path)
    assert main(["update", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert small_study.contents(tmp_path) == before


def run_in_domains(folder):
    domains = small_study.write_domains(folder, small_study.rocks())
    job = small_study.tables(
        simulation={"method": "random-walk"}, samples={"domain": "rock"}, domains=domains
    )
    return hpcsim.run(hpcsim.load_job(write_job(folder, as_points(job), small_study.samples())))


@pytest.mark.parametrize(("key", "meant"), [("V", "v"), ("v.domains.wets", "west")])
def test_a_column_for_a_misspelt_name_is_refused(key, meant, tmp_path):
    table = {"x": [15], "y": [15], "v": [1.5], "reassay": [1.7], "rock": "west"}
    with pytest.raises(hpcsim.InputError, match=f"Did you mean '{meant}'"):
        update(run_in_domains(tmp_path), table, overrides=[f"variables.{key}.column=reassay"])


def test_a_distant_sample_of_one_domain_does_not_stop_the_others(tmp_path):
    old = run_in_domains(tmp_path)
    new = update(old, {"x": [15, 900], "y": [15, 15], "v": [1.5, 11.5], "rock": ["west", "east"]})
    np.testing.assert_allclose(values(new)[:, 1, 1], 1.5, rtol=1e-5)
    assert (values(new)[:, :, 6:] == values(old)[:, :, 6:]).all()
    assert "no sample of v in east is within the search radius" in xr.load_dataset(new).log


def test_walks_have_no_seam_after_a_sample_changes_its_hole(tmp_path, monkeypatch):
    """Under `per_hole`, the first run can be replayed only with the holes that it had."""
    tables = {
        "grid": GRID,
        "simulation": {"method": "random-walk", "realizations": 4},
        "samples": {"hole": "hole"},
        "search": {"per_hole": 1},
        "variables": {"v": {"transform": "none", "variogram": MODEL}},
    }
    holes = [f"{x:.0f} {y:.0f}" for x, y in POINTS // 15]
    old = hpcsim.run(hpcsim.load_job(write_job(tmp_path, tables, columns(POINTS, v=VALUES, hole=holes))))
    twin = columns(POINTS[[251]], v=[2.5], hole=["twin"])
    local = values(update(old, twin))
    monkeypatch.setattr(walks, "changed_blocks", every_block)
    assert (values(update(old, twin, overwrite=True)) == local).all()
