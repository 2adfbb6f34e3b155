"""How lines split into cells, and what one cell looks like."""

import csv
import re
from collections.abc import Iterable, Iterator

BLANKS = " "
"""The separator that stands for any run of spaces and tabs."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", BLANKS: "spaces"}

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
    | {"nd", "n.d.", "nan", "-nan", "null"}
)
MISSING_NUMBERS = (-99.0, -999.0, -9999.0)
HUGE = 1e21

STORED_POINT = "\x01"
"""The point of a number that the file stores as one. No decimal mark applies to it, or follows from it."""
CONTROLS = r"[\x00-\x1f]"

# Not NFKC, which would turn 10 with a superscript 2 into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\xa0\u2007\u2009\u202f\u3000\u2212\u2013\u2019\u2264\u2265", "     --'<>", "\u200b\u200e\u200f"
)
_NUMBER = re.compile(r"(?:[<>]=? *)?[-+]?(?:\d+(?:[ ']\d{3})*(?:[.,]\d*)*|[.,]\d+)(?:[ed][-+]?\d+)?", re.I)
# Neither a hole named #12 nor a spreadsheet's #DIV/0! starts a comment.
_COMMENT = re.compile(r"\s*(?:#(?!\d|[A-Z/0]+[!?])|//)")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


def plain(text: str) -> str:
    """Text with typographic and full-width forms of digits, signs and spaces in ASCII."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in MISSING_WORDS


def is_number(cell: str) -> bool:
    """Whether the cell passes for a number in some notation."""
    return len(cell) < 100 and _NUMBER.fullmatch(plain(cell).strip().replace(STORED_POINT, ".")) is not None


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_comment(row: list[str]) -> bool:
    return bool(row) and _COMMENT.match(row[0]) is not None and not is_missing(row[0])


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Rows of cells. A row spans one line more for each line end within its cells."""
    if separator == BLANKS:
        return (_quoted_words(line) if '"' in line else line.split() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def shown(cell: str) -> str:
    """A cell as it is quoted in a message."""
    cell = cell.strip().replace(STORED_POINT, ".")
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _quoted_words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _WORD.findall(line)]
