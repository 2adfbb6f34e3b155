"""The files of mining packages, against their twins and their specifications."""

import struct

import ezdxf
import numpy as np
import pandas as pd
import pytest

import hpcsim
from hpcsim.errors import InputError
from hpcsim.geometry.mending import mended
from hpcsim.inputs.wireframes import read_solid
from hpcsim.io.meshes import read_mesh
from hpcsim.io.tables import read_table
from hpcsim.journal import Journal
from tests import solids
from tests.solids import UTM, box, saved
from tests.support import public_data

NUGGET = {"simulation": {"realizations": 1}, "variables": {"v": {"variogram": {"nugget": 1.0}}}}


def volume(path, element=None):
    return mended(read_mesh(path, element).mesh).solid.signed_volume


def below(file, grid):
    return hpcsim.simulate(NUGGET | {"grid": grid, "mask": {"topography": {"file": file}}}).v.notnull().values


def test_a_surpac_surface_masks_the_blocks_that_its_dxf_twin_does():
    files = [public_data(f"native_meshes/24m-west-wall-presplits.{end}") for end in ("dtm", "dxf")]
    low, high = read_mesh(files[1]).mesh.extent
    grid = {"origin": low.round() + 0.37, "spacing": [3, 3, 3], "shape": ((high - low) // 3).astype(int)}
    surpac, twin = (below(file, grid) for file in files)
    assert (surpac == twin).all() and 0.1 < twin.mean() < 0.9


def test_public_gocad_and_omf_2_surfaces():
    fault = read_mesh(path := public_data("native_meshes/Fault_without_crs.ts"))
    assert fault.elements == ("Fault",) and len(fault.mesh.triangles) == path.read_text().count("TRGL")
    assert [603006.757227, 6083871.433608, 2122.703843] in fault.mesh.vertices.tolist()
    assert read_mesh(public_data("native_meshes/surf2d_multi.ts")).elements == ("section1",)
    assert abs(volume(public_data("omf/pyramid_v2.omf"))) == pytest.approx(4 / 3)


def test_surpac_files_that_cannot_be_read_say_why(tmp_path):
    path = solids.write_surpac(tmp_path / "a.dtm", box([0, 0, 0], [1, 2, 3]))
    saved(path.with_suffix(".str"), b"a,,,\n0, 0, 0, 0\n\0\0\0\1")
    with pytest.raises(InputError, match="binary Surpac"):
        read_mesh(path)
    path.with_suffix(".str").unlink()
    with pytest.raises(InputError, match=r"a\.str, which is not beside it"):
        read_mesh(path)


@pytest.mark.parametrize("kind", ["dxf", "str"])
def test_contours_are_a_topography(kind, tmp_path):
    """The ground rises eastward by 1 in 2."""
    drawing, records = ezdxf.new(), "contours,,,\n0, 0, 0, 0, 0, 0, 0\n"
    for level in range(0, 31, 10):
        line = [(2 * level, 0), (2 * level, 40)]
        drawing.modelspace().add_lwpolyline(line, dxfattribs={"elevation": level})
        records += "".join(f"1, {y}, {x}, {level},\n" for x, y in line) + "0, 0, 0, 0,\n"
    drawing.saveas(tmp_path / "a.dxf")
    (tmp_path / "a.str").write_text(records + "0, 0, 0, 0, END\n")
    found = below(tmp_path / f"a.{kind}", {"origin": [5, 5, 2], "spacing": [10, 10, 4], "shape": [6, 4, 7]})
    z, _, x = np.indices((7, 4, 6))
    assert (found[0] == (2 + 4 * z <= (5 + 10 * x) / 2)).all()


@pytest.mark.parametrize(("name", "words"), [("a.bmf", "Vulcan"), ("a.dm", "Datamine"), ("a.dtm", "a mesh")])
def test_a_mining_file_is_never_taken_for_a_table(name, words, tmp_path):
    with pytest.raises(InputError, match=f"{words}.*Export"):
        read_table(saved(tmp_path / name, b"x,y\n1,2\n"))


def test_an_omf_block_model_gives_domains(tmp_path):
    import omf

    i, j, k = np.indices((4, 3, 2))
    turn, codes = np.radians(30), np.where(k + j == 3, -1, i // 3)
    u, v = np.array([[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0]])
    sides = {"tensor_u": np.full(4, 10.0), "tensor_v": np.full(3, 8.0), "tensor_w": np.full(2, 5.0)}
    legend = omf.Legend(values=["ore", "waste"])
    element = omf.VolumeElement(
        name="model",
        geometry=omf.VolumeGridGeometry(origin=UTM * 1.0, axis_u=u, axis_v=v, **sides),
        data=[omf.MappedData(name="Zone", location="cells", array=codes.ravel(), legends=[legend])],
    )
    omf.OMFWriter(omf.Project(name="Mine", elements=[element]), str(path := tmp_path / "a.omf"))
    grid = {
        "origin": UTM + 5 * u + 4 * v + [0, 0, 2.5],
        "spacing": [10, 8, 5],
        "shape": [4, 3, 2],
        "azimuth": 30,
    }
    result = hpcsim.simulate(NUGGET | {"grid": grid, "domains": {"file": path, "skip": ["waste"]}})
    assert (result.v[0].notnull().values == (codes.T == 0)).all()
    with pytest.raises(InputError, match="tilted by 20 degrees"):
        read_table(public_data("omf/rotated_block_model_ijk.omf"))


def test_a_drawing_loses_no_solid(tmp_path):
    drawing = ezdxf.readfile(solids.write_dxf(path := tmp_path / "a.dxf", ore=box([0, 0, 0], [1, 2, 3])))
    ring = drawing.modelspace().add_polymesh((4, 4), dxfattribs={"layer": "ring"})
    for m, (x, y) in enumerate([(1, 1), (-1, 1), (-1, -1), (1, -1)]):
        for n, (radius, z) in enumerate([(1, 0), (2, 0), (2, 1), (1, 1)]):
            ring.set_mesh_vertex((m, n), (radius * x, radius * y, z))
    ring.close(True, True)
    drawing.modelspace().add_3dsolid(dxfattribs={"layer": "stope"})
    drawing.saveas(path)
    path.write_text(
        path.read_text().replace(
            "\nENDSEC\n  0\nSECTION\n  2\nOBJECTS",
            "\n3DSOLID\n  8\nstope\n  0\nENDSEC\n  0\nSECTION\n  2\nOBJECTS",
        )
    )
    assert [abs(volume(path, each)) for each in ("ore", "ring")] == pytest.approx([6, 12])
    with pytest.raises(InputError, match="'stope' has a 3DSOLID"):
        read_mesh(path)


def test_copies_of_blocks_are_counted_before_they_are_made(tmp_path):
    drawing = ezdxf.new()
    drawing.blocks.new("0").add_3dface([(0, 0, 0), (1, 0, 0), (0, 1, 0)])
    for level in range(1, 10):
        block = drawing.blocks.new(str(level))
        for copy in range(10):
            block.add_blockref(str(level - 1), (copy, 0, level))
    drawing.modelspace().add_blockref("9", (0, 0, 0))
    drawing.saveas(tmp_path / "a.dxf")
    with pytest.raises(InputError, match="1,000,000,000 triangles, which is over the limit"):
        read_mesh(tmp_path / "a.dxf")


def test_obj_names_comments_and_continued_lines(tmp_path):
    text = solids.obj(**{"Vein#1": box([0, 0, 0], [1, 2, 3]), "Vein #2": box([5, 0, 0], [6, 1, 1])})
    path = saved(tmp_path / "a.obj", "# Ђ Жила ђ\n".encode("cp1251") + text.replace(b"\nf ", b"\nf \\\n"))
    assert [volume(path, each) for each in ("Vein#1", "Vein #2")] == pytest.approx([6, 1])


@pytest.mark.parametrize(("order", "kind"), [("<", "little"), (">", "big")])
def test_a_binary_ply_may_mix_triangles_and_quads(order, kind, tmp_path):
    head = f"ply\nformat binary_{kind}_endian 1.0\nelement vertex 5\n"
    head += "".join(f"property double {axis}\n" for axis in "xyz")
    head += "element face 5\nproperty list uchar int vertex_indices\nproperty uchar red\nend_header\n"
    vertices = struct.pack(f"{order}15d", 0, 0, 0, 3, 0, 0, 3, 3, 0, 0, 3, 0, 1, 1, 2)
    faces = [(0, 1, 4), (3, 2, 1, 0), (1, 2, 4), (2, 3, 4), (3, 0, 4)]
    packed = b"".join(struct.pack(f"{order}B{len(each)}iB", len(each), *each, 9) for each in faces)
    assert volume(saved(tmp_path / "a.ply", head.encode() + vertices + packed)) == pytest.approx(6)


def test_where_winding_says_nothing_nesting_decides(tmp_path):
    corners = np.vstack([box([n] * 3, [10 - n] * 3) for n in (0, 2, 4)])
    corners[::2] = corners[::2, ::-1]
    assert volume(saved(tmp_path / "a.obj", solids.obj(ore=corners))) == pytest.approx(1000 - 216 + 8)


@pytest.mark.parametrize("stray", [np.zeros((3, 3)), 0.01 * np.eye(3)], ids=["no area", "tiny"])
def test_a_stray_face_changes_no_volume(stray, tmp_path):
    corners = np.vstack([box(UTM, UTM + np.array([100, 50, 0.25])), stray[None]])
    solid = read_solid(saved(tmp_path / "a.obj", solids.obj(ore=corners)), None, Journal())
    assert solid.signed_volume == pytest.approx(1250) and solid.extent[0].tolist() == UTM.tolist()


@pytest.mark.parametrize(("spelling", "is_named"), [("{:e}", True), ("{:g}", True), ("{:.3f}", False)])
def test_too_few_digits_are_named(spelling, is_named, tmp_path, caplog):
    corners = box(UTM + np.array([10.412, 4.321, 0.371234]), UTM + np.array([70.433, 16.789, 30.371234]))
    rounded = np.vectorize(lambda value: float(spelling.format(value)))(corners)
    read_solid(saved(tmp_path / "a.obj", solids.obj(vein=rounded)), None, Journal())
    assert ("so few digits" in caplog.text) == is_named


def test_a_rotated_datamine_model_is_refused_by_its_rotation(tmp_path):
    rows = {"XC": [5, 15], "YC": 5, "ZC": 5, "ZONE": "ore", "X0": 10, "Y0": 30, "Z0": 0, "ANGLE1": 30}
    pd.DataFrame(rows).to_csv(tmp_path / "a.csv", index=False)
    grid = {"origin": [5, 5, 5], "spacing": [10, 10, 10], "shape": [2, 1, 1]}
    with pytest.raises(InputError, match="ANGLE1 = 30"):
        hpcsim.check(NUGGET | {"grid": grid, "domains": {"file": tmp_path / "a.csv", "column": "ZONE"}})
