"""Inputs that could give a wrong result silently get the right one, or are refused with their cause."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hpcsim
from hpcsim.errors import InputError
from hpcsim.formulas import Formula
from hpcsim.job.reported import units_of
from tests import small_study, solids
from tests.studies import columns, write_job

GRID = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [9, 9, 10]}
NUGGET = {"grid": GRID, "simulation": {"realizations": 2}, "variables": {"v": {"variogram": {"nugget": 1.0}}}}


def holes(collars):
    points = [(x, y, z) for x, y, top in collars for z in range(int(top) - 2, 0, -5)]
    return columns(points, v=np.random.default_rng(0).lognormal(size=len(points)))


@pytest.mark.parametrize("has_underground", [False, True])
def test_collars_make_a_topography_unless_some_are_underground(has_underground, tmp_path):
    collars = [(x, y, 60 + x / 2) for x in (0, 45, 90) for y in (0, 45, 90)] + [
        (25, 25, 20)
    ] * has_underground
    pd.DataFrame(columns(collars)).to_csv(tmp_path / "collar.csv", index=False)
    job = write_job(tmp_path, NUGGET | {"mask": {"topography": {"file": "collar.csv"}}}, holes(collars))
    if has_underground:
        with pytest.raises(InputError, match=r"first at \(25, 25, 20\).*underground"):
            hpcsim.check(job)
    else:
        assert not [each for each in hpcsim.check(job).warnings if "above" in each]


@pytest.mark.parametrize(
    ("axis", "sides", "words"),
    [(1, (0, 1), "a floor and a roof"), (2, (0, 1), "only walls"), (2, (0,), "walls and a roof")],
)
def test_an_open_stope_is_not_taken_for_a_surface(axis, sides, words, tmp_path):
    ends = np.array([[10, 10, 10], [40, 40, 40]])
    stope = solids.box(*ends)
    stope = stope[~np.any([(stope[..., axis] == ends[each, axis]).all(axis=1) for each in sides], axis=0)]
    solids.saved(tmp_path / "a.obj", solids.obj(stope=stope))
    result = hpcsim.run(write_job(tmp_path, NUGGET | {"report": {"depleted": "a.obj", "primary": "v"}}))
    with pytest.raises(InputError, match=words):
        hpcsim.make_report(result, tmp_path / "report", cutoffs=[0])


def test_the_file_of_sub_blocks_gives_angles_too(tmp_path):
    rows = {
        "XC": [3.5, 8.5, 15],
        "YC": 5,
        "ZC": 5,
        "XINC": [7, 3, 10],
        "YINC": 10,
        "ZINC": 10,
        "AZ": [90, 10, 90],
    }
    pd.DataFrame(rows).to_csv(tmp_path / "a.csv", index=False)
    keys = {"variogram": small_study.variogram(40, 10, 8), "orientation": {"file": "a.csv", "azimuth": "AZ"}}
    job = write_job(tmp_path, {"grid": GRID | {"shape": [2, 1, 1]}, "variables": {"v": keys}})
    of_sub_blocks = hpcsim.simulate(job).v
    # An axis is the same as its opposite, so axes have the mean of their doubled angles.
    mean = np.degrees(np.angle(np.exp(2j * np.radians([90, 10])) @ [0.7, 0.3])) / 2
    (tmp_path / "a.csv").write_text(f"AZ\n{mean}\n90\n")
    np.testing.assert_allclose(hpcsim.simulate(job).v, of_sub_blocks, atol=1e-5)


@pytest.mark.parametrize("units", ["oz/t", "OPT", "oz/ton"])
def test_ounces_per_ton_must_say_which_ton(units, tmp_path):
    with pytest.raises(InputError, match=r"oz/st.*oz/tonne"):
        hpcsim.check(write_job(tmp_path, small_study.tables(v={"units": units}), small_study.samples()))
    result = hpcsim.run(write_job(tmp_path, small_study.tables(v={"units": "oz/st"}), small_study.samples()))
    with pytest.raises(InputError, match=r"oz/st.*oz/tonne"):
        hpcsim.make_report(result, tmp_path / "report", overrides=[f"report.units.v={units}"])
    from cf_units import Unit

    assert Unit(xr.load_dataset(result).v.units).convert(1, "ppm") == pytest.approx(34.2857, rel=1e-5)


@pytest.mark.parametrize(
    ("code", "origin", "words"),
    [
        (3857, [5e5, 7e6], "2.77 times"),
        (2053, [5e4, 29e5], "west and south"),
        (32612, [3e6, 4e6], "times as large"),
        (32612, [7e5, 4e6], None),
        (2193, [1.6e6, 5.2e6], None),
        (3031, [2e6, 5e5], None),
    ],
)
def test_a_projection_must_keep_areas_and_azimuths(code, origin, words):
    job = NUGGET | {"grid": GRID | {"origin": [*origin, 5], "crs": f"EPSG:{code}"}}
    if words:
        with pytest.raises(InputError, match=words):
            hpcsim.check(job)
    else:
        assert not hpcsim.check(job).warnings


def test_no_fit_depends_on_where_the_origin_is(tmp_path):
    random = np.random.default_rng(3)
    points = random.uniform(0, [120, 80], (150, 2))
    v, w = np.exp(points[:, 0] / 40 + random.normal(size=150) + 0.5 * random.normal(size=(2, 150))).round(1)
    w[::4], rock = np.nan, np.where(points[:, 1] + 9 * np.sin(points[:, 0] / 9) > 40, "north", "south")

    def notes(shift, **keys):
        grid = {"origin": np.add([5, 5], shift), "spacing": [10, 10], "shape": [12, 8]}
        job = write_job(
            tmp_path, {"grid": grid, **keys}, columns(points + shift, v=v.clip(1), w=w, rock=rock)
        )
        return [
            each for each in hpcsim.check(job).notes if any(n in each for n in ("variogram", "trend", "corr"))
        ]

    for keys in ({"variables": {"v": {}, "w": {}}}, {"geology": {"column": "rock"}}):
        assert notes([0, 0], **keys) == notes([412_000, 7_345_000], **keys) != []


def test_a_condition_takes_minus_99_for_an_elevation(tmp_path):
    samples = {"x": [1, 4, 7, 9, 12], "y": 5, "z": [-97, -98, -99, -100, -999], "v": [1, 2, 3, 4, 5]}
    keys = NUGGET | {"grid": GRID | {"origin": [5, 5, -100]}, "samples": {"where": "z > -110"}}
    assert any("keeps 4 of 5" in each for each in hpcsim.check(write_job(tmp_path, keys, samples)).notes)


def test_too_many_realizations_are_refused_before_any_is_drawn(tmp_path):
    job = write_job(tmp_path, small_study.tables(simulation={"realizations": 500_000}), small_study.samples())
    with pytest.raises(InputError, match=r"simulation\.realizations: the histograms"):
        hpcsim.run(job, memory="400MB")


def test_long_formulas_work_up_to_their_limits(tmp_path):
    class Ones:
        def numbers(self, name):
            return np.array([1.0, 7000.0])

    assert Formula(" + ".join(["a"] * 900), False).evaluate(Ones()).tolist() == [900, 6_300_000]
    assert Formula(f"a in {tuple(range(-5000, 5000))}", True).evaluate(Ones()).tolist() == [True, False]
    for text in ("not " * 60 + "a > 1", " + ".join(["a"] * 5000) + " > 1", "a" + " ** a" * 60 + " > 1"):
        with pytest.raises(InputError, match="the limits are"):
            Formula(text, True)
    derived = {"D0": "v"} | {f"D{n + 1}": f"D{n} + D{n}" for n in range(99)}
    job = small_study.tables(v={"units": "%"}, report={"derived": derived})
    assert units_of(hpcsim.load_job(write_job(tmp_path, job, small_study.samples())), "D99") == "%"


def test_a_name_with_a_line_end_stays_one_cell(tmp_path):
    solids.saved(tmp_path / "a.obj", solids.obj(ore=solids.box([-5] * 3, [200] * 3)))
    keys = NUGGET | {"domains": {"wireframes": [{"name": "main\nlode", "file": "a.obj"}]}}
    (tmp_path / "mine.csv").write_text("x,y,z\n5,5,5\n15,5,5\n")
    path = hpcsim.export(
        hpcsim.run(write_job(tmp_path, keys)), "csv", tmp_path / "a.csv", onto=tmp_path / "mine.csv"
    )
    assert pd.read_csv(path).domain.tolist() == ["main\nlode"] * 2
