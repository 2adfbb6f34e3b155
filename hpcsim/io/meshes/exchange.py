"""Triangles from OBJ, STL and PLY files, most of which trimesh reads."""

import io
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.io.decoding import decode
from hpcsim.io.meshes.parts import MeshPart, MeshParts, check_count, fans

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])  # Of a binary STL.


def _by_trimesh(raw: bytes, kind: str, **options: Any) -> dict[str, np.ndarray]:
    """Return the corners [triangle, 3, 3] of each mesh that trimesh finds in `raw`, by name."""
    import trimesh

    scene = trimesh.load_scene(io.BytesIO(raw), kind, process=False, skip_materials=True, **options)
    return {
        n: np.asarray(each.triangles)
        for n, each in scene.geometry.items()
        if isinstance(each, trimesh.Trimesh)
    }


def read_obj(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of each object or group of an OBJ file.

    trimesh misreads some names and negative vertex numbers. So it gets a copy of the file in which objects
    are numbered, and vertices are counted from the start.
    """
    check_count(raw.count(b"\nf "), path)
    vertices, own, faces = list[str](), {"o": "", "g": ""}, defaultdict[tuple[str, str], list[str]](list)
    for line in decode(raw, path)[0].replace("\\\n", " ").split("\n"):
        kind, *words = line.split() or [""]
        if kind not in own and "#" in line:  # Within a name, as in Vein#1, it starts no comment.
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
        yield MeshPart(names if len(objects) >= min(len(groups), 2) else names[::-1], found[f"part{number}"])


def read_stl(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of each solid of a binary or text STL file."""
    stated = int.from_bytes(raw[80:84], "little")
    if 0 <= len(raw) - 84 - 50 * stated < 50:
        check_count(stated, path)
        yield MeshPart(("",), np.frombuffer(raw, _FACET, stated, 84)["corners"].astype(float))
        return
    check_count(raw.count(b"endfacet"), path)
    if b"endsolid" not in raw[-1000:].replace(b"\0", b"").lower():
        raise ValueError("it neither has the triangles that it states, nor ends with endsolid")
    text = re.sub(r"(?im)^[ \t]*endsolid.*", "", decode(raw, path)[0])
    parts = re.split(r"(?im)^[ \t]*solid\b(.*)", text)  # The library would read words of a name as keywords.
    for name, facets in zip(parts[1::2], parts[2::2], strict=True):
        for corners in _by_trimesh(f"solid part{facets}endsolid\n".encode(), "stl").values():
            yield MeshPart((name.strip(),), corners)


def read_ply(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of a binary or text PLY file."""
    stated = int(found[1]) if (found := re.search(rb"element face (\d+)", raw[:100_000])) else 0
    check_count(stated, path)
    # Nine digits in a text file are no less exact for being declared as floats.
    if b"format ascii" in raw[:100]:
        raw = re.sub(rb"property float(?:32)? ([xyz])\b", rb"property double \1", raw, count=3)
    try:
        meshes = [*_by_trimesh(raw, "ply").values()]
    except ValueError:  # trimesh takes every face of a binary file to have as many corners as the first.
        meshes = [_uneven_ply(raw)]
    for corners in meshes:
        if len(corners) < stated:
            raise ValueError(f"it states {stated:,} faces, and has fewer")
        yield MeshPart(("",), corners)


_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
}


def _uneven_ply(raw: bytes) -> np.ndarray:
    """Return the triangles' corners from a binary PLY file whose faces differ in their number of corners."""
    head, end, _ = re.split(rb"(end_header\r?\n)", raw, maxsplit=1)
    order = {b"little": "<", b"big": ">"}[re.findall(rb"format binary_(little|big)", head)[0]]

    def kind(name: str) -> np.dtype:
        return np.dtype(_PLY_TYPES.get(name, name)).newbyteorder(order)  # type: ignore[arg-type]

    (points, columns), (count, keys) = (
        (int(text.split()[1]), [each.split() for each in re.findall(r"(?m)^property (.*)", text)])
        for text in head.decode("latin-1").split("\nelement ")[1:3]
    )
    rows = np.frombuffer(raw, [(name, kind(each)) for each, name in columns], points, len(head + end))
    at, faces = len(head + end) + rows.nbytes, []
    for _ in range(count):
        for *types, name in keys:
            size = 1
            for each in types[-2:]:  # A list is its length, and then so many items.
                items = np.frombuffer(raw, kind(each), size, at)
                at, size = at + items.nbytes, int(items[0]) if len(items) else 0
            if name.startswith("vertex_ind"):
                faces.append(items.tolist())
    return np.column_stack([rows[axis] for axis in "xyz"])[np.array(fans(faces))]
