"""Samples, surfaces and domains know coordinates by the same names, and collars make a topography."""

import numpy as np
import pytest

from hpcsim import InputError
from hpcsim.geometry.grid import Grid
from hpcsim.inputs.domains import read_surface
from hpcsim.inputs.samples import SampleTable
from hpcsim.io.domains import read_domains
from hpcsim.io.usual_names import usual_columns
from hpcsim.job.schema import Samples, SurfaceFile
from hpcsim.journal import Journal

GRID = Grid((5.0, 15.0, 25.0), (10.0, 10.0, 10.0), (1, 1, 1))


def table(folder, text):
    (folder / "table.csv").write_text(text)
    return folder / "table.csv"


@pytest.mark.parametrize(
    "names",
    ["midx,midy,midz", "Easting,Northing,RL", "MGA94_Easting,MGA94_Northing,Elev_m", "UTM_E,UTM_N,mRL"],
)
@pytest.mark.parametrize("other", ["v", "Y_ppm"])
def test_every_table_takes_the_usual_names(tmp_path, names, other):
    file = table(tmp_path, f"{other},{names}\n1,5,15,25\n")
    assert read_surface(SurfaceFile(file=file), Journal()).points.tolist() == [[5, 15, 25]]
    assert SampleTable(Samples(file=file), GRID, Journal()).points.tolist() == [[5, 15, 25]]
    assert read_domains(file, None, GRID).names == ["1"]


@pytest.mark.parametrize("names", ["Easting,Northing,RL,Y", "MGA_East,MGA_North,RL,Y"])
def test_yttrium_is_no_northing(tmp_path, names):
    file = table(tmp_path, f"{names}\n5,15,25,99\n")
    assert SampleTable(Samples(file=file), GRID, Journal()).points.tolist() == [[5, 15, 25]]


@pytest.mark.parametrize(
    ("names", "found"), [("Abscissa,Ordinate,Cu,Y", []), ("Xold,Y,Cu", ["Y"]), ("q,Y,Z", ["Y"])]
)
def test_a_bare_y_is_a_northing_only_beside_some_x_or_z(names, found):
    assert usual_columns(names.split(","), "y") == found


@pytest.mark.parametrize("names", ["XCOLLAR,YCOLLAR,ZCOLLAR,FROM", "lon,lat,z,v", "UTM_E,Local_E,y,z"])
def test_samples_are_not_placed_by_collars_degrees_or_a_guess(tmp_path, names):
    with pytest.raises(InputError, match=r"'x'|`x`"):
        SampleTable(Samples(file=table(tmp_path, f"{names}\n5,15,25,1\n")), GRID, Journal())


def test_twin_collars_are_averaged_and_two_surfaces_are_refused(tmp_path):
    text = "BHID,XCOLLAR,YCOLLAR,ZCOLLAR\nA,0,0,100\nB,20,0,101\nC,0,20,102\nA2,0,0,{}\n"
    journal = Journal()
    surface = read_surface(SurfaceFile(file=table(tmp_path, text.format(100.4))), journal)
    np.testing.assert_allclose(surface.points, [[0, 0, 100.2], [0, 20, 102], [20, 0, 101]])
    assert journal.entries[-1].is_warning and "1 place (lines 2, 5)" in journal.entries[-1].text
    with pytest.raises(InputError, match=r"lines 2, 5.*two heights"):
        read_surface(SurfaceFile(file=table(tmp_path, text.format(130))), Journal())
