"""The lines of a parameter file, read as Fortran reads them, in the orders of sgsim and SIMIRREG-LHS."""

import re
from dataclasses import dataclass
from pathlib import Path

from hpcsim.errors import InputError, counted
from hpcsim.io.decoding import decode

_MOST_BYTES = 1_000_000
_MOST_CHARACTERS = 512  # The longest line that is read, which is the length of sgsim's own buffer.
_START = re.compile(r"\s*start\s+of\s+param", re.IGNORECASE)
_NUMBER = re.compile(
    r"\s*(?:([1-9])\*)?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?)(?:\s*,|(?=[\s\\/!#]|-[^\d.]|$))",
    re.IGNORECASE | re.ASCII,
)
_AFTER_NAME = re.compile(r"\s\s|\t|\s[-\\!#]|[-\\]file\s")


@dataclass(frozen=True)
class Record:
    """One line of a parameter file: its line number, and the numbers or the file name that it gives."""

    line: int
    values: tuple[float, ...] = ()
    name: str = ""

    def __getitem__(self, index: int) -> float:
        return self.values[index]

    def whole(self, index: int = 0) -> int:
        """Return the line's number at `index` as an integer."""
        return int(self.values[index])


def is_parameter_file(path: str | Path) -> bool:
    """Say whether a file has GSLIB's line START OF PARAMETERS, or the extension .par."""
    path = Path(path)
    try:
        return path.is_file() and (path.suffix.lower() == ".par" or any(map(_START.match, _lines(path))))
    except (OSError, ValueError, InputError):
        return False


def _lines(path: Path) -> list[str]:
    """Return a parameter file's lines, cut to sgsim's length, with plain spaces and minus signs."""
    with path.open("rb") as stream:
        text, _ = decode(stream.read(_MOST_BYTES), path)
    text = text.translate(str.maketrans("\xa0\u2212", " -", "\x1a"))
    return [line[:_MOST_CHARACTERS] for line in text.rstrip().split("\n")]


def _leading_numbers(text: str) -> tuple[list[float], str]:
    """Return the numbers that begin a line, read as Fortran would, and the text that they take up."""
    values: list[float] = []
    end = 0
    while found := _NUMBER.match(text, end):
        values += [float(found[2].lower().replace("d", "e"))] * int(found[1] or 1)
        end = found.end()
    return values, text[:end]


