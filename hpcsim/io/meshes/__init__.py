"""Meshes and strings from the files of mining packages. A format is one reader and one line in `_READERS`."""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.io.files import read_bytes
from hpcsim.io.formats import check_format_is_supported
from hpcsim.io.meshes import dxf, exchange, mining, omf
from hpcsim.io.meshes.parts import SIMPLIFY, MeshPart, MeshParts, check_count

if TYPE_CHECKING:
    from hpcsim.geometry.meshes import Mesh

MOST_BYTES = 1_500_000_000
_READERS: dict[str, Callable[[bytes, Path], MeshParts]] = {
    ".obj": exchange.read_obj,
    ".stl": exchange.read_stl,
    ".ply": exchange.read_ply,
    ".dxf": dxf.read_dxf,
    ".omf": omf.read_omf,
    ".dtm": mining.read_dtm,
    ".str": mining.read_strings,
    ".ts": mining.read_gocad,
}


class MeshFile(NamedTuple):
    """A mesh as it was read from a file, with the names of its elements and its precision."""

    mesh: "Mesh"  # Strings have vertices, and no triangles.
    elements: tuple[str, ...]  # The names of the file's elements that make up the mesh.
    rounding: np.ndarray  # Along each axis, the most by which too few digits have moved a vertex.


def is_mesh(path: Path) -> bool:
    return path.suffix.lower() in _READERS


def holds_no_blocks(path: Path) -> bool:
    """Say whether this is a mesh, in a format that cannot hold a block model too."""
    return is_mesh(path) and path.suffix.lower() != ".omf"


def companion_of(path: Path) -> Path | None:
    """Return the second file that is read with this one, as a Surpac .dtm's strings are, or None."""
    return mining.strings_of(path) if path.suffix.lower() == ".dtm" and path.is_file() else None


def read_mesh(path: Path, element: str | None = None, takes_strings: bool = False) -> MeshFile:
    """Read the triangles of a mesh file, or of one named `element` in it, and merge shared vertices.

    An element is a surface, a layer, an object or a group. With `takes_strings`, strings and points are read
    where there are no faces, and give a mesh that has only vertices.
    """
    # These load numba, which a caller that only asks whether a file is a mesh does not need.
    from hpcsim.geometry.mending import welded
    from hpcsim.geometry.meshes import Mesh

    elements = read_elements(path, element, takes_strings)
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
    parts = [each for own in elements.values() for each in own]
    if unread := next((each for each in parts if each.unread), None):
        cause = f"the layer {unread.names[0]!r} has {unread.unread}, whose faces cannot be read"
        remedy = "Export it as 3DFACE, polyface or MESH entities, or choose another layer with `element`."
        raise InputError(cause, remedy, path)
    corners = np.concatenate([each.corners for each in parts], dtype=float)
    check_count(len(corners), path)
    if not (np.abs(corners) < 1e20).all():
        raise InputError("a vertex has a coordinate that is not a number", "Export the mesh again.", path)
    if corners.ndim == 2:
        mesh = Mesh(corners, np.zeros((0, 3), np.int32))
    elif not len((mesh := welded(corners)).triangles):
        raise InputError("none of the triangles has an area", "Export the mesh with more digits.", path)
    return MeshFile(mesh, tuple(elements), _rounding(mesh.vertices))


def _rounding(vertices: np.ndarray) -> np.ndarray:
    """Return how far along each axis a vertex may have been moved by being stored with few digits.

    That is inferred from the values: all are of single precision, or all have just six or seven digits.
    """
    if not (vertices % 1).any():
        return np.zeros(3)
    if (vertices == vertices.astype(np.float32)).all():
        return np.spacing(np.abs(vertices).max(axis=0).astype(np.float32)).astype(float) / 2
    for digits in (6, 7):
        units = 10 ** (np.floor(np.log10(np.maximum(np.abs(vertices), 1e-30))) + 1 - digits)
        if np.allclose(last := vertices / units, np.rint(last), rtol=0, atol=1e-4):
            # Round figures, as of a box drawn by hand, leave their last digit unused.
            return units.max(axis=0) / 2 * (np.rint(last)[units < 1] % 10).any()
    return np.zeros(3)


def read_elements(
    path: Path, wanted: str | None = None, takes_strings: bool = False
) -> dict[str, list[MeshPart]]:
    """Return the parts of each element of a mesh file, by the element's name and in the file's order.

    Names that differ only in case are one element, which is spelt as `wanted` if it is that one. With
    `takes_strings`, strings and points are returned where the file, or the wanted element, has no faces.
    """
    if not read_bytes(path, 1):
        raise InputError("the file is empty", "Export the mesh again.", path)
    check_format_is_supported(path)
    if not is_mesh(path):
        remedy = f"Export it as one of {', '.join(_READERS)}, and give the name that ending."
        raise InputError("this kind of file is not read as a mesh", remedy, path)
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"the file is over the limit of {MOST_BYTES:,} bytes for a mesh", SIMPLIFY, path)
    faces, strings = defaultdict[str, list[MeshPart]](list), defaultdict[str, list[MeshPart]](list)
    spellings = {} if wanted is None else {wanted.casefold(): wanted}
    try:
        for part in _READERS[path.suffix.lower()](read_bytes(path), path):
            name = next(
                (n for n in part.names if wanted and n.casefold() == wanted.casefold()), part.names[0]
            )
            if len(part.corners) or part.unread:
                own = strings if part.corners.shape[1:] == (3,) else faces
                corners = part.corners if own is strings else part.corners.reshape(len(part.corners), 3, 3)
                own[spellings.setdefault(name.casefold(), name)].append(part._replace(corners=corners))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # On a damaged file, the libraries pass on whatever their parts raise.
        cause = f"the {path.suffix[1:].upper()} file is cut short or damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Export it again.", path) from None
    if takes_strings and strings and (not faces or (wanted in strings and wanted not in faces)):
        return strings
    if strings and not faces:
        remedy = (
            "Export the wireframe's faces. Contours and strings serve only as a topography or a seam's walls."
        )
        raise InputError("the file has no faces, only strings or points", remedy, path)
    if not faces:
        raise InputError("the file has no triangles, or is cut short", "Export the wireframe's faces.", path)
    return faces
