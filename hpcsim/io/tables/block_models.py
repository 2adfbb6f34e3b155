"""The block model of an OMF file of version 1, as a table with each block's centre and size."""

import struct
import zlib
from math import prod

import numpy as np
import pyarrow as pa

from hpcsim.errors import InputError, table_setting
from hpcsim.io.files import read_bytes
from hpcsim.io.omf import Entry, Project
from hpcsim.io.tables.header import Header
from hpcsim.io.tables.limits import check_shape
from hpcsim.io.tables.names import folded
from hpcsim.io.tables.table import Table


def read_block_model(table: Table, wanted: str | int | None) -> Table:
    """Fill `table` with a row for each block of an OMF file's block model, and return it.

    `wanted` is the model's name or its number from 1, and may be None if the file has only one.
    """
    try:
        project = Project(read_bytes(table.path))
        element = _chosen(project.of_kind("VolumeElement"), wanted, table)
        data = [project[each] for each in element.get("data", ())]
        places = _places(project, project[element["geometry"]], table, len(data))
        count = len(places["x"])
        cells = [(name, pa.array(values)) for name, values in places.items()]
        cells += [(each["name"], own) for each in data if (own := _cells(project, each, count)) is not None]
    except (ValueError, LookupError, TypeError, struct.error, zlib.error) as error:
        cause = f"the OMF file is cut short or damaged ({str(error)[:100]!r})"
        raise InputError(cause, "Export it again.", table.path) from None
    table.notes.append(f"Read the block model {element['name']!r}; its blocks are called lines, from 1.")
    return table.fill(Header([name for name, _ in cells]), [own for _, own in cells], np.arange(1, count + 1))


def _chosen(models: list[Entry], wanted: str | int | None, table: Table) -> Entry:
    """Return the block model with the `wanted` name or number, or else the only one."""
    if not models:
        remedy = "Export the block model too. Surfaces belong in domains.wireframes."
        raise InputError("the file has no block model", remedy, table.path)
    found = [
        each
        for number, each in enumerate(models, 1)
        if wanted in (None, number) or folded(str(wanted)) == folded(each["name"])
    ]
    if len(found) != 1:
        listed = ", ".join(repr(each["name"]) for each in models[:30])
        remedy = table.advice(
            f"Set {table_setting('sheet')} to one of {listed}.", "Export the wanted one as a file of its own."
        )
        raise InputError("it is not clear which block model to read", remedy, table.path)
    return found[0]


def _places(project: Project, shape: Entry, table: Table, columns: int) -> dict[str, np.ndarray]:
    """Return the columns of centres and sizes, in the format's order: w fastest, and u slowest."""
    axes = np.array([shape[f"axis_{each}"] for each in "uvw"], float)
    if abs(axes[2, 2]) < 1 - 1e-9:
        cause = f"the block model is tilted by {np.degrees(np.arccos(abs(axes[2, 2]))):.3g} degrees"
        remedy = "Export it onto level blocks, or give its domains as wireframes."
        raise InputError(cause, remedy, table.path)
    tensors = [np.array(shape[f"tensor_{each}"], float) for each in "uvw"]
    check_shape(prod(map(len, tensors)), 6 + columns, table.path)
    sizes, ends = (
        np.reshape(np.meshgrid(*each, indexing="ij"), (3, -1)) for each in (tensors, map(np.cumsum, tensors))
    )
    centres = (ends - sizes / 2).T @ axes + np.array(shape.get("origin", 0)) + project.origin
    return dict(zip(("x", "y", "z", "dx", "dy", "dz"), (*centres.T, *sizes), strict=True))


def _cells(project: Project, data: Entry, count: int) -> pa.Array | None:
    """Return an attribute's numbers, or its categories' names. Colours, vectors and dates make no column."""
    if data["location"] != "cells" or data["__class__"] not in ("ScalarData", "MappedData", "StringData"):
        return None
    if len(values := project.array(data["array"], count)) != count:
        raise ValueError(f"{data['name']} has {len(values):,} values for {count:,} blocks")
    if data["__class__"] == "ScalarData":
        return pa.array(values)
    if data["__class__"] == "MappedData":
        legends = [project[project[each]["values"]] for each in data.get("legends", ())]
        names = next((each["array"] for each in legends if each["__class__"] == "StringArray"), None)
        if names is None:
            return pa.array(np.where(values < 0, np.nan, values))
        values = np.array([*names, ""], object)[np.maximum(values.astype(int), -1)]
    return pa.array([str(each or "").strip() for each in values], pa.large_string())
