"""What one cell looks like."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", BLANKS: "spaces"}

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
    | {"nd", "n.d.", "nan", "-nan", "null"}
)
MISSING_NUMBERS = (-99.0, -999.0, -9999.0)
HUGE = 1e21

CONTROLS = re.compile(r"[\x00-\x1f]")
UNCALCULATED = "#FORMULA!"
"""Stands in a sheet for a formula that has no result."""

# Not NFKC, which would turn 10 with a superscript 2 into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\xa0\u2007\u2009\u202f\u3000\u2212\u2013\u2019\u2264\u2265", "     --'<>", "\u200b\u200e\u200f"
)
_NUMBER = re.compile(r"(?:[<>]=? *)?[-+]?(?:\d+(?:[ ']\d{3})*(?:[.,]\d*)*|[.,]\d+)(?:[ed][-+]?\d+)?", re.I)
# Neither a hole named #12 nor a spreadsheet's #DIV/0! starts a comment.
_COMMENT = re.compile(r"\s*(?:#(?!\d|[A-Z/0]+[!?])|//)")


def plain(text: str) -> str:
    """Text with typographic and full-width forms of digits, signs and spaces in ASCII."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING_WORDS


def is_number(cell: str) -> bool:
    """Whether the cell passes for a number in some notation."""
    return len(cell) < 100 and _NUMBER.fullmatch(plain(cell).strip()) is not None


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_comment(row: list[str]) -> bool:
    return bool(row) and _COMMENT.match(row[0]) is not None and not is_missing(row[0])


def split(lines: Iterable[str], separator: str) -> list[list[str]]:
    """A few rows, of any widths. A row spans one line more for each line end within its cells."""
    if separator == BLANKS:
        lines = (" ".join(line.split()) for line in lines)
    rows: list[list[str]] = []
    with suppress(csv.Error):  # A cell is too long, which `read_rows` reports with its line.
        rows.extend(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return rows


def shown(cell: str) -> str:
    """A cell as it is quoted in a message."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def missing_marks(missing: Sequence[float | str]) -> tuple[set[str], list[float]]:
    """The words that mean "no value", in lower case, and the numbers that do."""
    words, numbers = set(MISSING_WORDS), list(MISSING_NUMBERS)
    for mark in (plain(str(each)).strip() for each in missing):
        if re.fullmatch(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", mark):
            numbers.append(float(mark.replace(",", ".")))
        else:
            words.add(mark.lower())
    return words, numbers
