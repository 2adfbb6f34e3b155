"""Triangles from OBJ, STL, PLY, DXF and OMF files, which libraries read."""

import io
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.geometry.mending import welded
from hpcsim.geometry.meshes import Mesh
from hpcsim.io.decoding import decode
from hpcsim.io.tables.text import read_bytes

MOST_TRIANGLES, MOST_BYTES = 5_000_000, 1_500_000_000
_SIMPLIFY = "Simplify the mesh in the program that made it, or keep only the part near the grid."
Elements = dict[str, list[np.ndarray]]  # By name, arrays of corners [triangle, 3, 3].
Parts = Iterator[tuple[tuple[str, ...], np.ndarray]]  # The names that each goes by, and its corners.


class MeshFile(NamedTuple):
    mesh: Mesh
    elements: tuple[str, ...]  # Those that were taken.
    rounding: float  # The most by which single precision has moved a vertex.


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in _READERS


def read_mesh(path: Path, element: str | None = None) -> MeshFile:
    """An `element` is an OMF surface, a DXF layer, an OBJ object or group, or a solid of a text STL."""
    elements = read_elements(path, element)
    if element is not None:
        if element not in elements:
            listed = ", ".join(map(repr, [*filter(None, elements)][:30]))
            remedy = f"The file has {listed}." if listed else "Its parts have no names, so remove `element`."
            hint = suggest(element, elements)
            remedy = f"{hint} {remedy}" if hint.endswith("?") else remedy
            raise InputError(f"there is no element {element!r}", remedy, path)
        elements = {element: elements[element]}
    elif len(elements) > 1 and path.suffix.lower() == ".omf":
        remedy = f"Set `element` to one of {', '.join(map(repr, [*elements][:30]))}."
        raise InputError(f"the file has {len(elements)} surfaces", remedy, path)
    corners = np.concatenate([each for own in elements.values() for each in own], dtype=float)
    _check_count(len(corners), path)
    if not (np.abs(corners) < 1e20).all():
        raise InputError("a vertex has a coordinate that is not a number", "Export the mesh again.", path)
    if not len((mesh := welded(corners)).triangles):
        raise InputError("none of the triangles has an area", "Export the mesh with more digits.", path)
    is_single = (mesh.vertices == mesh.vertices.astype(np.float32)).all() and (mesh.vertices % 1).any()
    rounding = np.spacing(np.float32(np.abs(mesh.extent).max())) / 2 if is_single else 0
    return MeshFile(mesh, tuple(elements), float(rounding))


def read_elements(path: Path, wanted: str | None = None) -> Elements:
    """In the file's order. Names that differ only in case are one, which is spelt as it is `wanted`."""
    if not read_bytes(path, 1):
        raise InputError("the file is empty", "Export the mesh again.", path)
    if not is_mesh(path):
        remedy = f"Export it as one of {', '.join(_READERS)}, and give the name that ending."
        raise InputError("this kind of file is not read as a mesh", remedy, path)
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"the file is over the limit of {MOST_BYTES:,} bytes for a mesh", _SIMPLIFY, path)
    elements: Elements = defaultdict(list)
    spellings = {} if wanted is None else {wanted.casefold(): wanted}
    try:
        with warnings.catch_warnings(action="ignore"):
            for names, corners in _READERS[path.suffix.lower()](read_bytes(path), path):
                name = next(
                    (each for each in names if wanted and each.casefold() == wanted.casefold()), names[0]
                )
                if len(corners):
                    own = elements[spellings.setdefault(name.casefold(), name)]
                    own.append(corners.reshape(len(corners), 3, 3))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # On a damaged file, the libraries pass on whatever their parts raise.
        cause = f"the {path.suffix[1:].upper()} file is cut short or damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Export it again.", path) from None
    if not elements:
        raise InputError("the file has no triangles, or is cut short", "Export the wireframe's faces.", path)
    return elements


def _check_count(triangles: int, path: Path) -> None:
    if triangles > MOST_TRIANGLES:
        cause = f"the mesh has {triangles:,} triangles, which is over the limit of {MOST_TRIANGLES:,}"
        raise InputError(cause, _SIMPLIFY, path)


def _by_trimesh(raw: bytes, kind: str, **options: Any) -> dict[str, np.ndarray]:
    import trimesh

    scene = trimesh.load_scene(io.BytesIO(raw), kind, process=False, skip_materials=True, **options)
    return {
        n: np.asarray(each.triangles)
        for n, each in scene.geometry.items()
        if isinstance(each, trimesh.Trimesh)
    }


def _obj(raw: bytes, path: Path) -> Parts:
    """The library gets numbered objects, and vertices counted from the start, as it mistakes others."""
    _check_count(raw.count(b"\nf "), path)
    vertices, own, faces = list[str](), {"o": "", "g": ""}, defaultdict[tuple[str, str], list[str]](list)
    for line in decode(raw, path, "Export the mesh again.")[0].splitlines():
        kind, *words = line.partition("#")[0].split() or [""]
        if kind == "v":
            vertices.append(f"v {' '.join(words[:3])}")
        elif kind == "f":
            numbers = (int(word.partition("/")[0]) for word in words)
            faces[own["o"], own["g"]].append(
                f"f {' '.join(str(n + (len(vertices) + 1) * (n < 0)) for n in numbers)}"
            )
        elif kind in own:
            own |= {"g": "", kind: " ".join(words)}
    lines = (line for number, each in enumerate(faces.values()) for line in (f"o part{number}", *each))
    found = (
        _by_trimesh("\n".join([*vertices, *lines, ""]).encode(), "obj", split_objects=True) if faces else {}
    )
    objects, groups = ({names[at] for names in faces} - {""} for at in (0, 1))
    for number, names in enumerate(faces):
        yield (names if len(objects) >= min(len(groups), 2) else names[::-1]), found[f"part{number}"]


