"""Whether a column's points and commas are decimal marks or separate thousands.

Cells are judged by their patterns, in which every digit is 9 but a leading zero before a mark.
A column of any length has few of them.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from hpcsim.io.tables.body import JOINT
from hpcsim.io.tables.cells import STORED_POINT, plain, shown
from hpcsim.io.tables.column import Column, first_row

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
_NINES = str.maketrans("012345678", "999999999")
_LEADING_ZERO = re.compile(r"0(?<![0-9]0)(?=[.,])")
_STORED_FRACTION = re.compile(STORED_POINT + "[-+0-9eE]*")


def _grammar(mark: str) -> re.Pattern[str]:
    whole = rf"(?:[09]+|9{{1,3}}(?P<group>[{OTHER_MARK[mark]} '])999(?:(?P=group)999)*)"
    return re.compile(rf"(?:[<>]=? *)?[-+]?(?:{whole}(?:[{mark}]9*)?|[{mark}]9+)(?:[eEdD][-+]?9+)?")


GRAMMARS = {mark: _grammar(mark) for mark in OTHER_MARK}


def patterns_of(text: str) -> list[str]:
    """The pattern of each cell of a column."""
    text = _STORED_FRACTION.sub("e9", text)  # A form without a mark, which fits either notation.
    # A carriage return, which the text never has, holds the zero's place while the other digits become nines.
    held = _LEADING_ZERO.sub("\r", plain(text))
    return held.translate(_NINES).replace("\r", "0").split(JOINT)


@dataclass(frozen=True)
class Evidence:
    """What a set of patterns shows, as one example for each mark."""

    decimal: dict[str, str]
    """Cells such as 0,5 in which the mark can only be decimal."""
    thousands: dict[str, str]
    """Cells such as 1,234.5 in which it can only separate thousands."""
    doubtful: dict[str, str]
    """Cells such as 1,234 in which it can be either."""

    @classmethod
    def of(cls, patterns: set[str]) -> "Evidence":
        found = cls({}, {}, {})
        for pattern in sorted(patterns):
            fits = [mark for mark, grammar in GRAMMARS.items() if grammar.fullmatch(pattern.strip())]
            for mark in filter(pattern.__contains__, OTHER_MARK):
                if fits:
                    kind = (
                        found.doubtful
                        if len(fits) == 2
                        else found.decimal
                        if mark in fits
                        else found.thousands
                    )
                    kind.setdefault(mark, pattern)
        return found


def decimal_mark(column: Column, patterns: list[str], separator: str, file: Callable[[], Evidence]) -> str:
    """The column's decimal mark. Where its own cells leave a doubt, the other columns are consulted."""
    own = Evidence.of(set(patterns))
    if len(own.decimal) == 2:
        first, second = sorted(patterns.index(pattern) for pattern in own.decimal.values())
        fault = f"has another decimal mark than {shown(column.cells[first])} on line {column.lines[first]}"
        raise column.error(second, fault, "Use one decimal mark in the whole column.")
    if own.decimal:
        (mark,) = own.decimal
    elif len(own.thousands) == 1 and own.thousands.keys().isdisjoint(file().decimal):
        mark = OTHER_MARK[next(iter(own.thousands))]
    elif not own.doubtful:
        return "," if "," in own.thousands and [*file().decimal] == [","] else "."
    elif len(file().decimal) == 1:
        (mark,) = file().decimal
    elif "," not in own.doubtful and (separator == "," or (separator != ";" and not file().decimal)):
        mark = "."
    else:
        mark = ""

    doubts = [each for each in own.doubtful if each != mark]
    if doubts and not (mark and _separates_thousands(doubts[0], own, set(patterns), separator, file())):
        row = first_row(patterns, own.doubtful[doubts[0]].__eq__)
        fault = f"is ambiguous: its {MARK_NAMES[doubts[0]]} may be a decimal mark or separate thousands"
        raise column.error(row, fault, 'Set `decimal` to "." or ",", whichever is the file\'s decimal mark.')
    return mark


def _separates_thousands(
    mark: str, own: Evidence, patterns: set[str], separator: str, file: Evidence
) -> bool:
    """Whether 1,234 is a thousand and more, and not a decimal typed in another habit than the rest."""
    if mark in own.thousands:
        return True
    if any(re.match(r"\s*[-+]?9999", pattern) for pattern in patterns):
        return False
    if mark in file.thousands or (mark == separator == "," and not own.decimal):
        return True
    return any(re.fullmatch(rf"\s*999(?:[{OTHER_MARK[mark]}]9*)?\s*", pattern) for pattern in patterns)
