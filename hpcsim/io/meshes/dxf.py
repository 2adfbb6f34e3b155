"""Triangles and strings from a DXF drawing, by layer."""

import logging
from collections import defaultdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.io.meshes.parts import MeshPart, MeshParts, check_count, fans, gridded

# They may be solids, and hold no triangles that another program can read.
_OPAQUE = ("3DSOLID", "BODY", "REGION", "SURFACE", "ACAD_PROXY_ENTITY")


def read_dxf(raw: bytes, path: Path) -> MeshParts:
    """Return an iterator over the triangles and strings of a DXF drawing, by layer."""
    import ezdxf

    check_count(raw.count(b"3DFACE") + raw.count(b"AcDbFaceRecord"), path)
    logging.getLogger("ezdxf").addHandler(_QUIET)
    drawing = ezdxf.readfile(path)

    @cache
    def content(name: str) -> tuple[list[MeshPart], list[Any]]:
        return _content(drawing.blocks[name])

    @cache
    def size(name: str) -> int:
        """Count a block's triangles with all its copies of others, before any copy is made."""
        parts, inserts = content(name)
        own = sum(max(len(each.corners), 1) for each in parts)
        return own + sum(each.mcount * size(each.dxf.name) for each in inserts)

    @cache
    def expanded(name: str) -> list[MeshPart]:
        """Return a DXF block's parts, with the blocks that it inserts copied into their places."""
        parts, inserts = content(name)
        copies = defaultdict[tuple[str, str, int], list[np.ndarray]](list)
        for insert in (each for each in inserts if size(each.dxf.name)):
            for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
                matrix = np.array([*copy.matrix44().rows()])
                for (layer,), corners, unread in expanded(insert.dxf.name):
                    # What a block has on layer 0 takes the layer that it is inserted on.
                    key = insert.dxf.layer if layer == "0" else layer, unread, corners.ndim
                    copies[key].append(corners @ matrix[:3, :3] + matrix[3, :3])
        return parts + [MeshPart((key[0],), np.concatenate(own), key[1]) for key, own in copies.items()]

    check_count(size(space := drawing.modelspace().block_record.dxf.name), path)
    return iter(expanded(space))


# Without a handler, ezdxf would print a line for each of a mining package's repeated handles.
_QUIET = logging.NullHandler()


def _content(block: Any) -> tuple[list[MeshPart], list[Any]]:
    """Return a DXF block's own parts, and its INSERT entities, which place copies of other blocks."""
    faces, strings, inserts = defaultdict[str, list[Any]](list), defaultdict[str, list[Any]](list), []
    unread = {("0", "an external reference")} if block.block.is_xref or block.block.is_xref_overlay else set()
    for entity in block:
        kind, layer = entity.dxftype(), entity.dxf.layer if entity.dxf.is_supported("layer") else "0"
        if kind == "INSERT":
            inserts.append(entity)
        elif kind.endswith(_OPAQUE):
            unread.add((layer, f"a {kind} entity"))
        elif triangles := _triangles(entity):
            faces[layer] += triangles
        else:
            strings[layer] += [each.xyz for each in _vertices(entity)]
    parts = [MeshPart((name,), np.array(own)) for name, own in (*faces.items(), *strings.items()) if own]
    return parts + [MeshPart((name,), np.zeros((0, 3, 3)), what) for name, what in sorted(unread)], inserts


def _triangles(entity: Any) -> list[Any]:
    """Return the corners of a DXF entity's triangles, or an empty list if it has no faces."""
    from ezdxf.render import MeshBuilder

    if (kind := entity.dxftype()) == "3DFACE":
        faces = [entity.wcs_vertices()]
    elif kind == "MESH":
        faces = [*MeshBuilder.from_mesh(entity).tessellation(3)]
    elif kind == "POLYLINE" and entity.is_poly_face_mesh:
        faces = [*MeshBuilder.from_polyface(entity).tessellation(3)]
    elif kind == "POLYLINE" and entity.is_polygon_mesh:
        net = np.reshape([each.xyz for each in entity.points()], (entity.dxf.m_count, entity.dxf.n_count, 3))
        closed = (0, int(entity.is_m_closed)), (0, int(entity.is_n_closed)), (0, 0)
        return gridded(np.pad(net, closed, "wrap")).tolist()
    else:
        return []
    return fans([corner.xyz for corner in face] for face in faces)


def _vertices(entity: Any) -> list[Any]:
    """Return the vertices of a DXF entity that is a contour, a string or a spot height."""
    match entity.dxftype():
        case "POINT":
            return [entity.dxf.location]
        case "LINE":
            return [entity.dxf.start, entity.dxf.end]
        case "LWPOLYLINE":
            return [*entity.vertices_in_wcs()]
        case "POLYLINE" if entity.is_3d_polyline:
            return [*entity.points()]
        case "POLYLINE" if entity.is_2d_polyline:
            level = entity.dxf.elevation.z
            return [*entity.ocs().points_to_wcs(each.replace(z=level or each.z) for each in entity.points())]
    return []
