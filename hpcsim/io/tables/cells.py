"""The cells of a table: whether one is a number, a word or missing, and how it is split off and spelt."""

import csv
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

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

# Not NFKC, which would turn 10 with a superscript 2 into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\xa0\u2007\u2009\u202f\u3000\u2212\u2013\u2019\u2264\u2265", "     --'<>", "\u200b\u200e\u200f"
)
_NUMBER = re.compile(r"(?:[<>]=? *)?[-+]?(?:\d+(?:[ ']\d{3})*(?:[.,]\d*)*|[.,]\d+)(?:[ed][-+]?\d+)?", re.I)
# Neither a hole named #12 nor a spreadsheet's #DIV/0! starts a comment.
_COMMENT = re.compile(r"#(?!\d|[A-Z/0]+[!?])|//")


def plain(text: str) -> str:
    """Return the text with typographic and full-width digits, signs and spaces turned into ASCII."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty, or is a word for no value, such as NA."""
    return cell.casefold() in MISSING_WORDS


def is_number(cell: str) -> bool:
    """Say whether a cell is a number in some notation, or a limit such as <0.01."""
    return len(cell) < 100 and _NUMBER.fullmatch(plain(cell)) is not None


def is_word(cell: str) -> bool:
    """Say whether a cell is text: neither a number nor a word for no value."""
    return not is_missing(cell) and not is_number(cell)


def is_comment(row: list[str]) -> bool:
    """Say whether a row's first cell starts a comment, with # or //."""
    return _COMMENT.match(row[0]) is not None and not is_missing(row[0])


def split(lines: Iterable[str], separator: str) -> dict[int, list[str]]:
    """Return the cells of a few `lines`, keyed by the number of the line on which each row ends.

    The rows may have any widths.
    """
    if separator == BLANKS:
        lines = (" ".join(line.split()) for line in lines)
    rows, reader = {}, csv.reader(lines, delimiter=separator, skipinitialspace=True)
    with suppress(csv.Error):  # A cell is too long, which `read_rows` reports with its line.
        for row in reader:
            rows[reader.line_num] = row
    return rows


def spelled(value: object) -> str:
    """Return a value from a spreadsheet or a DataFrame as one line of text."""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    text = "" if value is None else CONTROLS.sub(" ", str(value)).strip()
    return text.removesuffix(".0") if isinstance(value, float) else text


def shown(cell: str) -> str:
    """Return a cell in quotes for a message, cut short if it is long."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def missing_marks(missing: Sequence[float | str]) -> tuple[set[str], list[float]]:
    """Return the words, in lower case, and the numbers that stand for no value.

    They are the usual ones together with the user's `missing`.
    """
    marks = {plain(str(mark)).strip().lower() for mark in missing}
    numbers = {mark for mark in marks if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", mark)}
    values = [float(mark.replace(",", ".")) for mark in numbers]
    return marks - numbers | MISSING_WORDS, [*MISSING_NUMBERS, *values]
