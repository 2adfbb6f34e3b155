"""One mesh in every format, and files that are no meshes."""

import struct
from contextlib import suppress
from random import Random

import numpy as np
import pytest

from hpcsim.errors import InputError
from hpcsim.geometry.mending import mended
from hpcsim.io.meshes import parts as limits
from hpcsim.io.meshes import read_elements, read_mesh
from tests import solids
from tests.solids import UTM, box, saved
from tests.support import public_data

ORE, HALO = box(UTM + 0.123, UTM + np.array([4.123, 3.123, 2.123])), box(UTM + 10, UTM + 11)
WRITERS = {
    "a.obj": lambda path: saved(path, solids.obj(ore=ORE)),
    "windows.OBJ": lambda path: saved(
        path, b"\xef\xbb\xbf# S\xc3\xa3o\r\nmtllib gone.mtl\r\n" + solids.obj(ore=ORE).replace(b"\n", b"\r\n")
    ),
    "tabs.obj": lambda path: saved(path, b"# S\xe3o\n" + solids.obj(ore=ORE).replace(b" ", b"\t")),
    "a.stl": lambda path: saved(path, solids.text_stl(ore=ORE)),
    "a.ply": lambda path: saved(path, solids.ply(ORE)),
    "binary.ply": lambda path: saved(path, solids.ply(ORE, is_binary=True)),
    "a.dxf": lambda path: solids.write_dxf(path, ore=ORE),
    "polyface.dxf": lambda path: solids.write_dxf(path, "POLYLINE", ore=ORE),
    "mesh.dxf": lambda path: solids.write_dxf(path, "MESH", ore=ORE),
    "a.omf": lambda path: solids.write_omf(path, ore=ORE),
    "a.ts": lambda path: saved(path, solids.gocad(ore=ORE)),
    "a.dtm": lambda path: solids.write_surpac(path, ORE),
    "second.omf": lambda path: solids.write_omf_2(path, ore=ORE),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_keeps_the_digits_of_map_coordinates(name, tmp_path):
    mesh = read_mesh(WRITERS[name](tmp_path / name)).mesh
    np.testing.assert_allclose(mesh.extent - UTM, [[0.123] * 3, [4.123, 3.123, 2.123]], atol=1e-6)
    assert (len(mesh.vertices), len(mesh.triangles)) == (8, 12)
    assert mesh.signed_volume == pytest.approx(24)


def test_a_binary_stl_says_how_much_it_has_rounded(tmp_path):
    found = read_mesh(saved(tmp_path / "a.stl", solids.binary_stl(ORE)))
    assert found.rounding.max() == 0.25 and found.mesh.signed_volume == pytest.approx(24, rel=0.01)


def test_obj_has_quads_textures_and_numbers_from_the_end(tmp_path):
    text = "".join(f"v {x} {y} {z}\n" for z in (0, 2) for x, y in ((0, 0), (3, 0), (3, 1), (0, 1)))
    quads = ("4 3 2 1", "5 6 7 8", "1 2 6 5", "2 3 7 6", "3 4 8 7", "4 1 5 8")
    for spelled in (lambda n: n, lambda n: f"{n}/1/1", lambda n: f"{n}//1", lambda n: int(n) - 9):
        faces = "".join(
            f"usemtl m{at}\nf {' '.join(str(spelled(n)) for n in each.split())}\n"
            for at, each in enumerate(quads)
        )
        mesh = read_mesh(saved(tmp_path / "a.obj", f"{text}vt 0 0\nvn 0 0 1\n{faces}".encode())).mesh
        assert mesh.signed_volume == pytest.approx(6)


@pytest.mark.parametrize("kind", ["obj", "groups", "stl", "dxf", "omf"])
def test_an_element_is_chosen_by_name(kind, tmp_path):
    path, parts = tmp_path / f"a.{kind.replace('groups', 'obj')}", {"Ore": ORE, "Low grade": HALO}
    if kind in ("dxf", "omf"):
        getattr(solids, f"write_{kind}")(path, **parts)
    else:
        text = solids.text_stl(**parts) if kind == "stl" else solids.obj(**parts)
        saved(path, text.replace(b"o ", b"g ") if kind == "groups" else text)
    assert [read_mesh(path, name).mesh.signed_volume for name in ("ore", "Low grade")] == pytest.approx(
        [24, 1]
    )
    with pytest.raises(
        InputError, match=r"no element 'Oer'.*'Ore'.*'Low grade'|no element 'Oer'.*'Low grade'.*'Ore'"
    ):
        read_mesh(path, "Oer")
    if kind == "omf":
        with pytest.raises(InputError, match="Set `element` to one of 'Ore', 'Low grade'"):
            read_mesh(path)
    else:
        assert set(read_mesh(path).elements) == {*parts}


@pytest.mark.parametrize("name", WRITERS)
def test_empty_and_cut_files_are_refused(name, tmp_path):
    content = WRITERS[name](path := tmp_path / name).read_bytes()
    for size, words in ((0, "empty"), (len(content) // 2, "cut short"), (20, "cut short")):
        with pytest.raises(InputError, match=words):
            read_mesh(saved(path, content[:size]))


@pytest.mark.parametrize("name", [name for name in WRITERS if name.startswith(("a.", "binary"))])
def test_mutations_give_a_mesh_or_an_input_error(name, tmp_path):
    content = WRITERS[name](path := tmp_path / name).read_bytes()
    for random in map(Random, range(40)):
        changed = bytearray(content)
        for _ in range(3):
            changed[random.randrange(len(changed))] = random.choice(b"\0\n -9e\xff")
        with suppress(InputError):
            assert np.isfinite(mended(read_mesh(saved(path, bytes(changed))).mesh).solid.vertices).all()


def test_too_large_a_mesh_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_TRIANGLES", 11)
    unreadable = {
        "a.obj": b"\nf x" * 12,
        "a.stl": bytes(80) + struct.pack("<I", 12) + b"\xff" * 600,
        "a.ply": b"ply\nelement face 12\n",
        "a.dxf": b"3DFACE\n" * 12,
    }
    paths = [saved(tmp_path / name, content) for name, content in unreadable.items()]
    for path in [*paths, solids.write_omf(tmp_path / "a.omf", ore=ORE)]:
        with pytest.raises(InputError, match="12 triangles, which is over the limit of 11"):
            read_mesh(path)


def test_other_contents_are_named(tmp_path):
    import ezdxf

    drawing = ezdxf.new()
    drawing.modelspace().add_polyline3d([(0, 0, 0), (1, 1, 1)])
    drawing.saveas(tmp_path / "strings.dxf")
    for path, words in (
        (tmp_path / "strings.dxf", "no faces, only strings"),
        (saved(tmp_path / "a.omf", b"PK\3\4"), "cut short or damaged"),
        (saved(tmp_path / "a.00t", b"x"), "a Vulcan triangulation.*Export it as DXF"),
        (saved(tmp_path / "a.xyz", b"x"), "one of .obj, .stl"),
        (tmp_path / "absent.stl", "does not exist"),
    ):
        with pytest.raises(InputError, match=words):
            read_mesh(path)


@pytest.mark.parametrize("name", ["trisurf", "gridsurf"])
def test_public_omf_surfaces_are_where_vtk_has_them(name):
    from scipy.spatial import KDTree
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOOMF import vtkOMFReader

    (reader := vtkOMFReader()).SetFileName(str(path := public_data("omf/test_file_v1.omf")))
    reader.SetWriteOutTextures(False)  # They would go beside the data.
    reader.Update()
    found = reader.GetOutputDataObject(0)
    (index,) = (
        n
        for n in range(found.GetNumberOfPartitionedDataSets())
        if found.GetMetaData(n).Get(found.NAME()) == name
    )
    theirs = vtk_to_numpy(found.GetPartition(index, 0).GetPoints().GetData())
    ours, count = read_mesh(path, name).mesh, {"trisurf": 50, "gridsurf": 2 * 10 * 15}[name]
    lost = np.array([0, 50 * (name == "gridsurf"), 0])  # VTK leaves out a grid's origin along its normal.
    assert count - 3 <= len(ours.triangles) <= count  # A few of the random ones have no area.
    assert KDTree(theirs + lost).query(ours.vertices)[0].max() < 1e-5


def volumes(path, *elements):
    return [round(mended(read_mesh(path, each).mesh).solid.signed_volume, 6) for each in elements]


def test_obj_parts_keep_their_order_their_own_vertices_and_both_their_names(tmp_path):
    def part(heading, corners):
        faces = (
            "".join(f"v {x} {y} {z}\n" for x, y, z in each) + "f -3 -2 -1 # a face\n" for each in corners
        )
        return heading + "".join(faces)

    text = part("o ore\ng east\n", ORE) + part("g west\n", HALO) + part("o dyke\n", box(UTM - 9, UTM - 7))
    path = saved(tmp_path / "a.obj", text.encode())
    assert volumes(path, "ore", "east", "west", "dyke", None) == [25, 24, 1, 8, 33]
    assert [*read_elements(path)] == ["ore", "dyke"]


def test_parts_that_share_a_name_are_one(tmp_path):
    import ezdxf

    text = solids.text_stl(**{"Vertex normal": ORE}) + solids.text_stl(**{"vertex NORMAL": HALO})
    assert volumes(saved(tmp_path / "a.stl", text), "Vertex normal") == [25]
    drawing = ezdxf.readfile(solids.write_dxf(tmp_path / "a.dxf", Ore=ORE, ORE=HALO))
    block = drawing.blocks.new("pod")
    for each in box([0, 0, 0], [2, 2, 2]).tolist():
        block.add_3dface(each)
    drawing.modelspace().add_blockref("pod", (UTM - 9).tolist(), {"layer": "ore", "xscale": -1})
    drawing.save()
    assert volumes(tmp_path / "a.dxf", "ore") == [33]
