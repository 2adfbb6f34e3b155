"""The container of the Open Mining Format, version 1: a header, zlib arrays, and a JSON list of objects."""

import json
import struct
import uuid
import zlib
from datetime import UTC, datetime
from typing import Any, BinaryIO

import numpy as np

START = b"\x84\x83\x82\x81"
_HEADER = struct.Struct("<4s32s16sQ")  # The start, the version, the project's name, and where the list is.
Entry = dict[str, Any]


class Project:
    """The objects of an OMF file of version 1. They refer to each other by keys, which index this."""

    def __init__(self, raw: bytes):
        _, _, key, start = _HEADER.unpack_from(raw)
        self._raw, self._entries = raw, json.loads(raw[start:])
        own = self[str(uuid.UUID(bytes=key))]
        self.origin = np.array(own.get("origin", [0, 0, 0]), float)
        self.elements: list[Entry] = [self[each] for each in own.get("elements", ())]

    def __getitem__(self, key: str) -> Entry:
        return self._entries[key]

    def of_kind(self, kind: str) -> list[Entry]:
        """Return the project's elements of one OMF class, such as "SurfaceElement"."""
        return [each for each in self.elements if each["__class__"] == kind]

    def array(self, key: str, most: int) -> np.ndarray:
        """Return the flat values of the array with this `key`.

        Raise ValueError if a compressed array is cut short or has far more than `most` values.
        """
        if isinstance(stored := self[key]["array"], list):
            return np.array(stored, object)
        packed, stream = self._raw[stored["start"] : stored["start"] + stored["length"]], zlib.decompressobj()
        values = stream.decompress(packed, 8 * most + 8)
        if not stream.eof:
            raise ValueError(f"an array is cut short, or has over {most:,} values")
        return np.frombuffer(values, {"<f8": float, "<i8": np.int64}[stored["dtype"]])


class ProjectWriter:
    """A writer of an OMF file of version 1, which takes objects and arrays one by one."""

    def __init__(self, file: BinaryIO):
        self._file, self._entries = file, dict[str, Entry]()
        self._date = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        file.write(bytes(_HEADER.size))

    def add(self, kind: str, **keys: Any) -> str:
        """Add an object of the OMF class `kind` with these attributes, and return its key."""
        dates = {"date_created": self._date, "date_modified": self._date}
        self._entries[key := str(uuid.uuid4())] = {**dates, **keys, "__class__": kind}
        return key

    def add_array(self, values: np.ndarray) -> str:
        """Write an array of numbers, compressed, and return the key of its object."""
        start, kind = self._file.tell(), "<i8" if values.dtype.kind == "i" else "<f8"
        length = self._file.write(zlib.compress(values.astype(kind).tobytes(), 1))
        return self.add("ScalarArray", array={"start": start, "dtype": kind, "length": length})

    def finish(self, **project: Any) -> None:
        """Add the project's own object with these attributes, then write the object list and the header."""
        key, start = self.add("Project", **project), self._file.tell()
        self._file.write(json.dumps(self._entries).encode())
        self._file.seek(0)
        self._file.write(_HEADER.pack(START, b"OMF-v0.9.0", uuid.UUID(key).bytes, start))
