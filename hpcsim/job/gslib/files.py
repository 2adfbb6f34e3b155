"""A job's tables in the making, and the files that a parameter file names."""

from contextlib import suppress
from os.path import isfile
from pathlib import Path
from typing import Any

import numpy as np

from hpcsim.io.tables import read_table
from hpcsim.io.usual_names import axis_of
from hpcsim.job.gslib.records import Parameters, Record, Records
from hpcsim.job.origin import Key

VARIABLE: Key = ("variables", "value")  # sgsim's name for its output column.


class Draft:
    def __init__(self, records: Records, folder: Path):
        self.folder = folder
        self.refuse, self.note, self.warn = records.refuse, records.note, records.warn
        self.tables: dict[str, Any] = {}
        self.lines: dict[Key, int] = {}

    def set(self, table: Key, record: Record, **values: Any) -> None:
        """Keys whose value is None are left out."""
        holder: Any = self.tables
        for part in table:
            holder = holder.setdefault(part, {})
        self.lines.setdefault(table, record.line)
        for name, value in values.items():
            if value is not None:
                holder[name], self.lines[*table, name] = value, record.line


def working_folder(records: Records, given: Parameters) -> Path:
    """The current folder, as for sgsim, unless the inputs are only found from the file's own."""
    here, beside = Path.cwd(), records.path.absolute().parent
    inputs = [given.data] * (given.columns[3] > 0) + list(given.template or ())[:1]
    inputs += [given.reference] * (given.transform[0] == given.has_reference[0] == 1)
    inputs += [given.secondary] * (given.kriging[0] >= 2)
    for record in inputs:
        if _existing(here, record.name):
            break
        if _existing(beside, record.name):
            records.note(record, f"this is not found from the current folder, so paths start at {beside}")
            return beside
    return here


def find(draft: Draft, record: Record) -> Path | None:
    """The file, relative to the draft's folder, if it exists."""
    if found := _existing(draft.folder, record.name):
        return found
    wanted = draft.folder / record.name
    with suppress(OSError):  # Windows would have found it, so its absence is not meant.
        for other in wanted.parent.iterdir():
            if other.name.casefold() == wanted.name.casefold() and other.is_file():
                cause = f"there is no file {record.name!r}, but there is {other.name!r}"
                raise draft.refuse(record, cause, "Match the capitals.")
    return None


def require(draft: Draft, record: Record, meaning: str) -> Path:
    if found := find(draft, record):
        return found
    cause = f"{meaning} {record.name!r} does not exist"
    raise draft.refuse(record, cause, f"Check the path, which starts at {draft.folder}.")


def _existing(folder: Path, name: str) -> Path | None:
    """Some versions of sgsim end a name at its first blank. Path.is_file would raise on a long name."""
    return next((Path(each) for each in (name, name.partition(" ")[0]) if isfile(folder / each)), None)  # noqa: PTH113


def add_template(draft: Draft, name: Record, limits: Record) -> None:
    file = require(draft, name, "the template")
    table = read_table(draft.folder / file)
    columns = [number for number, title in enumerate(table.names, 1) if axis_of(title) is None]
    if len(columns) != 1:
        cause = f"the template has {len(columns)} columns besides any coordinates"
        raise draft.refuse(name, cause, "Give it one, which marks the nodes to simulate.")
    codes = np.unique(table.numbers(columns[0], kind="signed"))
    trimmed = codes[(codes < limits[0]) | (codes >= limits[1])].tolist()
    draft.set(("domains",), name, file=file, column=columns[0])
    draft.set(("domains",), limits, skip=trimmed or None)
    draft.note(limits, "a node is simulated where the template is within these limits, and not 0")


def add_classes(draft: Draft, classes: Record, realizations: Record) -> None:
    counts = f"{classes.whole()} classes for {realizations.whole()} realizations"
    if classes[0] < realizations[0]:
        raise draft.refuse(classes, f"there are only {counts}", "Give a class for each realization.")
    if classes[0] > realizations[0]:
        draft.warn(classes, f"there are {counts}, but the hypercube has one class per realization")
    draft.set(("simulation",), classes, sampling="lhs")
