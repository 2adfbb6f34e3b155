"""Every form of domain file gives the blocks it was written from."""

from contextlib import suppress
from itertools import product
from math import cos, radians, sin
from random import Random

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from hpcsim.errors import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.io.domains import read_domains
from tests.support import public_data

ORIGIN, SPACING, SHAPE = (105.0, 202.5, 31.0), (10.0, 5.0, 2.0), (5, 4, 3)
GRID = Grid.of(ORIGIN, SPACING, SHAPE)
NAMES = ["0", "ore", "waste"]
CODES = np.random.default_rng(1).integers(-1, 3, SHAPE[::-1])
TRUTH = np.array([*NAMES, ""])[CODES]


def labels(domains):
    assert domains.codes.values.dtype == np.int16
    assert domains.names == sorted(domains.names)
    return np.array([*domains.names, ""])[domains.codes.whole()]


def rows(azimuth=0.0):
    c, s = cos(radians(azimuth)), sin(radians(azimuth))
    lines = [
        f"{105 + 10 * i * c + 5 * j * s:.2f},{202.5 - 10 * i * s + 5 * j * c:.2f},"
        f"{31 + 2 * k},{TRUTH[k, j, i]}"
        for i, j, k in product(*map(range, SHAPE))
    ]
    Random(0).shuffle(lines)
    return lines


def dataset():
    flags = {"flag_values": [10, 20, 30], "flag_meanings": " ".join(NAMES), "_FillValue": 0}
    centres = {axis: ORIGIN[n] + SPACING[n] * np.arange(SHAPE[n]) for n, axis in enumerate("xyz")}
    return xr.Dataset({"Rock": (("z", "y", "x"), 10 * (CODES + 1), flags)}, centres)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, grid=GRID, column=None, **options):
        path = tmp_path / "domains"
        if isinstance(content, xr.Dataset):
            content.to_netcdf(path, engine="netcdf4")
        else:
            path.write_text("".join(f"{line}\n" for line in content))
        return read_domains(path, column, grid, **options)

    return write_and_read


@pytest.mark.parametrize("azimuth", [0, 30, 215])
@pytest.mark.parametrize("header", ["X,Y,Z", "XC,YC,ZC", "Easting (m),Northing (m),RL", "mid_x,mid_y,mid_z"])
def test_rows_with_coordinates(read, header, azimuth):
    grid = Grid.of(ORIGIN, SPACING, SHAPE, azimuth=azimuth)
    assert_array_equal(labels(read([f"{header},Rock", *rows(azimuth)], grid)), TRUTH)


def test_partial_cover_and_unusual_names(read):
    content = ["a,b,c,Rock", *(row for row in rows() if row.endswith("ore"))]
    found = read(content, x="a", y=2, z="c")
    assert found.names == ["ore"]
    assert_array_equal(found.codes.whole() == 0, TRUTH == "ore")
    with pytest.raises(InputError, match="Set `x`"):
        read(["a,b,c,Rock", *rows()], column="Rock")


@pytest.mark.parametrize("content", [lambda: ["X,Y,Z,Rock", *rows()], dataset])
class TestFit:
    def test_a_window(self, read, content):
        found = read(content(), Grid.of((115, 207.5, 31), SPACING, (3, 3, 2)))
        assert_array_equal(labels(found), TRUTH[:2, 1:, 1:4])
        assert any("beyond the grid" in note for note in found.notes)

    @pytest.mark.parametrize(
        ("origin", "spacing"),
        [((100, 200, 30), SPACING), (ORIGIN, (5, 5, 2)), (ORIGIN, (20, 5, 2)), ((905, 202.5, 31), SPACING)],
    )
    def test_a_misfit_is_refused_with_both_extents(self, read, content, origin, spacing):
        with pytest.raises(InputError, match=rf"file .*x 105 to 145.*grid .*x {origin[0]:g} to"):
            read(content(), Grid.of(origin, spacing, SHAPE))


def test_grid_order_beside_remarks_and_row_numbers(read):
    content = [",Rock,Note", *(f"{n},{label},seen" for n, label in enumerate(TRUTH.flat))]
    assert_array_equal(labels(read(content, column="Rock")), TRUTH)


def test_conflicting_rows(read):
    content = ["X,Y,Z,Rock", "105,202.5,31,ore", "115,202.5,31,ore", "105,202.5,31,ORE"]
    assert len(read(content).names) == 1
    with pytest.raises(InputError, match=r"line 5: the block is 'waste' here, but 'ore' on line 3"):
        read([*content, "115,202.5,31,waste"])


