"""A mine's sub-blocked model as domains, densities and a schedule, and as the rows of an export."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.cli import main
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.sub_blocks import azimuth_of
from tests.small_study import variogram
from tests.studies import columns, write_job
from tests.support import public_data

NAMES = ["x", "y", "z", "dx", "dy", "dz"]
GRID = {"origin": [500_006, 7_000_005, 104], "spacing": [12, 10, 8], "shape": [5, 4, 3], "azimuth": 33}


def mine(seed=0):
    """Parents that are whole, or split 3 x 2 x 4, with coordinates rounded to the centimetre."""
    random, grid, rows = np.random.default_rng(seed), Grid.of(**GRID), []
    for parent in grid.block_indices(np.arange(grid.blocks)):
        split = np.array([3, 2, 4] if random.random() < 0.5 else [1, 1, 1])
        centres = parent - 0.5 + (np.indices(split).reshape(3, -1).T + 0.5) / split
        rows += [[*each, *(grid.spacing / split)] for each in grid.to_world(centres).round(2)]
    table = pd.DataFrame(rows, columns=NAMES).sample(frac=1, random_state=seed)
    zones = random.choice(["ore", "halo", "air"], len(table))
    densities = np.where(zones == "air", 0, random.uniform(2, 4, len(table)).round(2))
    return table.assign(zone=zones, sg=densities, year=random.integers(1, 4, len(table)))


def volumes(table):
    return table.dx * table.dy * table.dz


def job(folder, table, discretization=(3, 2, 4), grid=(), **domains):
    table.to_csv(folder / "mine.csv", index=False)
    tables = {
        "grid": GRID | {"discretization": discretization} | dict(grid),
        "domains": {"file": "mine.csv", "column": "zone", "skip": ["air"]} | domains,
        "simulation": {"realizations": 10},
        "variables": {"v": {"variogram": variogram(30, 30, 30)}},
        "report": {"density": {"file": "mine.csv", "column": "sg"}, "cutoffs": {"v": [-9, 0.5]}},
    }
    return write_job(folder, tables)


def logged_volumes(notes):
    return {
        name: float(size) for name, size in re.findall(r"Domain (\w+): a volume of (\S+)", "\n".join(notes))
    }


HEADERS = {
    "Datamine": "XC YC ZC XINC YINC ZINC",
    "Vulcan": "centroid_x centroid_y centroid_z dim_x dim_y dim_z",
    "Leapfrog": "X Y Z dX dY dZ",
    "Surpac": "X Y Z size(X) size(Y) size(Z)",
    "Micromine": "EAST NORTH RL _EAST _NORTH _RL",
    "others": "xcentre ycentre zcentre xlength ylength zlength",
}


@pytest.mark.parametrize("program", HEADERS)
def test_volumes_are_kept_under_the_usual_headers(program, tmp_path):
    table = mine()
    needs = hpcsim.check(
        job(tmp_path, table.rename(columns=dict(zip(NAMES, HEADERS[program].split(), strict=True))))
    )
    assert logged_volumes(needs.notes) == volumes(table).groupby(table.zone).sum().drop("air").to_dict()
    assert not needs.warnings


def test_a_finer_grid_a_coarser_one_and_named_columns(tmp_path):
    table = mine()
    expected = volumes(table).groupby(table.zone).sum().drop("air").to_dict()
    for sizes, shape, nodes in (([4, 5, 2], [15, 8, 12], [1, 1, 1]), ([24, 20, 24], [3, 2, 1], [6, 4, 12])):
        origin = Grid.of(**GRID).to_world(np.divide([sizes], GRID["spacing"]) / 2 - 0.5)[0]
        grid = {"origin": origin, "spacing": sizes, "shape": shape}
        path = job(tmp_path, table.rename(columns={"dx": "across"}), nodes, grid, dx="across")
        assert logged_volumes(hpcsim.check(path).notes) == expected


def test_coarse_nodes_get_their_error_and_the_exact_discretization(tmp_path):
    needs, table = hpcsim.check(job(tmp_path, mine(), (2, 2, 2))), mine()
    error = logged_volumes(needs.notes)["ore"] / volumes(table)[table.zone == "ore"].sum() - 1
    (warning,) = needs.warnings
    assert f"ore is {error:+.2%} off" in warning and warning.endswith("discretization = [3, 2, 4].")


def test_vulcan_s_rows_of_descriptions_are_skipped(tmp_path):
    path = job(tmp_path, mine(), missing=["none"])
    header, rows = (tmp_path / "mine.csv").read_text().split("\n", 1)
    described = [
        "descriptions:,,,,,,Ore zone,Density,Year",
        "types:,,,,,,name,float,int",
        "defaults:,,,,,,none,-99,0",
    ]
    (tmp_path / "mine.csv").write_text("\n".join([header, *(f"Variable {each}" for each in described), rows]))
    assert logged_volumes(hpcsim.check(path).notes)["ore"] == volumes(mine())[mine().zone == "ore"].sum()


@pytest.mark.parametrize(
    ("change", "grid", "words"),
    [
        (lambda t: t, {"azimuth": 30}, r"azimuth of 3[23][.\d]*, and the grid to 30"),
        (lambda t: t.assign(x=t.x + 1000), {}, "no row lies in the grid: the file covers x 501"),
        (
            lambda t: pd.concat([t, t[t.dx == 12][:1].assign(dx=6)]),
            {},
            r"lines \d+, \d+: rows overlap.* 150%",
        ),
        (lambda t: t.assign(dz=t.dz.where(t.index != 7, 0)), {}, r"line \d+: .* a size is not above 0"),
        (lambda t: t.drop(columns="dy"), {}, "none along y. Set `dy`"),
        (lambda t: t.drop(columns=NAMES[3:]), {}, "not the centre of a block.*`dx`, `dy` and `dz`"),
    ],
)
def test_misfits_are_refused(change, grid, words, tmp_path):
    with pytest.raises(hpcsim.InputError, match=words):
        hpcsim.check(job(tmp_path, change(mine()), grid=grid))


def test_rows_that_are_given_twice_count_once(tmp_path):
    once, twice = (hpcsim.check(job(tmp_path, pd.concat([mine()] * n))).notes for n in (1, 2))
    assert logged_volumes(once) == logged_volumes(twice)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return hpcsim.run(job(tmp_path_factory.mktemp("mine"), mine()))


def test_densities_and_periods_count_by_their_volumes(result, tmp_path):
    table = mine()
    table[["x", "y", "z", "dx", "dy", "dz", "year"]].to_csv(tmp_path / "plan.csv", index=False)
    for density, tonnes in ((None, volumes(table) * table.sg), (2, 2 * volumes(table) * (table.sg > 0))):
        overrides = [f"report.density={density}"] * bool(density)
        hpcsim.make_report(
            result, tmp_path, schedule=tmp_path / "plan.csv", overrides=overrides, overwrite=True
        )
        assert pd.read_csv(tmp_path / "grade_tonnage.csv").tonnes[0] == pytest.approx(tonnes.sum(), rel=1e-12)
        periods = pd.read_csv(tmp_path / "schedule.csv").set_index("period").tonnes_mean
        assert periods.sum() == pytest.approx(tonnes.sum(), rel=1e-12)
    assert periods.to_dict() == pytest.approx(tonnes.groupby(table.year).sum().to_dict(), rel=1e-12)


def test_a_block_without_a_density_is_refused(result, tmp_path):
    table = mine()
    table.loc[table.index[(table.dx == 12) & (table.sg > 0)][0], "sg"] = -99
    table.to_csv(tmp_path / "sg.csv", index=False)
    with pytest.raises(hpcsim.InputError, match=r"no density above 0 for 1 block, the first at \(5000"):
        hpcsim.make_report(result, tmp_path, overrides=[f"report.density.file={tmp_path / 'sg.csv'}"])


@pytest.mark.parametrize("source", ["result", "summary"])
def test_an_export_goes_onto_the_mine_s_rows_and_keeps_the_tonnes(source, result, tmp_path):
    table = mine().assign(domain="=1+1", note="a, b")
    table.to_csv(tmp_path / "rows.csv", index=False)
    path = result if source == "result" else hpcsim.make_report(result, tmp_path).with_name("summary.nc")
    assert (
        main(
            [
                "export",
                str(path),
                "--format=csv",
                "--summary",
                "--all-columns",
                f"--onto={tmp_path}/rows.csv",
                f"--output={tmp_path}/out.csv",
            ]
        )
        == 0
    )
    found = pd.read_csv(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(found[table.columns], table.assign(domain="'=1+1").reset_index(drop=True))
    is_air, grid = (table.zone == "air").to_numpy(), Grid.of(**GRID)
    means = (
        xr.load_dataset(result)
        .v.mean("realization")
        .values.ravel()[grid.block_of(table[[*"xyz"]].to_numpy())]
    )
    blocks = grid.block_of(table[[*"xyz"]].to_numpy())[~is_air]
    own, sizes = found.v_mean[~is_air], found.volume[~is_air]
    together = np.bincount(blocks, own * sizes)[blocks] / np.bincount(blocks, sizes)[blocks]
    np.testing.assert_allclose(together, means[~is_air], atol=1e-6)
    assert found.v_mean[is_air].isna().all()
    assert found.sim_domain.fillna("air").tolist() == table.zone.tolist()
    np.testing.assert_allclose(found.volume, np.where(is_air, np.nan, volumes(table)), rtol=1e-6)
    assert found.tonnes.sum() == pytest.approx((volumes(table) * table.sg).sum(), rel=1e-6)
    assert source == "summary" or found.domain_share.dropna().between(0.99, 1).all()
    assert set(found.sim_domain.dropna()) == {"ore", "halo"}
    assert found["v_probability_0.5"].equals(found.v_prob_0p5) and found["v_probability_-9"].equals(
        found.v_prob_m9
    )


def test_larger_rows_take_the_mean_and_keep_their_dialect(result, tmp_path):
    grid, blocks = Grid.of(**GRID), xr.load_dataset(result)
    rows = pd.DataFrame([[*grid.to_world(np.array([[0.5, 0, 0]]))[0], 24, 10, 8]], columns=NAMES)
    rows.to_csv(tmp_path / "rows.csv", index=False, sep=";", decimal=",")
    hpcsim.export(result, "csv", tmp_path / "out.csv", onto=tmp_path / "rows.csv", realizations=3)
    expected = blocks.v[3, 0, 0, :2].weighted(blocks.domain_share[0, 0, :2].fillna(0)).mean()
    assert pd.read_csv(tmp_path / "out.csv", sep=";", decimal=",").v_3[0] == pytest.approx(
        float(expected), rel=1e-5
    )
    with pytest.raises(hpcsim.InputError, match="inputs"):
        hpcsim.export(result, "csv", tmp_path / "rows.csv", onto=tmp_path / "rows.csv", overwrite=True)
    with pytest.raises(hpcsim.InputError, match="only CSV"):
        hpcsim.export(result, "gslib", tmp_path / "out.dat", onto=tmp_path / "rows.csv")


def test_rows_in_grid_order_are_the_blocks_and_netcdf_has_no_rows(result, tmp_path):
    blocks = xr.load_dataset(result).v[3].values.ravel()
    pd.DataFrame({"pit": ["north"] * len(blocks)}).to_csv(tmp_path / "rows.csv", index=False)
    output = hpcsim.export(result, "csv", tmp_path / "out.csv", onto=tmp_path / "rows.csv", realizations=3)
    np.testing.assert_allclose(pd.read_csv(output).v_3, blocks, atol=1e-6)
    with pytest.raises(hpcsim.InputError, match="no rows to add to"):
        hpcsim.export(result, "csv", tmp_path / "other.csv", onto=result)


def test_rows_keep_their_stated_sizes_and_repeats_get_no_tonnes(tmp_path, caplog):
    grid = Grid.of(**GRID)
    whole = pd.DataFrame(
        columns(grid.to_world(grid.block_indices(np.arange(grid.blocks))), LX=12, dy=10, dz=8)
    )
    result = hpcsim.run(job(tmp_path, whole.assign(zone="ore", sg=2), skip=[], dx="LX"))
    rows = whole[whole.z != 112]
    pd.concat([rows, rows[:1]]).to_csv(tmp_path / "rows.csv", index=False)
    found = pd.read_csv(
        hpcsim.export(result, "csv", tmp_path / "out.csv", summary=True, onto=tmp_path / "rows.csv")
    )
    assert found.volume.tolist() == [960] * 40 + [0]
    assert "no row covers 33.3%" in caplog.text and "no volume or tonnes (1 row)" in caplog.text


def test_oblong_sub_blocks_tell_the_azimuth_of_square_parents():
    grid = Grid.of([0, 0, 0], [10, 10, 10], [6, 6, 2], azimuth=60)
    parents, halves = np.split(grid.block_indices(np.arange(72)), [60])
    centres = grid.to_world(
        np.vstack([parents, *(halves + np.array([each, 0, 0]) for each in (-0.25, 0.25))])
    )
    assert azimuth_of(centres, np.array([[10, 10, 10]] * 60 + [[5, 10, 10]] * 24)) == 60


def first_job(folder, blocks, points, *options):
    grades = np.random.default_rng(1).lognormal(size=len(points))
    pd.DataFrame(columns(points, Cu=grades)).to_csv(folder / "samples.csv", index=False)
    assert (
        main(
            ["init", f"{folder}/samples.csv", f"--blocks={blocks}", f"--output={folder}/first.toml", *options]
        )
        == 0
    )
    return hpcsim.load_job(folder / "first.toml")


@pytest.mark.parametrize("has_sizes", [True, False])
def test_init_finds_the_parent_grid(has_sizes, tmp_path):
    grid, table = Grid.of(**GRID), mine()
    regular = pd.DataFrame(
        columns(grid.to_world(grid.block_indices(np.arange(grid.blocks))).round(2), zone="ore")
    )
    (table if has_sizes else regular).to_csv(tmp_path / "mine.csv", index=False)
    points = grid.to_world(np.random.default_rng(0).uniform(-0.5, np.array(grid.shape) - 0.5, (200, 3)))
    found = first_job(tmp_path, tmp_path / "mine.csv", points)
    for key, expected in GRID.items():
        np.testing.assert_allclose(getattr(found.grid, key), expected, rtol=0, atol=0.02)
    assert found.grid.discretization is None and found.domains.flag_samples
    assert not [each for each in hpcsim.check(found).warnings if "too coarse" in each]


def test_the_public_model_keeps_its_volumes_exactly(tmp_path):
    path = public_data("subblocks/bunny_blocks.csv")
    table = pd.read_csv(path)
    found = first_job(
        tmp_path,
        path,
        table.dropna().sample(400, random_state=0)[["X", "Y", "Z"]].to_numpy(),
        "--domain=Bunny",
    )
    assert (found.grid.azimuth, found.grid.spacing) == (-10, [400] * 3)
    assert logged_volumes(hpcsim.check(found).notes) == {"Air": 1.7732e10, "Body": 6.044e9}
    overrides = {"domains.skip": ["Air"], "simulation.realizations": 2}
    hpcsim.make_report(
        hpcsim.run(hpcsim.load_job(tmp_path / "first.toml", overrides)), tmp_path / "report", cutoffs=[0]
    )
    assert pd.read_csv(tmp_path / "report" / "grade_tonnage.csv").tonnes.tolist() == [6.044e9] * 2
