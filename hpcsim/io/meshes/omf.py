"""The surfaces of the Open Mining Format, in its versions 1 and 2."""

import gzip
import io
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.meshes.parts import MeshPart, MeshParts, check_count, gridded
from hpcsim.io.omf import Entry, Project

# The most values in one array, and the most bytes in the list of elements.
_MOST_VALUES, _MOST_INDEX = 100_000_000, 100_000_000


def read_omf(raw: bytes, path: Path) -> MeshParts:
    """Return an iterator over the triangles of each surface of an OMF file, of version 1 or 2."""
    return (_read_version_2 if raw.startswith(b"PK") else _read_version_1)(raw, path)


def _no_surface(elements: Sequence[Entry], path: Path) -> InputError:
    listed = ", ".join(repr(each.get("name", "")) for each in elements[:30]) or "nothing"
    return InputError(f"the file has no surface, only {listed}", "Export the wireframes too.", path)


def _read_version_1(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of each surface of an OMF file of version 1."""
    project = Project(raw)
    if not (surfaces := project.of_kind("SurfaceElement")):
        raise _no_surface(project.elements, path)
    for element in surfaces:
        shape = project[element["geometry"]]
        if "triangles" in shape:
            vertices, faces = (project.array(shape[key], _MOST_VALUES) for key in ("vertices", "triangles"))
            check_count(len(faces) // 3, path)
            corners = vertices.reshape(-1, 3)[faces.reshape(-1, 3)]
        else:
            heights = project.array(shape["offset_w"], _MOST_VALUES) if shape.get("offset_w") else None
            axes = shape["axis_u"], shape["axis_v"]
            corners = _over_grid([shape["tensor_u"], shape["tensor_v"]], axes, heights, path)
        yield MeshPart((element["name"],), corners + np.array(shape.get("origin", 0)) + project.origin)


def _read_version_2(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of each surface of an OMF file of version 2, which is a zip archive."""
    from pyarrow.parquet import ParquetFile

    archive = ZipFile(io.BytesIO(raw))
    project = json.loads(gzip.GzipFile(fileobj=archive.open("index.json.gz")).read(_MOST_INDEX))

    def array(entry: Entry) -> np.ndarray:
        file = ParquetFile(archive.open(entry["filename"]))
        if file.metadata.num_rows * file.metadata.num_columns > _MOST_VALUES:
            raise ValueError(f"an array has over {_MOST_VALUES:,} values")
        return np.column_stack([each.to_numpy() for each in file.read().columns])

    elements = [*_flattened(project.get("elements", ()))]
    if not (surfaces := [each for each in elements if each["geometry"]["type"].endswith("Surface")]):
        raise _no_surface(elements, path)
    for element in surfaces:
        shape = element["geometry"]
        if shape["type"] == "Surface":
            check_count(shape["triangles"]["item_count"], path)
            corners, place = array(shape["vertices"]).astype(float)[array(shape["triangles"])], shape
        else:
            grid, place = shape["grid"], shape["orient"]
            if grid["type"] == "Regular":
                check_count(2 * grid["count"][0] * grid["count"][1], path)
                sizes = [np.full(*each) for each in zip(grid["count"], grid["size"], strict=True)]
            else:
                sizes = [array(grid[axis]).ravel() for axis in "uv"]
            axes = place.get("u", [1, 0, 0]), place.get("v", [0, 1, 0])
            corners = _over_grid(sizes, axes, array(shape["heights"]) if shape.get("heights") else None, path)
        yield MeshPart((element["name"],), corners + np.add(place.get("origin", 0), project.get("origin", 0)))


def _flattened(elements: Sequence[Entry]) -> Iterator[Entry]:
    """Yield the elements, with each composite one replaced by those that it holds."""
    for each in elements:
        is_composite = each["geometry"]["type"] == "Composite"
        yield from _flattened(each["geometry"].get("elements", ())) if is_composite else [each]


def _over_grid(
    sizes: Sequence[np.ndarray], axes: Sequence[Sequence[float]], heights: np.ndarray | None, path: Path
) -> np.ndarray:
    """Return the triangles of a gridded surface, whose heights go u fastest."""
    check_count(2 * len(sizes[0]) * len(sizes[1]), path)
    u, v = np.meshgrid(*(np.append(0, np.cumsum(each, dtype=float)) for each in sizes))
    w = np.zeros(u.shape) if heights is None else heights.reshape(u.shape)
    return gridded(np.stack([u, v, w], axis=-1) @ np.array([*axes, np.cross(axes[0], axes[1])]))
