"""Meshes of known volume, as corners [triangle, 3, 3], and files of them as other programs write."""

import struct

import numpy as np
from scipy.spatial import ConvexHull

UTM = np.array([548_600.0, 7_345_200.0, 1200.0])


def hull(points):
    """With every face outward."""
    shape = ConvexHull(points - points.mean(axis=0))
    corners = points[shape.simplices]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    is_inward = np.sum(normals * shape.equations[:, :3], axis=1) < 0
    return np.where(is_inward[:, None, None], corners[:, ::-1], corners)


def sphere(centre, radius, count=4000):
    """Its volume falls short of the sphere's by about 6 / count."""
    up = 1 - (2 * np.arange(count) + 1) / count
    around = np.sqrt(1 - up**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    return hull(centre + radius * np.column_stack([around.real, around.imag, up]))


def box(low, high):
    return hull(low + np.indices((2, 2, 2)).reshape(3, -1).T * np.subtract(high, low, dtype=float))


def slab(centre, sides, azimuth, dip):
    a, d = np.radians([azimuth, dip])
    strike, down = [np.sin(a), np.cos(a), 0], [np.cos(a) * np.cos(d), -np.sin(a) * np.cos(d), -np.sin(d)]
    axes = np.array([strike, down, np.cross(strike, down)])
    return hull(centre + (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * sides @ axes)


def sheet(height, low, high, count=6):
    x, y = np.meshgrid(*np.linspace(low, high, count).T)
    points = np.stack([x, y, height(x, y)], axis=-1)
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def _lines(prefix, rows):
    return "".join(f"{prefix}{' '.join(map(repr, row))}\n" for row in rows.tolist())


def obj(**parts):
    text, first = "", 1
    for name, corners in parts.items():
        numbers = first + np.arange(3 * len(corners)).reshape(-1, 3)
        text += f"o {name}\n" + _lines("v ", corners.reshape(-1, 3)) + _lines("f ", numbers)
        first += numbers.size
    return text.encode()


def text_stl(**parts):
    facet = "facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n"
    solids = (
        f"solid {name}\n" + "".join(facet.format(_lines("vertex ", each)) for each in corners) + "endsolid\n"
        for name, corners in parts.items()
    )
    return "".join(solids).encode()


def binary_stl(corners):
    faces = b"".join(struct.pack("<12fH", 0, 0, 0, *each.ravel(), 0) for each in corners)
    return b"solid, as many programs start a binary file".ljust(80) + struct.pack("<I", len(corners)) + faces


def ply(corners, is_binary=False):
    vertices, faces = corners.reshape(-1, 3), np.arange(3 * len(corners)).reshape(-1, 3)
    kind, number = ("binary_little_endian", "double") if is_binary else ("ascii", "float")
    head = f"ply\nformat {kind} 1.0\nelement vertex {len(vertices)}\n"
    head += "".join(f"property {number} {axis}\n" for axis in "xyz")
    head += f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    if is_binary:
        return head.encode() + vertices.tobytes() + b"".join(struct.pack("<B3i", 3, *each) for each in faces)
    return (head + _lines("", vertices) + _lines("3 ", faces)).encode()


def write_dxf(path, kind="3DFACE", **parts):
    import ezdxf

    drawing = ezdxf.new()
    for layer, corners in parts.items():
        space, own = drawing.modelspace(), {"layer": layer}
        if kind == "3DFACE":
            for each in corners.tolist():
                space.add_3dface(each, dxfattribs=own)
        elif kind == "POLYLINE":
            space.add_polyface(dxfattribs=own).append_faces(corners.tolist())
        else:
            with space.add_mesh(dxfattribs=own).edit_data() as mesh:
                mesh.vertices = corners.reshape(-1, 3).tolist()
                mesh.faces = np.arange(3 * len(corners)).reshape(-1, 3).tolist()
    drawing.saveas(path)
    return path


def write_omf(path, **parts):
    """The project and each surface have origins of their own."""
    import omf

    elements = [
        omf.SurfaceElement(
            name=name,
            geometry=omf.SurfaceGeometry(
                vertices=corners.reshape(-1, 3) - [1000, 2000, 30],
                triangles=np.arange(3 * len(corners)).reshape(-1, 3),
                origin=[1000.0, 0, 10],
            ),
        )
        for name, corners in parts.items()
    ]
    omf.OMFWriter(omf.Project(name="Test", origin=[0.0, 2000, 20], elements=elements), str(path))
    return path


def write_omf_2(path, **parts):
    import gzip
    import json
    from zipfile import ZipFile

    import pandas as pd

    with ZipFile(path, "w") as archive:

        def array(values, columns):
            archive.writestr(
                name := f"{len(archive.namelist())}.parquet",
                pd.DataFrame(values, columns=columns).to_parquet(),
            )
            return {"filename": name, "item_count": len(values)}

        def surface(corners):
            vertices = array(corners.reshape(-1, 3) - [1000, 2000, 30], [*"xyz"])
            triangles = array(np.arange(3 * len(corners)).reshape(-1, 3), [*"abc"])
            return {"type": "Surface", "origin": [1000, 0, 10], "vertices": vertices, "triangles": triangles}

        elements = [{"name": name, "geometry": surface(corners)} for name, corners in parts.items()]
        index = json.dumps({"origin": [0, 2000, 20], "elements": elements})
        archive.writestr("index.json.gz", gzip.compress(index.encode()))
    return path


def gocad(**parts):
    """With z positive downwards."""
    text = ""
    for name, corners in parts.items():
        text += f"GOCAD TSurf 1\nHEADER {{\nname: {name}\n}}\nZPOSITIVE Depth\nTFACE\n"
        text += "".join(f"VRTX {n} {x} {y} {-z}\n" for n, (x, y, z) in enumerate(corners.reshape(-1, 3), 1))
        text += "".join(f"TRGL {3 * n + 1} {3 * n + 2} {3 * n + 3}\n" for n in range(len(corners))) + "END\n"
    return text.encode()


def write_surpac(path, corners):
    """Each triangle is a segment of its own, so the records between segments must be counted."""
    segments = ("".join(f"1, {y}, {x}, {z},\n" for x, y, z in each) + "0, 0, 0, 0,\n" for each in corners)
    path.with_suffix(".str").write_text(f"a,,,\n0, 0, 0, 0, 0, 0, 0\n{''.join(segments)}0, 0, 0, 0, END\n")
    faces = "".join(
        f"{n + 1}, {4 * n + 1}, {4 * n + 2}, {4 * n + 3}, 0, 0, 0,\n" for n in range(len(corners))
    )
    path.write_text(f"{path.stem}.str,\n0, 0, 0, 0, END\nOBJECT, 1,\nTRISOLATION, 1,\n{faces}END\n")
    return path


def saved(path, content):
    path.write_bytes(content)
    return path
