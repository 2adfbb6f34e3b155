"""Each export of a released file holds that file's values, in their places."""

import numpy as np
import pandas as pd
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLStructuredGridReader

from tests.released.files import FORMATS, RESULTS, command, expected, path_of, stored

READERS = {"vti": vtkXMLImageDataReader, "vts": vtkXMLStructuredGridReader, "vtk": vtkDataSetReader}
every_file = pytest.mark.parametrize("name", [*RESULTS, "summary"])


def export(name, format, path, *options):
    assert command("export", path_of(name), "--format", format, "--output", path, *options) == 0
    return path


def maps_of(result):
    """The values in grid order under their exported names, with NaN for none."""
    maps = {}
    for name, variable in result.data_vars.items():
        if variable.dims[-3:] != ("z", "y", "x"):
            continue
        values = variable.where(variable >= 0) if "flag_meanings" in variable.attrs else variable
        if variable.ndim == 3:
            maps[name] = values.values.ravel()
        else:
            for label, each in zip(variable[variable.dims[0]].values, values.values, strict=True):
                maps[f"{name}_{label}"] = each.ravel()
    return {name: values.astype(np.float32) for name, values in maps.items()}


def centres(result):
    z, y, x = (each.ravel() for each in np.meshgrid(result.z, result.y, result.x, indexing="ij"))
    (x0, y0, _), turn = result.grid_origin, np.radians(result.grid_azimuth)
    east = x0 + (x - x0) * np.cos(turn) + (y - y0) * np.sin(turn)
    north = y0 - (x - x0) * np.sin(turn) + (y - y0) * np.cos(turn)
    return np.column_stack([east, north, z])[:, : result.grid_dimension]


def active(maps):
    return np.isfinite(list(maps.values())).any(axis=0)


@every_file
def test_csv(name, tmp_path):
    result, table = stored(name), pd.read_csv(export(name, "csv", tmp_path / "blocks.csv"))
    maps, axes = maps_of(result), list("xyz"[: result.grid_dimension])
    if name != "summary":
        assert list(table.columns) == expected("columns", name).column[0].split()
    rows = active(maps)
    np.testing.assert_allclose(table[axes], centres(result)[rows], atol=1e-6)
    assert (table[[f"d{axis}" for axis in axes]] == result.grid_spacing[: len(axes)]).all(axis=None)
    assert np.all(table.get("azimuth", 0) == result.grid_azimuth)
    for column, values in maps.items():
        found = table[column]
        if not pd.api.types.is_numeric_dtype(found):
            labels = result[column if column in result else "geology"].flag_meanings.split()
            found = found.map(labels.index, na_action="ignore")
        np.testing.assert_array_equal(found.astype(np.float32), values[rows], err_msg=column)


@pytest.mark.parametrize("name", [name for name in RESULTS if FORMATS[name] > 1])
def test_the_exported_values_are_the_release_s(name, tmp_path):
    table, old = pd.read_csv(export(name, "csv", tmp_path / "blocks.csv")), expected("exported", name)
    np.testing.assert_allclose(table[old.column].mean(), old["mean"], rtol=1e-7)


@every_file
def test_gslib(name, tmp_path):
    result, lines = stored(name), export(name, "gslib", tmp_path / "blocks.out").read_text().splitlines()
    maps, count = maps_of(result), result.sizes.get("realization", 1)
    if name != "summary":
        names = [key for key in result.data_vars if result[key].dims == ("realization", "z", "y", "x")]
        shares = {key: np.tile(maps[key], count) for key in maps if key == "domain_share"}
        maps = {key: np.concatenate([maps[f"{key}_{n}"] for n in range(count)]) for key in names} | shares
    shape = [result.sizes[axis] for axis in "xyz"]
    header = [len(maps), *shape, *result.grid_origin, *result.grid_spacing, count]
    assert [float(word) for word in lines[1].split()] == header
    titles, rows = lines[2 : 2 + len(maps)], np.loadtxt(lines[2 + len(maps) :], np.float32, ndmin=2)
    assert [title.split()[0] for title in titles] == list(maps)
    np.testing.assert_array_equal(rows.T, np.nan_to_num(list(maps.values()), nan=-999))
    if name == "geology":
        assert "geology (0 = cover, 1 = halo, 2 = ore)" in titles


@every_file
@pytest.mark.parametrize("extension", READERS)
def test_vtk(name, extension, tmp_path):
    result, reader = stored(name), READERS[extension]()
    reader.SetFileName(str(export(name, "vtk", tmp_path / f"blocks.{extension}")))
    if extension == "vtk":
        reader.ReadAllScalarsOn()
    reader.Update()
    grid, maps = reader.GetOutput(), maps_of(result)
    for column, values in maps.items():
        np.testing.assert_array_equal(vtk_to_numpy(grid.GetCellData().GetArray(column)), values, column)
    cells = np.flatnonzero(active(maps))
    found = np.array([vtk_to_numpy(grid.GetCell(cell).GetPoints().GetData()).mean(axis=0) for cell in cells])
    np.testing.assert_allclose(found[:, : result.grid_dimension], centres(result)[cells], atol=1e-4)


def test_a_summary_of_chosen_realizations(tmp_path):
    options = ["--summary", "--realizations", "0,2-3", "--variables", "Cu,geology", "--missing", "-1"]
    table = pd.read_csv(export("geology", "csv", tmp_path / "summary.csv", *options))
    chosen = stored("geology").isel(realization=[0, 2, 3])
    mean, share = chosen.Cu.mean("realization").fillna(-1), (chosen.geology == 2).mean("realization")
    np.testing.assert_allclose(table.Cu_mean, mean.values.ravel(), rtol=1e-6)
    np.testing.assert_allclose(table.geology_share_ore, share.values.ravel(), rtol=1e-6)
