import shutil
import tracemalloc

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLStructuredGridReader

import hpcsim
from hpcsim import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.io.tables import read_table
from hpcsim.results.export import blocks
from hpcsim.results.format import define_grid
from hpcsim.workflow.export import export
from tests import small_study
from tests.studies import write_job
from tests.support import cli

READERS = {"vti": vtkXMLImageDataReader, "vts": vtkXMLStructuredGridReader, "vtk": vtkDataSetReader}
NAMES = {"west": '=1+1, "é" <b>', "east": "hard rock"}
SOLID = {"origin": [500005.25, 7000005.5, -3], "spacing": [10, 5, 2], "shape": [35, 4, 3]}


def run(folder, tables, samples=None):
    return hpcsim.run(hpcsim.load_job(write_job(folder, tables, samples)), folder / "result.nc")


def solid(folder, **grid):
    variable = {"transform": "none", "variogram": small_study.variogram(50, 30, 9)}
    return run(
        folder, {"grid": SOLID | grid, "simulation": {"realizations": 4}, "variables": {"v": variable}}
    )


def flat(folder):
    """Two variables in two domains with awkward names, and some blocks in none."""
    samples, rocks = pd.DataFrame(small_study.samples()), small_study.rocks()
    rocks = np.where(rocks == "west", NAMES["west"], NAMES["east"])
    rocks[2:4, 3:9] = "NA"
    tables = small_study.tables(samples={"domain": "rock"}, domains=small_study.write_domains(folder, rocks))
    tables["variables"]["w"] = tables["variables"]["v"]
    tables["report"] = {"cutoffs": {"w": [150]}}
    return run(folder, tables, samples.assign(rock=samples.rock.map(NAMES)))


def geology(folder):
    samples = pd.DataFrame(small_study.samples())
    section = {
        "column": "rock",
        "model": "signed-distance",
        "ranges": [1, 1],
        "variogram": small_study.variogram(90, 90),
        "barren": [20],
    }
    tables = small_study.tables(geology=section, grid={"azimuth": -10})
    return run(folder, tables, samples.assign(rock=samples.rock.map({"west": 7, "east": 20})))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    makers = {"flat": flat, "solid": solid, "turned": lambda f: solid(f, azimuth=30), "geology": geology}
    return {name: make(tmp_path_factory.mktemp(name)) for name, make in makers.items()}


@pytest.fixture(params=[2**21, 700, 30], ids=["whole", "rows", "parts of rows"])
def any_windows(request, monkeypatch):
    monkeypatch.setattr(blocks, "HELD_VALUES", request.param)


def centres(data):
    z, y, x = (each.ravel() for each in np.meshgrid(data.z, data.y, data.x, indexing="ij"))
    first = data.x.values[0] + 1j * data.y.values[0]
    place = first + (x + 1j * y - first) * np.exp(-1j * np.radians(data.grid_azimuth))
    return np.column_stack([place.real, place.imag, z])


def read_vtk(path):
    reader = READERS[path.suffix[1:]]()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def cells(grid, name):
    return vtk_to_numpy(grid.GetCellData().GetArray(name))


def same(found, expected):
    np.testing.assert_array_equal(np.asarray(found, np.float32).ravel(), np.ravel(expected))


def test_gslib_is_in_grid_order_with_realizations_in_sequence(results, tmp_path, any_windows):
    path = export(results["turned"], "gslib", tmp_path / "a.out", realizations="3,0-1")
    title, counts, name = path.read_text().splitlines()[:3]
    assert "-999" in title and "30 degrees" in title
    assert (counts, name) == ("1 35 4 3 500005.25 7000005.5 -3 10 5 2 3", "v")
    same(np.loadtxt(path, skiprows=3), xr.load_dataset(results["turned"]).v[[3, 0, 1]])


def test_gslib_marks_missing_values_and_explains_its_codes(results, tmp_path):
    data = xr.load_dataset(results["flat"])
    path = export(results["flat"], "gslib", tmp_path / "a", variables=["w,domain"], missing=-99)
    assert path.read_text("utf-8").splitlines()[3] == f"domain (0 = {NAMES['west']}, 1 = hard rock)"
    w, domain = np.loadtxt(path, skiprows=4, encoding="utf-8").T
    same(w, data.w.fillna(-99))
    same(domain, np.tile(data.domain.where(data.domain >= 0, -99).values.ravel(), 4))
    same(read_table(export(results["flat"], "gslib", tmp_path / "b")).numbers("v"), data.v)