class Records:
    """A reader of a parameter file's lines after START OF PARAMETERS, which also collects remarks on them."""

    def __init__(self, path: Path):
        self.path = path
        self.remarks: list[tuple[int, str, str]] = []  # The line, the text, and a warning's remedy.
        try:
            self._lines = _lines(path)
        except OSError as error:
            raise InputError(f"this file cannot be read: {error.strerror}", "Check the path.", path) from None
        starts = [number for number, line in enumerate(self._lines, 1) if _START.match(line)]
        # sgsim looks at four letters, which are too few to tell a parameter file from a table.
        starts = starts or [number for number, line in enumerate(self._lines, 1) if line.startswith("STAR")]
        if not starts:
            remedy = "Put that line above the name of the data file."
            raise InputError("there is no line START OF PARAMETERS", remedy, path)
        self._read = starts[0]
        self.title = "\n".join(self._lines[: self._read - 1])

    def refuse(self, record: Record, cause: str, remedy: str) -> InputError:
        """Return, for the caller to raise, an error that names this file and the record's line."""
        return InputError(cause, remedy, self.path, f"line {record.line}")

    def note(self, record: Record, text: str) -> None:
        self.remarks.append((record.line, text, ""))

    def warn(self, record: Record, text: str, remedy: str) -> None:
        self.remarks.append((record.line, text, remedy))

    def ahead(self, count: int) -> list[Record]:
        """Return the leading numbers of the next `count` lines that are not blank, without consuming them.

        Past the end of the file, the records are empty.
        """
        found: list[Record] = []
        for number in range(self._read, len(self._lines)):
            if len(found) == count:
                break
            if self._lines[number].strip():
                found.append(Record(number + 1, tuple(_leading_numbers(self._lines[number])[0])))
        return found + [Record(len(self._lines))] * (count - len(found))

    def name(self, meaning: str) -> Record:
        """Read the next line as a file's name, which may have single blanks. A blank line is an empty name.

        `meaning` says what the file is, for messages.
        """
        text = _AFTER_NAME.split(" " + self._next(meaning).strip(), 1)[0].strip().strip("\"'")
        if "\0" in text:
            raise self.refuse(Record(self._read), f"this cannot be the name of {meaning}", "Retype it.")
        return Record(self._read, name=text.replace("\\", "/"))

    def numbers(self, meaning: str, kinds: str, optional: int = 0) -> Record:
        """Read the next line that is not blank as numbers, and refuse it if they do not fit `kinds`.

        `kinds` has an i for each whole number and an r for each real one, and the last `optional` of them may
        be absent. `meaning` says what the numbers are, for messages.
        """
        while not (text := self._next(meaning)).strip():
            pass
        values, written = _leading_numbers(text)
        record, least = Record(self._read, tuple(values[: len(kinds)])), len(kinds) - optional
        if len(values) < least:
            cause = f"{meaning} should be here, as {counted(least, 'number')}"
            remedy = "Correct this line, or look above it for one that is missing or added."
            raise self.refuse(record, f"{cause}, but the line reads {' '.join(text.split())[:60]!r}", remedy)
        if len(values) > len(kinds):
            if re.search(r"\d,\d", written):
                cause = f"a comma separates numbers, so {written.strip()!r} is too many for {meaning}"
                raise self.refuse(record, cause, "Write decimal points, and no separators of thousands.")
            first = "of these numbers counts" if len(kinds) == 1 else f"{len(kinds)} of these numbers count"
            self.warn(
                record,
                f"only the first {first}, as {meaning}",
                "Remove the others, or look above for a missing line.",
            )
        for value, kind in zip(values, kinds, strict=False):
            if kind == "i" and not (value.is_integer() and abs(value) < 2**53):
                cause = f"{value:g} should be a whole number of at most 15 digits, in {meaning}"
                raise self.refuse(record, cause, "Correct it, or look above for a missing or added line.")
        return record

    def switch(self, meaning: str, kinds: str = "i") -> Record:
        """Read a line of numbers, as `numbers` does, and refuse it unless the first is 0 or 1."""
        record = self.numbers(meaning, kinds)
        if record[0] not in (0, 1):
            raise self.refuse(record, f"{meaning} is {record[0]:g}", "Give 0 for no, or 1 for yes.")
        return record

    def _next(self, meaning: str) -> str:
        """Consume and return the next line, which has this `meaning`. Refuse a file that ends before it."""
        if self._read == len(self._lines):
            raise self.refuse(Record(self._read), f"the file ends before {meaning}", "Add the missing lines.")
        self._read += 1
        return self._lines[self._read - 1]


_OTHER_PROGRAMS = re.compile(
    r"parameters\s+for\s+(backtr|declus|gamv?|ik3d|kb2d|kt3d|cokb3d|lusim|nscore|postsim|sasim|sisim|varmap|vmodel)\b",
    re.IGNORECASE,
)
_MOST_STRUCTURES = 100


