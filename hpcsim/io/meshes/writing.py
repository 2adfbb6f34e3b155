"""The writing of named meshes as OBJ or DXF."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO

import numpy as np

from hpcsim.geometry.meshes import Mesh

Named = Iterable[tuple[str, Mesh]]
DXF_START = b"999\nWritten by hpcsim\n"


def write_obj(meshes: Named, file: BinaryIO) -> None:
    """Write an OBJ file with an object of triangles for each named mesh."""
    first = 1
    for name, mesh in _renamed(meshes, r"\s+"):
        file.write(f"o {name}\n".encode(errors="replace"))
        np.savetxt(file, mesh.vertices, "v %.6f %.6f %.6f")
        np.savetxt(file, mesh.triangles + first, "f %d %d %d")
        first += len(mesh.vertices)


def write_dxf(meshes: Named, file: BinaryIO) -> None:
    """Write a layer of triangular 3DFACE entities for each mesh, after a comment that names the program."""
    from ezdxf.addons import r12writer

    stream = io.TextIOWrapper(file, "cp1252", "dxfreplace", "\n")
    stream.write(DXF_START.decode())
    with r12writer(stream) as drawing:
        for number, (name, mesh) in enumerate(_renamed(meshes, r"[<>/\\\":;?*|=,`\x00-\x1f]")):
            for corners in mesh.vertices[mesh.triangles].tolist():
                drawing.add_3dface(corners, layer=name, color=1 + number % 6)
    stream.detach()


def _renamed(meshes: Named, forbidden: str) -> Iterator[tuple[str, Mesh]]:
    """Yield the meshes under distinct names, in which `forbidden` characters have become underscores."""
    taken = set[str]()
    for number, (name, mesh) in enumerate(meshes):
        name = re.sub(forbidden, "_", name)
        name = f"{name}_{number}" if name.casefold() in taken else name
        taken.add(name.casefold())
        yield name, mesh
