"""Every form of block model gives the numbers that it was written from."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from hpcsim.errors import InputError
from hpcsim.geometry.fields import BlockField
from hpcsim.geometry.grid import Grid
from hpcsim.geometry.node_codes import NodeCodes
from hpcsim.io.domains import read_marks, read_numbers

GRID = Grid.of((5.0, 5.0, 5.0), (10.0, 10.0, 10.0), (4, 3, 2))
FINE = Grid.of((5.0, 5.0, 5.0), (10.0, 10.0, 10.0), (4, 3, 2), discretization=(4, 1, 1))
TRUTH = np.random.default_rng(1).uniform(2, 4, (2, 3, 4)).round(3)
TRUTH[0, 1, 2], TRUTH[1, 0, 0] = np.nan, -1.0


def write(path, form):
    """Write TRUTH as the column SG, with -999 where it has no value."""
    values, (z, y, x) = np.nan_to_num(TRUTH, nan=-999), 5.0 + 10 * np.indices(TRUTH.shape).reshape(3, -1)
    rows = pd.DataFrame({"x": x, "y": y, "z": z, "SG": values.ravel()})
    if form == "netcdf":
        rows.set_index(["x", "z", "y"]).to_xarray().isel(y=slice(None, None, -1)).to_netcdf(path)
        return path
    if form == "sub-blocks":
        rows = pd.concat([rows.assign(x=x - 3.5, dx=3.0), rows.assign(x=x + 1.5, dx=7.0)]).assign(
            dy=10, dz=10
        )
    (rows[["SG"]] if form == "order" else rows.sample(frac=1, random_state=1)).to_csv(path, index=False)
    return path


def read(path, column="SG", **options):
    return read_numbers(path, column, GRID, "density", "[report.density]", **options)


def nodes_of(*codes):
    """Give every block but the first these four nodes along x. The first has none."""
    patterns = BlockField.of_blocks(FINE, np.arange(1, FINE.blocks), np.int32(1), 0)
    return NodeCodes.of(patterns, np.array([[-1] * 4, codes], np.int16), 1)


@pytest.mark.parametrize("form", ["centres", "sub-blocks", "order", "netcdf"])
def test_every_form_gives_the_same_numbers(tmp_path, form):
    path = write(tmp_path / "model", form)
    found = read(path, None)
    assert_array_equal(found.mean_over(None).whole(), TRUTH)
    assert_array_equal(found.mean_over(nodes_of(0, -1, 0, -1)).whole().ravel(), [np.nan, *TRUTH.flat[1:]])
    positive = read(path, positive=True, missing=[TRUTH.flat[3]]).mean_over(None).whole()
    assert_array_equal(positive, np.where((TRUTH > 0) & (TRUTH.flat[3] != TRUTH), TRUTH, np.nan))


@pytest.mark.parametrize(
    ("codes", "mean"), [(None, 2.9), ((0, -1, -1, -1), 5), ((-1, 0, -1, -1), 2.6), ((-1, -1, 0, 0), 2)]
)
def test_sub_blocks_count_by_their_volume_among_the_nodes(tmp_path, codes, mean):
    lines = ["x,y,z,dx,dy,dz,SG"]
    for i, j, k in product(range(4), range(3), range(2)):
        lines += [
            f"{10 * i + x},{10 * j + 5},{10 * k + 5},{dx},10,10,{sg}"
            for x, dx, sg in [(1.5, 3, 5), (6.5, 7, 2)]
        ]
    (path := tmp_path / "model.csv").write_text("\n".join(lines))
    found = read(path)
    assert_allclose(found.mean_over(codes and nodes_of(*codes)).whole().flat[1:], mean)
    assert np.isnan(found.mean_over(nodes_of(-1, -1, -1, -1)).whole()).all()


def test_messages_are_worded_for_what_is_read_and_leave_the_file_s_words_alone(tmp_path):
    (path := tmp_path / "model.csv").write_text("x,y,z,the domains,[domains]\n5,5,5,1,2\n")
    listed = "The columns are 'x', 'y', 'z', 'the domains', '[domains]'."
    with pytest.raises(InputError, match="which column holds the densities") as caught:
        read(path, None)
    assert caught.value.remedy == f"Set `column` in [report.density]. {listed}"
    with pytest.raises(InputError, match="which column holds the zones") as caught:
        read_marks(path, None, GRID, "zone", "[report.zones]")
    assert caught.value.remedy == f"Set `column` in [report.zones]. {listed}"


def test_two_numbers_for_one_block_are_refused(tmp_path):
    (path := tmp_path / "model.csv").write_text("x,y,z,SG\n95,5,5,1\n5,5,5,2.5\n5,5,5,2.7\n")
    with pytest.raises(InputError, match=r"line 4: the block is 2\.7 here, but 2\.5 on line 3"):
        read(path)


def test_text_in_a_netcdf_file_is_no_number(tmp_path):
    xr.Dataset({"SG": (("z", "y", "x"), np.full(TRUTH.shape, "ore"))}).to_netcdf(
        path := tmp_path / "model.nc"
    )
    with pytest.raises(InputError, match="'SG' does not hold numbers"):
        read(path)