class Parameters:
    """All the parameters of an sgsim or SIMIRREG-LHS file, with the `Record` of each as an attribute.

    `template`, `classes` and `lookup` are None where the file's layout lacks those lines.
    """

    def __init__(self, records: Records):
        if other := _OTHER_PROGRAMS.search(records.title):
            cause = f"this is a parameter file of {other[1].lower()}"
            place = f"line {records.title.count(chr(10), 0, other.start()) + 1}"
            raise InputError(cause, "Give one of sgsim or SIMIRREG-LHS.", records.path, place)
        self._read_data(records)
        self._read_transform(records)
        self._read_ensemble(records)
        self._read_search(records)
        self._read_model(records)

    def _read_data(self, records: Records) -> None:
        self.data = records.name("the data file")
        if len((first := records.ahead(1)[0]).values) == 5:
            cause = "there are five columns, as in GSLIB's first edition, whose lines have another order"
            remedy = "Rewrite the file for GSLIB 2, which has six: X, Y, Z, variable, weight and secondary."
            raise records.refuse(first, cause, remedy)
        self.columns = records.numbers("the columns for X, Y, Z, variable, weight and secondary", "iiiiii")
        self.trim = records.numbers("the trimming limits", "rr")
        self.template: tuple[Record, Record] | None = None
        name, limits = records.ahead(2)
        if not name.values and len(limits.values) == 2:
            self.template = records.name("the template"), records.numbers("the template's limits", "rr")

    def _read_transform(self, records: Records) -> None:
        self.transform = records.switch("the switch for the transform")
        self.table = records.name("the file for the transformation table")
        self.has_reference = records.switch("the switch for a reference distribution")
        self.reference = records.name("the file with the reference distribution")
        self.reference_columns = records.numbers("the reference's columns for variable and weight", "ii")
        self.limits = records.numbers("zmin and zmax", "rr")
        self.lower_tail = records.numbers("the lower tail's option and parameter", "ir")
        self.upper_tail = records.numbers("the upper tail's option and parameter", "ir")

    def _read_ensemble(self, records: Records) -> None:
        self.debug_level = records.numbers("the debugging level", "i")
        self.debug_file = records.name("the debugging file")
        self.output = records.name("the output file")
        self.realizations = records.numbers("the number of realizations", "i")
        self.axes = [records.numbers(f"n{axis}, {axis}mn and {axis}siz", "irr") for axis in "xyz"]
        self.seed = records.numbers("the seed", "i")
        self.classes = records.numbers("the number of classes", "i") if self.template else None

    def _read_search(self, records: Records) -> None:
        self.sample_counts = records.numbers("the least and most original data", "ii")
        self.node_count = records.numbers("the number of simulated nodes", "i")
        self.assign = records.switch("the switch that assigns data to nodes")
        self.multigrid = records.switch("the switch for multiple grids, with their number", "ii")
        self.octant = records.numbers("the most data per octant", "i")
        self.radii = records.numbers("the search radii", "rrr")
        self.angles = records.numbers("the search angles", "rrr")
        # Without the lookup table's line, the second line from here is a file's name.
        first, second = records.ahead(2)
        has_lookup = len(first.values) >= 3 and min(first.values[:3]) >= 1 and second.values
        self.lookup = (
            records.numbers("the size of the covariance lookup table", "iii") if has_lookup else None
        )

    def _read_model(self, records: Records) -> None:
        self.kriging = records.numbers("the kriging type, correlation and variance reduction", "irr", 2)
        self.secondary = records.name("the file with the secondary variable")
        self.secondary_column = records.numbers("the secondary variable's column", "i")
        self.nugget = records.numbers("the number of structures and the nugget", "ir")
        if not 1 <= (count := self.nugget.whole()) <= _MOST_STRUCTURES:
            remedy = f"Give 1 to {_MOST_STRUCTURES}. For a pure nugget, give one with a sill of 0."
            raise records.refuse(self.nugget, f"there are {count} structures", remedy)
        self.structures = [
            (
                records.numbers(f"the type, sill and angles of structure {number}", "irrrr"),
                records.numbers(f"the ranges of structure {number}", "rrr"),
            )
            for number in range(1, count + 1)
        ]
        if len((rest := records.ahead(1)[0]).values) > 1:
            records.warn(
                rest,
                f"nst is {count}, so the lines from here on are not read, as in sgsim",
                "Raise nst to use them.",
            )
