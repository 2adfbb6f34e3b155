"""Geo-EAS headers: a title, the number of columns, and one name a line."""

import re
from pathlib import Path

from hpcsim.errors import InputError, counted
from hpcsim.io.tables.cells import BLANKS, is_missing, is_number, is_word, split
from hpcsim.io.tables.header import Header

_COUNT = re.compile(r"([1-9][0-9]{0,3})(?:\s+(.*))?")
_SGEMS_SHAPE = re.compile(r"(?:^|\()(\d{1,6})[x\s]+(\d{1,6})[x\s]+(\d{1,6})(?:$|\))")
_PADDING = " \t\n,;"


def geoeas_header(head: list[str], separator: str | None, path: Path) -> Header | None:
    """The header, or None if the file's first lines are not a Geo-EAS header."""
    lines = [line.strip(_PADDING) for line in head]
    filled = [at for at, line in enumerate(lines[:50]) if line]
    for at in dict.fromkeys([1, *filled[:6]]):
        if at >= len(lines) or not (match := _COUNT.fullmatch(lines[at])):
            continue
        count, rest = int(match[1]), match[2] or ""
        usual = at == 1 or at in filled[1:2]
        if (not usual and (count == 1 or rest)) or _is_first_row(head, at):
            continue
        if found := _names_and_rows(head, at, count, separator):
            names, start, used = found
            title = lines[filled[0]] if at > filled[0] else ""
            return Header(names, used, start, ["Read as Geo-EAS."], True, _stated_grid(title, rest))
        if usual and not rest:
            _refuse_miscount(lines, at, count, path)
    return None


def _is_first_row(head: list[str], at: int) -> bool:
    """Whether the supposed count is just a first cell: the next lines have cells like it."""
    if not (below := [text for line in head[at + 1 : at + 50] if (text := line.rstrip(_PADDING))]):
        return False
    if below[0][0] != '"' and any(each in head[at] and each in below[0] for each in ",;\t"):
        return True
    # A name may have as many words as the count's line, but the rows below it do not as well.
    words = len(head[at].split())
    return words > 1 and all(len(line.split()) == words for line in (*below[:2], below[-1]))


def _names_and_rows(
    head: list[str], at: int, count: int, separator: str | None
) -> tuple[list[str], int, str] | None:
    """The names, the number of lines up to the last name, and the rows' separator."""
    below = [(n, text) for n, line in enumerate(head[at + 1 :], at + 2) if (text := line.strip(_PADDING))]
    if not below:
        return None
    readings = [([text.strip('"') for _, text in below[:count]], below[:count][-1][0])]
    if count > 1 and not any(map(is_number, on_one_line := re.split(r"[\s,;]+", below[0][1]))):
        readings.append((on_one_line, below[0][0]))
    for names, start in readings:
        rows = [line for line in head[start:] if line.strip(_PADDING)][:50]
        if len(names) != count or not rows or any(_is_row(name, count) for name in names):
            continue
        if count == 1 and not _is_one_column(names[0], rows):
            continue
        fits = {
            each: sum(len(row) >= count and not "".join(row[count:]).strip() for row in split(rows, each))
            for each in separator or (BLANKS, "\t", ";", ",")
        }
        if 2 * fits[best := max(fits, key=fits.__getitem__)] >= len(rows):
            return names, start, best
    return None


def _is_row(line: str, count: int) -> bool:
    words = re.split(r"[\s,;]+", line)
    return len(words) >= count and 2 * sum(map(is_number, words)) > len(words)


def _is_one_column(name: str, rows: list[str]) -> bool:
    """A CSV column of labels that starts with 1 has the same first lines, but its "name" is just a label."""
    values = [row.strip(_PADDING) for row in rows]
    if any(re.search(r"[\t,;]|\d\s+\d", value) and not is_number(value) for value in values):
        return False
    return not (is_missing(name) or name in values or ("1" in values and any(map(is_word, values))))


def _refuse_miscount(lines: list[str], at: int, count: int, path: Path) -> None:
    """Stop at what is plainly Geo-EAS, but whose count, names and rows disagree."""
    below = [line for line in lines[at + 1 :] if line]
    named = next((n for n, line in enumerate(below) if all(map(is_number, line.split()))), 0)
    if any(is_number(line.split()[0]) for line in below[:named]):
        return
    if named > 1 and (width := len(below[named].split())) > 1:
        raise InputError(
            f"the Geo-EAS header announces {counted(count, 'column')} and lists {counted(named, 'name')}, "
            f"and the first row has {counted(width, 'value')}",
            "Make the three agree, with one name a line and each row on one line.",
            path,
            f"line {at + 1}",
        )


def _stated_grid(title: str, after_count: str) -> tuple[float, ...]:
    """GSLIB states a grid after the count, SGeMS in the title."""
    words = after_count.split()
    if len(words) >= 3 and all(re.fullmatch(r"[0-9]{1,6}", word) for word in words[:3]):
        try:
            return tuple(map(float, words[: 9 if len(words) >= 9 else 3]))
        except ValueError:
            return tuple(map(float, words[:3]))
    match = _SGEMS_SHAPE.search(title[:200])
    return tuple(map(float, match.groups())) if match else ()
