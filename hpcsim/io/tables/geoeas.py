"""Geo-EAS headers: a title, the number of columns, and one name a line."""

import re
from collections import Counter
from pathlib import Path

from hpcsim.errors import InputError, counted
from hpcsim.io.tables.cells import BLANKS, is_missing, is_number, is_word, split
from hpcsim.io.tables.header import Header

_COUNT = re.compile(r"([1-9][0-9]{0,3})(?:\s+(.*))?")
_GSLIB_GRID = re.compile(r"(\d{1,6}\s+){2}\d{1,6}((\s+[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?){6})?(?!\S)")
"""What may follow the count of columns: nx, ny, nz, and perhaps the origin and the spacing."""
# SGeMS writes nx, ny and nz in the title instead.
_SGEMS_GRID = re.compile(r"(?:^|(?<=\())\d{1,6}[x\s]+\d{1,6}[x\s]+\d{1,6}(?=$|\))")
_PADDING = " \t\n,;"


def geoeas_header(head: list[str], separator: str | None, path: Path) -> Header | None:
    """Return the Geo-EAS header in a file's first lines, `head`, or None if they are not one."""
    filled = {line: text for line, each in enumerate(head, 1) if (text := each.strip(_PADDING))}
    lines, texts = list(filled), list(filled.values())
    # The count is on line 2, unless the title is missing or longer.
    for at in sorted(range(min(6, len(lines) - 1)), key=lambda at: lines[at] != 2):
        if not (match := _COUNT.fullmatch(texts[at])) or _is_first_row(head, lines[at : at + 50]):
            continue
        count, rest, below = int(match[1]), match[2] or "", texts[at + 1 :]
        is_usual = lines[at] == 2 or at == 1
        if not is_usual and (count == 1 or rest):
            continue
        # The names have a line each, or all share one.
        for names, taken in (below[:count], count), (re.split(r"[\s,;]+", below[0]), 1):
            rows = [head[line - 1] for line in lines[at + 1 + taken :][:50]]
            if len(names) == count and (used := _separator(names, rows, separator, share=taken < count)):
                grid = _GSLIB_GRID.match(rest) or _SGEMS_GRID.search(texts[0][:200] if at else "")
                stated = tuple(map(float, re.split(r"[x\s]+", grid[0]))) if grid else ()
                names = [name.strip('"') for name in names]
                return Header(names, used, lines[at + taken], ["Read as Geo-EAS."], True, stated)
        if is_usual and not rest:
            _refuse_miscount(count, below, path, lines[at])
    return None


def _is_first_row(head: list[str], lines: list[int]) -> bool:
    """Say whether the supposed count of columns is really a row of values, like the lines after it.

    `lines` are numbers of lines of `head`, of which the first has the supposed count.
    """
    first, *below = (head[line - 1] for line in lines)
    if below[0][0] != '"' and any(each in first and each in below[0].rstrip(_PADDING) for each in ",;\t"):
        return True
    # A name may have as many words as the count's line, but the rows below it do not as well.
    return all(len(line.split()) == len(first.split()) > 1 for line in (*below[:2], below[-1]))


def _separator(names: list[str], rows: list[str], given: str | None, share: bool) -> str | None:
    """Return the separator that gives most `rows` a cell for each name, or None.

    It is also None if the `names` look like values. `share` says that they all stand on one line.
    """
    count = len(names)
    if not rows or any(is_number(name) if share else _is_row(name, count) for name in names):
        return None
    if count == 1 and not _is_one_column(names[0], [row.strip(_PADDING) for row in rows]):
        return None
    fits = Counter(
        each
        for each in given or (BLANKS, "\t", ";", ",")
        for row in split(rows, each).values()
        if len(row) >= count and not "".join(row[count:]).strip()
    )
    return next((each for each, votes in fits.most_common(1) if 2 * votes >= len(rows)), None)


def _is_row(line: str, count: int) -> bool:
    """Say whether a line looks like a row of values: it has `count` cells or more, mostly numbers."""
    words = re.split(r"[\s,;]+", line)
    return len(words) >= count and 2 * sum(map(is_number, words)) > len(words)


def _is_one_column(name: str, values: list[str]) -> bool:
    """Say whether `name` and `values` are really a Geo-EAS file with one column.

    A CSV column of labels that starts with 1 has the same first lines, but its "name" is just a label.
    """
    if any(re.search(r"[\t,;]|\d\s+\d", value) and not is_number(value) for value in values):
        return False
    return not (is_missing(name) or name in values or ("1" in values and any(map(is_word, values))))


def _refuse_miscount(count: int, below: list[str], path: Path, line: int) -> None:
    """Refuse a file that is plainly Geo-EAS, but whose count of columns, names and rows disagree."""
    named = next((n for n, text in enumerate(below) if any(map(is_number, text.split()[:1]))), 0)
    if named > 1 and len(row := below[named].split()) > 1 and all(map(is_number, row)):
        cause = f"the Geo-EAS header announces {counted(count, 'column')} and lists {counted(named, 'name')}"
        remedy = "Make the three agree, with one name a line and each row on one line."
        raise InputError(f"{cause}, and the first row has {len(row)} values", remedy, path, f"line {line}")
