"""Triangles and strings from the text files of Surpac and GOCAD."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.decoding import decode
from hpcsim.io.files import read_bytes
from hpcsim.io.meshes.parts import MeshPart, MeshParts, check_count


def strings_of(path: Path) -> Path:
    """Return the string file of a Surpac .dtm: that of its own name, or else the one that it names."""
    beside = {each.name.casefold(): each for each in sorted(path.parent.glob("*.[sS][tT][rR]"))}
    stated = re.split(r"[/\\]", decode(read_bytes(path, 500), path)[0].split(",")[0])[-1].strip()
    names = (name.casefold() for name in (f"{path.stem}.str", stated))
    return next((beside[name] for name in names if name in beside), path.with_suffix(".str"))


def _records(raw: bytes, path: Path) -> list[list[str]]:
    """Return the comma-separated cells of each line of a Surpac text file, which must close with END."""
    text = decode(raw, path)[0]
    if "\0" in text:
        remedy = "In Surpac, save the strings and the DTM as text, or export DXF."
        raise InputError("this is a binary Surpac file, which is not read", remedy, path)
    records = [[each.strip() for each in line.split(",")] for line in text.split("\n") if line.strip()]
    if "END" not in (each.upper() for each in records[-1]):
        raise ValueError(f"{path.name} does not close with END")
    return records


def _surpac_points(raw: bytes, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return each record's string number, which is 0 between segments, and its x, y and z."""
    rows = np.array([each[:4] for each in _records(raw, path)[2:]], float)
    return rows[:, 0].astype(int), rows[:, [2, 1, 3]]  # The northing comes first.


def read_strings(raw: bytes, path: Path) -> MeshParts:
    """Return an iterator over the points of a Surpac string file, with a part for each string number."""
    numbers, points = _surpac_points(raw, path)
    return (
        MeshPart((str(each),), points[numbers == each]) for each in dict.fromkeys(numbers.tolist()) if each
    )


def read_dtm(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of each object of a Surpac DTM, whose vertices are in its string file."""
    records, source = _records(raw, path), strings_of(path)
    if not source.exists():
        cause = f"its vertices are in {source.name}, which is not beside it"
        raise InputError(cause, "Copy both files from Surpac.", path)
    numbers, points = _surpac_points(read_bytes(source), source)
    objects, name = defaultdict[str, list[list[str]]](list), None
    for first, *rest in records[1:]:
        if first.upper() == "OBJECT":
            name = rest[0]
        elif name is not None and first.isdigit():
            objects[name].append(rest[:3])
    for name, rows in objects.items():
        vertices = np.array(rows, int) - 1  # The records between segments are counted too.
        if vertices.min() < 0 or vertices.max() >= len(numbers) or not numbers[vertices].all():
            cause = f"its triangles name points that {source.name} does not have"
            raise InputError(cause, "Save the strings and the DTM again, together.", path)
        yield MeshPart((name,), points[vertices])


def read_gocad(raw: bytes, path: Path) -> MeshParts:
    """Yield the triangles of each surface of a GOCAD TSurf file, with z upward."""
    check_count(raw.count(b"TRGL"), path)
    for text in re.split(r"(?m)^GOCAD\s", decode(raw, path)[0])[1:]:
        if not re.search(r"(?m)^END\s*$", text):
            raise ValueError("an object does not close with END")
        vertices, corners, upward = dict[str, list[str]](), [], 1
        for key, *words in filter(None, map(str.split, text.split("\n"))):
            if key in ("VRTX", "PVRTX"):
                vertices[words[0]] = words[1:4]
            elif key in ("ATOM", "PATOM"):
                vertices[words[0]] = vertices[words[1]]
            elif key == "TRGL":
                corners.append([vertices[each] for each in words[:3]])
            elif key == "ZPOSITIVE" and words[0].lower() == "depth":
                upward = -1
            elif key == "AXIS_UNIT" and len({each.strip('"').lower() for each in words}) > 1:
                cause = f"its axes are in different units: {' '.join(words)}"
                raise InputError(cause, "Export it with all three in the grid's unit.", path)
        name = re.search(r"(?m)^(?:HEADER\s*\{|HDR)?\s*name\s*:([^}\n]*)", text)
        yield MeshPart(
            (name[1].strip() if name else "",), np.array(corners, float).reshape(-1, 3, 3) * [1, 1, upward]
        )