@pytest.mark.parametrize("name", ["flat", "solid", "turned", "geology"])
def test_csv_has_a_row_per_active_block(name, results, tmp_path, any_windows):
    data, table = xr.load_dataset(results[name]), pd.read_csv(export(results[name], "csv", tmp_path / "a"))
    active, n = data.domain.values.ravel() >= 0 if name == "flat" else slice(None), data.grid_dimension
    np.testing.assert_allclose(table[[*"xyz"[:n]]], centres(data)[active, :n], rtol=0, atol=1e-7)
    assert (table[["dx", "dy", "dz"][:n]] == data.grid_spacing[:n]).all(axis=None)
    assert np.all(table.get("azimuth", 0) == data.grid_azimuth)
    for realization in range(4):
        same(table[f"v_{realization}"], data.v.values[realization].ravel()[active])


def test_csv_names_are_text_and_never_formulas(results, tmp_path):
    table = pd.read_csv(export(results["flat"], "csv", tmp_path / "a", variables=["w"], realizations="2"))
    assert list(table) == ["x", "y", "dx", "dy", "domain", "w_2"]
    assert list(table.domain) == ["'" + NAMES["west"] if x < 60 else "hard rock" for x in table.x]


@pytest.mark.parametrize("extension", READERS)
@pytest.mark.parametrize("name", ["flat", "solid", "turned", "geology"])
def test_vtk_s_own_reader_finds_each_value_in_its_place(name, extension, results, tmp_path, any_windows):
    data = xr.load_dataset(results[name])
    grid, finder = read_vtk(export(results[name], "vtk", tmp_path / f"a.{extension}")), vtkCellCenters()
    for realization in range(4):
        same(cells(grid, f"v_{realization}"), data.v[realization])
    if name == "flat":
        same([grid.IsCellVisible(cell) for cell in range(96)], data.domain >= 0)
        grid.GetCellData().RemoveArray("vtkGhostType")
    finder.SetInputData(grid)
    finder.Update()
    found = vtk_to_numpy(finder.GetOutput().GetPoints().GetData())
    np.testing.assert_allclose(found, centres(data), rtol=0, atol=1e-7)
    assert grid.GetCell(0).GetCellDimension() == data.grid_dimension
    assert grid.GetCell(0).GetEdge(0).GetLength2() == pytest.approx(100)


@pytest.mark.parametrize("name", ["a.vti", "a.vts"])
def test_vtk_keeps_the_names_of_domains(name, results, tmp_path):
    grid = read_vtk(export(results["flat"], "vtk", tmp_path / name))
    legend = grid.GetFieldData().GetAbstractArray("domain_legend")
    assert [legend.GetValue(n) for n in range(2)] == [f"0 = {NAMES['west']}", "1 = hard rock"]


def test_numbered_rock_types_keep_their_numbers(results, tmp_path):
    path = results["geology"]
    data, table = xr.load_dataset(path), pd.read_csv(export(path, "csv", tmp_path / "a"))
    grid, rocks = read_vtk(export(path, "vtk", tmp_path / "a.vti")), np.where(data.geology == 0, 7, 20)
    same(np.loadtxt(export(path, "gslib", tmp_path / "b", variables=["geology"]), skiprows=3), rocks)
    maps = {"geology_1": rocks[1], "geology_u": data.geology_u, "geology_graded_2": data.geology_graded[2]}
    for name, expected in (maps | {"geology_probability_20": data.geology_probability[1]}).items():
        same(table[name], expected)
        same(cells(grid, name), expected)


def test_the_summary_of_a_result(results, tmp_path, any_windows):
    path = export(results["flat"], "csv", tmp_path / "a", summary=True, realizations="1-3")
    table, values = pd.read_csv(path), xr.load_dataset(results["flat"]).w.values[1:].reshape(3, -1)
    values = values[:, np.isfinite(values[0])].astype(float)
    p10, p25, p50, p75, p90 = np.percentile(values, [10, 25, 50, 75, 90], axis=0)
    expected = {"mean": values.mean(axis=0), "variance": values.var(axis=0), "iqr": p75 - p25}
    expected |= {"cv": values.std(axis=0) / values.mean(axis=0), "p10": p10, "p50": p50, "p90": p90}
    expected["probability_150"] = (values >= 150).mean(axis=0)
    for name, truth in expected.items():
        np.testing.assert_allclose(table[f"w_{name}"], truth, rtol=1e-5, atol=1e-5)


