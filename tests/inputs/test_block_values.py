"""Angles, trends and secondary variables come from any form of block model, sub-blocks included."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from hpcsim.errors import InputError
from hpcsim.fitting.model import fit_model
from hpcsim.geometry.ellipsoid import Ellipsoid
from hpcsim.inputs.block_values import block_values
from hpcsim.inputs.orientation import read_angles
from hpcsim.inputs.reading import Inputs
from hpcsim.job.load import as_job
from hpcsim.job.schema import SecondaryFile
from hpcsim.journal import Journal

GRID = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [4, 2, 2], "discretization": [2, 2, 2]}
VARIOGRAM = {"structures": [{"type": "spherical", "sill": 1.0, "ranges": [40, 40, 8]}]}


def halved(tmp_path, west, east, rest=("ORE", 90, -40), names="XC YC ZC XINC YINC ZINC", **keys):
    """Return a job whose third blocks along x are split in two. A part is a zone, an azimuth and a dip."""
    parts = [(5, 10, rest), (15, 10, rest), (22.5, 5, west), (27.5, 5, east), (35, 10, rest)]
    rows = [(x, y, z, dx, 10, 10, *own) for (x, dx, own), y, z in product(parts, (5, 15), (5, 15))]
    pd.DataFrame(rows, columns=[*names.split(), "ZONE", "AZ", "DIP"]).to_csv(file := tmp_path / "model.csv")
    variable = {"orientation": {"file": str(file), "azimuth": "AZ", "dip": "DIP"}, "variogram": VARIOGRAM}
    domains = {"file": str(file), "column": "ZONE"} | keys
    return as_job({"grid": GRID, "domains": domains, "variables": {"v": variable}})


def angles_of_split_block(job, domain="ORE"):
    inputs = Inputs.read(job, Journal(), None)
    mask, angles = read_angles(inputs, job.variables["v"].orientation, inputs.domains.names.index(domain))
    return angles[mask.blocks().tolist().index(2)]


def axes(*angles):
    return Ellipsoid.of((1, 1, 1), angles).axes


def test_the_file_of_sub_blocked_domains_gives_the_angles_too(tmp_path):
    job = halved(tmp_path, ("ORE", 90, -40), ("ORE", 90, -40))
    (grades,) = fit_model(job, journal := Journal()).grades
    assert "v in ORE: the anisotropy has 1 local orientation" in journal.lines
    assert len(grades.orientation.frames) == 1
    mask, angles = read_angles(Inputs.read(job, journal, None), job.variables["v"].orientation, 0)
    assert mask.count == 16
    assert_array_equal(angles, [[90, -40, 0]] * 16)


@pytest.mark.parametrize(
    ("west", "east", "mean"),
    [((350, 0), (10, 0), (0, 0)), ((90, -30), (90, -50), (90, -40)), ((90, -30), (270, 50), (90, -40))],
)
def test_angles_are_averaged_as_directions(west, east, mean, tmp_path):
    found = angles_of_split_block(halved(tmp_path, ("ORE", *west), ("ORE", *east)))
    assert_allclose(np.abs(axes(*found) @ axes(*mean, 0).T), np.eye(3), atol=1e-9)


def test_the_mean_of_two_dipping_planes_bisects_them(tmp_path):
    found = angles_of_split_block(halved(tmp_path, ("ORE", 70, -60), ("ORE", 110, -20)))
    normal = axes(70, -60, 0)[2] + axes(110, -20, 0)[2]
    assert_allclose(axes(*found)[2], normal / np.linalg.norm(normal), atol=1e-9)


def test_each_domain_of_a_cut_block_keeps_its_own_values(tmp_path):
    job = halved(tmp_path, ("ORE", 90, -40), ("VEIN", 10, -80))
    assert_array_equal(angles_of_split_block(job, "ORE"), [90, -40, 0])
    assert_array_equal(angles_of_split_block(job, "VEIN"), [10, -80, 0])
    inputs, section = (
        Inputs.read(job, Journal(), None),
        SecondaryFile(file=str(job.domains.file), column="AZ"),
    )
    found = [block_values(inputs, section, ["AZ"], code, "trend")[0].whole()[0, 0, 2] for code in (0, 1)]
    assert found == [90, 10]


def test_an_impossible_angle_is_not_averaged_away(tmp_path):
    with pytest.raises(InputError, match="a dip beyond 90"):
        angles_of_split_block(halved(tmp_path, ("ORE", 90, -40), ("ORE", 90, -120)))


def test_the_keys_of_the_domains_name_the_columns_of_the_same_file(tmp_path):
    keys = dict(zip(("x", "y", "z", "dx", "dy", "dz"), "abcdef", strict=True))
    job = halved(tmp_path, ("ORE", 90, -30), ("ORE", 90, -50), names="a b c d e f", **keys)
    assert_allclose(angles_of_split_block(job), [90, -40, 0], atol=1e-9)


def read(file, column):
    job = as_job({"grid": GRID, "variables": {"v": {"variogram": VARIOGRAM}}})
    section = SecondaryFile(file=str(file), column=column)
    return block_values(Inputs.read(job, Journal(), None), section, [column], 0, "trend")[0].whole()


def test_netcdf_and_grid_order_beside_other_columns_give_the_same_values(tmp_path):
    truth = np.random.default_rng(0).normal(size=(2, 2, 4))
    xr.Dataset({"T": (("z", "y", "x"), truth), "U": (("z", "y", "x"), -truth)}).to_netcdf(tmp_path / "t.nc")
    pd.DataFrame({"U": -truth.ravel(), "T": truth.ravel()}).to_csv(tmp_path / "t.csv", index=False)
    assert_array_equal(read(tmp_path / "t.nc", "T"), truth)
    assert_array_equal(read(tmp_path / "t.csv", "T"), truth)


def test_a_coordinate_can_be_the_value_and_unknown_coordinates_must_bear_the_order_out(tmp_path):
    z, y, x = 5 + 10 * np.indices((2, 2, 4))
    rows, file = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "z": z.ravel()}), tmp_path / "t.csv"
    rows[::-1].to_csv(file, index=False)
    assert_array_equal(read(file, "z"), z)
    rows.set_axis(["a", "b", "c"], axis=1).to_csv(file, index=False)
    assert_array_equal(read(file, "c"), z)
    rows.set_axis(["a", "b", "c"], axis=1)[::-1].to_csv(file, index=False)
    with pytest.raises(InputError, match="no coordinates were recognized"):
        read(file, "c")