def _stl(raw: bytes, path: Path) -> Parts:
    stated = int.from_bytes(raw[80:84], "little")
    if 0 <= len(raw) - 84 - 50 * stated < 50:
        _check_count(stated, path)
        yield from ((("",), each) for each in _by_trimesh(raw[: 84 + 50 * stated], "stl").values())
        return
    _check_count(raw.count(b"endfacet"), path)
    if b"endsolid" not in raw[-1000:].replace(b"\0", b"").lower():
        raise ValueError("it neither has the triangles that it states, nor ends with endsolid")
    text = re.sub(r"(?im)^[ \t]*endsolid.*", "", decode(raw, path, "Export the mesh again.")[0])
    parts = re.split(r"(?im)^[ \t]*solid\b(.*)", text)  # The library would read words of a name as keywords.
    for name, facets in zip(parts[1::2], parts[2::2], strict=True):
        for corners in _by_trimesh(f"solid part{facets}endsolid\n".encode(), "stl").values():
            yield (name.strip(),), corners


def _ply(raw: bytes, path: Path) -> Parts:
    stated = int(found[1]) if (found := re.search(rb"element face (\d+)", raw[:100_000])) else 0
    _check_count(stated, path)
    # Nine digits in a text file are no less exact for being declared as floats.
    if b"format ascii" in raw[:100]:
        raw = re.sub(rb"property float(?:32)? ([xyz])\b", rb"property double \1", raw, count=3)
    for corners in _by_trimesh(raw, "ply").values():
        if len(corners) < stated:
            raise ValueError(f"it states {stated:,} faces, and has fewer")
        yield ("",), corners


def _dxf(raw: bytes, path: Path) -> Parts:
    import ezdxf
    from ezdxf.render import MeshBuilder

    _check_count(raw.count(b"3DFACE") + raw.count(b"AcDbFaceRecord"), path)
    layers, others = defaultdict[str, list[Any]](list), Counter[str]()

    def entities(given: Any, outer: str) -> Iterator[tuple[str, Any]]:
        for each in given:  # What a block has on layer 0 takes the layer that it is inserted on.
            layer = outer if each.dxf.get("layer", "0") == "0" else each.dxf.layer
            if each.dxftype() != "INSERT":
                yield layer, each
            for copy in (
                (each.multi_insert() if each.mcount > 1 else [each]) if each.dxftype() == "INSERT" else ()
            ):
                yield from entities(copy.virtual_entities(), layer)

    for layer, entity in entities(ezdxf.readfile(path).modelspace(), "0"):
        if (kind := entity.dxftype()) == "3DFACE":
            faces = [entity.wcs_vertices()]
        elif kind == "MESH":
            faces = [*MeshBuilder.from_mesh(entity).tessellation(3)]
        elif kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
            faces = [*MeshBuilder.from_polyface(entity).tessellation(3)]
        else:
            others[kind] += 1
            continue
        fans = ((face[0], face[n - 1], face[n]) for face in faces for n in range(2, len(face)))
        layers[layer] += [[corner.xyz for corner in fan] for fan in fans]
    if others and not layers:
        cause = f"the drawing has no faces, only {', '.join(f'{n:,} {kind}' for kind, n in others.items())}"
        raise InputError(cause, "Export the wireframe as 3DFACE, polyface or MESH entities.", path)
    return (((name,), np.array(corners)) for name, corners in layers.items())


def _omf(raw: bytes, path: Path) -> Parts:
    import omf

    if raw.startswith(b"PK"):
        raise InputError("this is OMF version 2", "Export it as version 1, or as OBJ or DXF.", path)
    reader = omf.OMFReader(io.BytesIO(raw))
    every = reader.get_project_overview().elements
    if not (wanted := [str(each.uid) for each in every if isinstance(each, omf.SurfaceElement)]):
        listed = ", ".join(repr(each.name) for each in every[:30]) or "nothing"
        raise InputError(f"the file has no surface, only {listed}", "Export the wireframes too.", path)
    project = reader.get_project(wanted)
    for element in project.elements:
        shape = element.geometry
        if isinstance(shape, omf.SurfaceGeometry):
            corners = np.asarray(shape.vertices.array)[shape.triangles.array]
        else:
            corners = _gridded(shape)
        yield (element.name,), corners + np.asarray(shape.origin) + np.asarray(project.origin)


def _gridded(shape: Any) -> np.ndarray:
    """Two triangles for each cell of an OMF grid, whose heights go u fastest."""
    u, v = np.meshgrid(*(np.append(0, np.cumsum(each)) for each in (shape.tensor_u, shape.tensor_v)))
    w = np.zeros(u.shape) if shape.offset_w is None else np.reshape(shape.offset_w.array, u.shape)
    axes = np.array([shape.axis_u, shape.axis_v, np.cross(shape.axis_u, shape.axis_v)])
    points = np.stack([u, v, w], axis=-1) @ axes
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


_READERS: dict[str, Callable[[bytes, Path], Parts]] = {
    ".obj": _obj,
    ".stl": _stl,
    ".ply": _ply,
    ".dxf": _dxf,
    ".omf": _omf,
}