def test_the_summary_of_geology_is_each_type_s_share(results, tmp_path):
    path = export(results["geology"], "gslib", tmp_path / "a", summary=True, variables=["geology"])
    rocks = xr.load_dataset(results["geology"]).geology
    same(np.loadtxt(path, skiprows=4).T, [(rocks == code).mean("realization") for code in (0, 1)])


def test_a_large_summary_file_streams(tmp_path, monkeypatch):
    values = np.random.default_rng(0).random((3, 40, 100, 100), np.float32)
    values[:, :39, :, 1:] = np.nan
    with netCDF4.Dataset(tmp_path / "summary.nc", "w") as file:
        define_grid(file, Grid.of([0, 0, 0], [1, 1, 1], [100, 100, 40]))
        file.createDimension("cutoff", 2)
        file.createVariable("cutoff", "f8", ("cutoff",))[:] = [0.5, 60]
        file.createVariable("v_mean", "f4", ("z", "y", "x"))[:] = values[0]
        file.createVariable("v_probability", "f4", ("cutoff", "z", "y", "x"))[:] = values[1:]
    table = pd.read_csv(export(tmp_path / "summary.nc", "csv", tmp_path / "a"))
    same(table[["v_mean", "v_probability_0.5", "v_probability_60"]].T, values[np.isfinite(values)])
    monkeypatch.setattr(blocks, "HELD_VALUES", 20_000)
    for format, name in {"csv": "b", "gslib": "c", "vtk": "d.vti"}.items():
        tracemalloc.start()
        export(tmp_path / "summary.nc", format, tmp_path / name)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < values.nbytes / 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"realizations": "4"}, "the last is 3"),
        ({"realizations": "2-1"}, "rising range"),
        ({"realizations": "1,0-2"}, "listed twice"),
        ({"realizations": ""}, "no realization is listed"),
        ({"variables": ["V"]}, "Did you mean 'v'"),
        ({"variables": ["domain"], "realizations": "0"}, "Leave out `realizations`"),
        ({"variables": ["domain"], "summary": True}, "Leave out `summary`"),
        ({"format": "dwg"}, "gslib, csv, parquet, vtk"),
        ({"format": "vtk"}, r"\.vti, \.vts, \.vtk"),
        ({"format": "vtk", "output": "a.vti", "missing": 0}, "have no mark"),
        ({"format": "gslib", "variables": ["domain"], "missing": 1}, "Choose another mark"),
        ({"missing": np.nan}, "not a number"),
        ({"overwrite": False}, "exists already"),
        ({"output": "result.nc"}, "its own inputs"),
        ({"result": "old"}, "cannot be opened"),
        ({"result": "other.nc"}, "neither a result nor a summary"),
    ],
)
def test_bad_input_loses_nothing(options, words, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(results["flat"], "result.nc")
    (tmp_path / "old").write_text("precious")
    netCDF4.Dataset("other.nc", "w").close()
    before = small_study.contents(tmp_path)
    with pytest.raises(InputError, match=words):
        export(**{"result": "result.nc", "format": "csv", "output": "old", "overwrite": True} | options)
    assert small_study.contents(tmp_path) == before


def test_the_job_s_samples_are_never_replaced(results):
    with pytest.raises(InputError, match="its own inputs"):
        export(results["flat"], "csv", results["flat"].with_name("samples.csv"), overwrite=True)


def test_nor_is_any_other_file_of_the_job(tmp_path):
    (reference := tmp_path / "reference.csv").write_text("v\n1\n2\n4\n8\n")
    result = run(tmp_path, small_study.tables(v={"reference": {"file": reference.name, "column": "v"}}))
    with pytest.raises(InputError, match="its own inputs"):
        export(result, "csv", reference, overwrite=True)


def test_the_command(results, tmp_path):
    choice = ("--realizations", "0,2-3", "--variables", "w", "v")
    done = cli("export", results["flat"], "--format", "csv", "--output", tmp_path / "new" / "a.csv", *choice)
    assert done.returncode == 0, done.stderr
    assert list(pd.read_csv(tmp_path / "new" / "a.csv"))[5:] == ["w_0", "w_2", "w_3", "v_0", "v_2", "v_3"]