@pytest.mark.parametrize("header", [["Rock"], ["5 4 3", "1", "Rock"], ["title", "1 5 4 3", "Rock"]])
@pytest.mark.parametrize("blank", ["", '""', "-999"])
def test_grid_order(read, header, blank):
    truth = TRUTH.copy()
    truth.flat[[0, -1]] = ""
    content = [*header, *(label or blank for label in truth.flat)]
    assert_array_equal(labels(read([*content, ""])), truth)
    with pytest.raises(InputError, match="for 60 blocks"):
        read(content[:-1])


@pytest.mark.parametrize(
    "cells", [["1", "2", "1", "2"], ["1", "NA", "2", "2"], ["1", "", "2", "2"], list("1aa1")]
)
def test_one_column_is_not_taken_for_geoeas(read, cells):
    found = read(["Rock", *cells], Grid.of((0, 0), (1, 1), (2, 2)))
    assert labels(found).ravel().tolist() == [cell.replace("NA", "") for cell in cells]


@pytest.mark.parametrize("header", [["4 5 3", "1"], ["title", "1 5 4 3 105 202.5 31 20 5 2"]])
def test_a_header_that_states_another_grid(read, header):
    with pytest.raises(InputError, match="the header states"):
        read([*header, "Rock", *["2"] * 60])


def test_netcdf_axes_in_any_order_and_direction(read):
    turned = dataset().isel(y=slice(None, None, -1), z=slice(None, None, -1)).transpose("x", "z", "y")
    for each in (dataset(), turned, dataset().drop_vars(["x", "y", "z"]), dataset().expand_dims("time")):
        assert_array_equal(labels(read(each, column="rock")), TRUTH)


def test_netcdf_in_two_dimensions(read):
    grid = Grid.of(ORIGIN[:2], SPACING[:2], SHAPE[:2])
    for values in (np.array([[1.0, np.nan, 0, 2, -999]] * 4), np.array([["1", "", "0", "2", ""]] * 4)):
        plan = xr.Dataset({"Rock": (("y", "x"), values)})
        assert labels(read(plan, grid)).tolist() == [[["1", "", "0", "2", ""]] * 4]
    with pytest.raises(InputError, match="along z"):
        read(plan)


def test_a_truncated_netcdf_file(tmp_path):
    path = tmp_path / "domains.nc"
    for form in ("NETCDF4", "NETCDF3_CLASSIC"):
        dataset().drop_vars(["x", "y", "z"]).to_netcdf(path, engine="netcdf4", format=form)
        path.write_bytes(path.read_bytes()[:-100])
        with pytest.raises(InputError, match="cannot be read"):
            read_domains(path, None, GRID)


def test_mutations_give_a_map_or_an_input_error(read):
    random = Random(2)
    for _ in range(200):
        text = "\n".join(random.choice([["X,Y,Z,Rock", *rows()], ["5 4 3", "1", "Rock", *TRUTH.flat]]))
        for _ in range(2):
            at = random.randrange(random.choice([20, len(text)]))
            text = text[:at] + random.choice(["", "\n", ",", "e20", "-", "9", " "]) + text[at + 1 :]
        with suppress(InputError):
            assert read([text]).codes.whole().shape == TRUTH.shape


def test_the_jura_map():
    path = public_data("jura/rocktype.grid")
    found = labels(read_domains(path, None, Grid.of((0.3, 0.15), (0.05, 0.05), (95, 115))))
    x, y, rock = np.loadtxt(path, skiprows=5).T
    assert np.count_nonzero(found) == 6148
    at = np.rint([(y - 0.15) / 0.05, (x - 0.3) / 0.05]).astype(int)
    assert_array_equal(found[0, at[0], at[1]].astype(int), rock)


# Seed 47 makes a classic header state three billion variables. Each file costs a child process.
@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_mutated_netcdf_gives_a_map_or_an_input_error(tmp_path, form, seeds=range(44, 50)):
    dataset().to_netcdf(tmp_path / "whole.nc", engine="netcdf4", format=form)
    for seed in seeds:
        random, content = Random(seed), bytearray((tmp_path / "whole.nc").read_bytes())
        content[random.randrange(len(content))] = random.randrange(256)
        (path := tmp_path / f"{seed}.nc").write_bytes(content)
        with suppress(InputError):
            assert read_domains(path, None, GRID).codes.whole().shape == TRUTH.shape
