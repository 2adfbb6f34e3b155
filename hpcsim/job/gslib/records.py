"""The lines of a parameter file, read as Fortran reads them: values first, and then any comment."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from hpcsim.errors import InputError

_MOST_BYTES = 1_000_000
_MOST_CHARACTERS = 512  # Of a line: the length of sgsim's own buffer.
_START = re.compile(r"\s*start\s+of\s+param", re.IGNORECASE)
_NUMBER = re.compile(
    r"\s*(?:([1-9])\*)?([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?)(?:\s*,|(?=[\s\\/!#]|-[^\d.]|$))",
    re.IGNORECASE | re.ASCII,
)
_AFTER_NAME = re.compile(r"\s\s|\t|\s[-\\!#]|[-\\]file\s")


@dataclass(frozen=True)
class Record:
    line: int
    values: tuple[float, ...] = ()
    name: str = ""

    def __getitem__(self, index: int) -> float:
        return self.values[index]

    def whole(self, index: int = 0) -> int:
        return int(self.values[index])


def is_parameter_file(path: str | Path) -> bool:
    """Whether the file has GSLIB's line START OF PARAMETERS, or the extension .par."""
    path = Path(path)
    try:
        return path.is_file() and (path.suffix.lower() == ".par" or any(map(_START.match, _lines(path))))
    except (OSError, ValueError):
        return False


def _lines(path: Path) -> list[str]:
    with path.open("rb") as stream:
        raw = stream.read(_MOST_BYTES)
    if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        text = raw.decode("utf-16", "replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", "replace")
    text = text.translate(str.maketrans("\xa0\u2212", " -", "\x1a"))
    return [line[:_MOST_CHARACTERS] for line in re.split(r"\r*\n|\r", text.rstrip())]


def _leading_numbers(text: str) -> tuple[list[float], str]:
    """Also the part of the text that they take up."""
    values: list[float] = []
    end = 0
    while found := _NUMBER.match(text, end):
        values += [float(found[2].lower().replace("d", "e"))] * int(found[1] or 1)
        end = found.end()
    return values, text[:end]


class Records:
    """Hands out the lines after the start line in turn, and collects remarks on them."""

    def __init__(self, path: Path):
        self.path = path
        self.remarks: list[tuple[int, str, bool]] = []  # The line, the text, and whether it is a warning.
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
        return InputError(cause, remedy, self.path, f"line {record.line}")

    def note(self, record: Record, text: str) -> None:
        self.remarks.append((record.line, text, False))

    def warn(self, record: Record, text: str) -> None:
        self.remarks.append((record.line, text, True))

    def ahead(self, count: int) -> list[Record]:
        """The next lines that are not blank, with their leading numbers, and empty records past the end."""
        found: list[Record] = []
        for number in range(self._read, len(self._lines)):
            if len(found) == count:
                break
            if self._lines[number].strip():
                found.append(Record(number + 1, tuple(_leading_numbers(self._lines[number])[0])))
        return found + [Record(len(self._lines))] * (count - len(found))

    def name(self, meaning: str) -> Record:
        """A file's name, which may have single blanks. A blank line is an empty name."""
        text = _AFTER_NAME.split(" " + self._next(meaning).strip(), 1)[0].strip().strip("\"'")
        if "\0" in text:
            raise self.refuse(Record(self._read), f"this cannot be the name of {meaning}", "Retype it.")
        return Record(self._read, name=text.replace("\\", "/"))

    def numbers(self, meaning: str, kinds: str, optional: int = 0) -> Record:
        """`kinds` has i for a whole number and r for a real one. The last few may be `optional`."""
        while not (text := self._next(meaning)).strip():
            pass
        values, written = _leading_numbers(text)
        record, least = Record(self._read, tuple(values[: len(kinds)])), len(kinds) - optional
        if len(values) < least:
            cause = f"{meaning} should be here, as {least} number{'s' * (least > 1)}"
            remedy = "Correct this line, or look above it for one that is missing or added."
            raise self.refuse(record, f"{cause}, but the line reads {' '.join(text.split())[:60]!r}", remedy)
        if len(values) > len(kinds):
            if re.search(r"\d,\d", written):
                cause = f"a comma separates numbers, so {written.strip()!r} is too many for {meaning}"
                raise self.refuse(record, cause, "Write decimal points, and no separators of thousands.")
            self.warn(record, f"only the first {len(kinds)} of these numbers count, as {meaning}")
        for value, kind in zip(values, kinds, strict=False):
            if kind == "i" and not (value.is_integer() and abs(value) < 2**53):
                cause = f"{value:g} should be a whole number of at most 15 digits, in {meaning}"
                raise self.refuse(record, cause, "Correct it, or look above for a missing or added line.")
        return record

    def switch(self, meaning: str, kinds: str = "i", optional: int = 0) -> Record:
        record = self.numbers(meaning, kinds, optional)
        if record[0] not in (0, 1):
            raise self.refuse(record, f"{meaning} is {record[0]:g}", "Give 0 for no, or 1 for yes.")
        return record

    def _next(self, meaning: str) -> str:
        if self._read == len(self._lines):
            raise self.refuse(Record(self._read), f"the file ends before {meaning}", "Add the missing lines.")
        self._read += 1
        return self._lines[self._read - 1]
