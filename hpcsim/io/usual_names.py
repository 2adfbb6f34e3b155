"""The one list of the names by which a column's role is known, in any table."""

import re
import unicodedata
from collections.abc import Sequence

from hpcsim.errors import InputError
from hpcsim.io.tables import Table
from hpcsim.io.tables.names import first_word

_CENTRE = "(?:c|cen|cent|cent(?:re|er|roid)|mid|world|loc|location|coord|coordinate|pos|position|utm)?"


def _axis(letter: str, first: str, second: str) -> tuple[str, ...]:
    """Return the patterns of one axis's names, from its letter and its `first` and `second` best words."""
    return (
        f"{letter}(?:loc|location|coord|coordinate|pos|position|utm|m|pt)?|(?:coord|utm|loc){letter}",
        first,
        f"{letter}collar|collar{letter}|mid{letter}|{letter}mid|{letter}c",
        second,
        f"{_CENTRE}(?:{letter}|{first}|{second}){_CENTRE}(?:m|ft)?",
        f"(?:{first}|{second}){letter}(?:m|ft)?|{letter}(?:{first}|{second})(?:m|ft)?",
    )


# The patterns of the names for each role. A column that fits an earlier pattern is preferred.
USUAL = {
    "hole": (
        "bhid|dhid|(?:drill|bore)?hole(?:id|name|no|number)?|furo|sondaje|taladro|well(?:id|name)?",
        "ddh(?:id|no)?",
    ),
    "x": _axis("x", "easting", "east|este|leste"),
    "y": _axis("y", "northing", "north|norte"),
    "z": _axis("z", "elevation|elev|rl|cota", "mrl"),
    "depth": ("at", "depth|md|surveydepth|distance|dist|prof|profundidade?", "measureddepth"),
    "end": (
        "(?:max|end|total|final|hole|eoh)(?:depth|length)|depth(?:max|total|final)|eoh|td",
        "depth|prof(?:undidade?)?(?:final|total)?",
        "length|largo",
    ),
    "azimuth": ("az|azi|azm|azim|azimuth|azimute?|brg|bearing",),
    "dip": ("dip|mergulho|buzamiento", "incl?|inclination|inclinacao|inclinacion", "inclin|zenith"),
    "from": ("(?:depth|samp|m)?from(?:depth|m|ft)?|de|desde",),
    "to": ("(?:depth|samp|m)?to(?:depth|m|ft)?|ate|hasta",),
    "rock": (
        "rock",
        "rock(?:type|code|name)|lith?o?(?:logy|logia|type|code|final)?",
        "domain|facies|geology|zone",
    ),
}
METRES_IN_A_DEGREE = 111_000  # Of latitude.
DEGREES = {"x": "long?|longitude", "y": "lat|latitude"}
_OF_A_HOLE = re.compile(
    "type|status|size|diam(?:eter)?|method|purpose|date|year|depth|length|dip|azimuth|path"
)
_RARE_EARTH = re.compile("(?:la|ce|pr|nd|sm|eu|gd|tb|dy|er|yb|lu|sc|zr|nb)(?:2o3|o2|ppm)?")
_UNITS = {"metres": "m|metres?|meters?", "feet": "ft|feet"}
_MAPS = r"(?:mga|amg|gda|utm|wgs|nad|sad|psad|sirgas|etrs|nztm|epsg|local|mine|grid)\d*"
# Words that may stand around a usual name: a unit, a map grid and its zone, or whose value it is.
_QUALIFIER = re.compile(
    "|".join([*_UNITS.values(), "deg|degrees?", _MAPS, r"z(?:one)?\d+[ns]?|\d\d+[ns]?"])
    + "|collar|survey|sample|hole|dh|true|best|orig"
)


def plain_names(name: str) -> set[str]:
    """Return the forms in which a column's name is matched, without case or punctuation.

    They are the whole name and its first word, both without accents, and the name up to any bracket.
    """
    forms = (unicodedata.normalize("NFKD", form).casefold() for form in (name, first_word(name)))
    return {re.sub(r"[\W_]", "", form) for form in (*forms, re.sub(r"[(\[].*", "", name.casefold()))}


def words_of(name: str) -> list[str]:
    """Return the words of a column's name, in lower case and without accents.

    It is split at punctuation, and where a capital follows a small letter or starts a word after digits.
    """
    letters = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[A-Z][a-z])", " ", letters).lower())


def fits(pattern: str, name: str) -> bool:
    """Say whether a column's name, in any of its `plain_names` forms, matches a regular expression."""
    return any(re.fullmatch(pattern, form) for form in plain_names(name))


def fits_qualified(role: str, name: str) -> bool:
    """Say whether a name suits a `role` once words such as a unit or a map grid are dropped.

    `MGA94_Easting` and `UTM_N` are such names of coordinates, and `Depth_m` of a depth.
    """
    words = words_of(name)
    core = "".join(word for word in words if not _QUALIFIER.fullmatch(word))
    if any(re.fullmatch(_MAPS, word) for word in words):
        core = {"e": "east", "n": "north"}.get(core, core)
    anywhere = {"x": "easting", "y": "northing"}.get(role)
    return any(re.fullmatch(each, core) for each in USUAL[role]) or bool(anywhere and anywhere in core)


def unit_of(name: str) -> str | None:
    """Return the unit of length that a column's name ends with, "metres" or "feet", or None."""
    *rest, last = words_of(name) or [""]
    return next((unit for unit, pattern in _UNITS.items() if rest and re.fullmatch(pattern, last)), None)


def usual_columns(names: Sequence[str], role: str, degrees: bool = False) -> list[str]:
    """Return the column `names` that best suit a `role`, which is a key of `USUAL`.

    Several names mean that the choice is ambiguous. With `degrees`, a longitude or a latitude will do where
    nothing else does.
    """
    patterns = list(USUAL[role])
    if role == "y":  # Y may be yttrium, so the name that goes with x's comes first.
        names = [name for name in names if not re.search("pp[mb]", name.casefold())]
        if {"x", "y"} <= {*names} and "X" not in names:
            return ["y"]
        like_x = [y for x, y in zip(USUAL["x"], patterns, strict=True) if any(fits(x, n) for n in names)]
        if not like_x and (found := [n for n in names if n.casefold() != "y" and fits_qualified("y", n)]):
            return found
        has_partner = any(name.casefold().startswith("x") or {"x", "z"} & {*words_of(name)} for name in names)
        if not like_x and (not has_partner or any(map(_RARE_EARTH.fullmatch, map(first_word, names)))):
            names = [name for name in names if first_word(name) != "y"]
        patterns = like_x + patterns
    if role == "hole":
        names = [name for name in names if not _OF_A_HOLE.fullmatch((words_of(name) or [""])[-1])]
    for pattern in patterns:
        if found := [name for name in names if fits(pattern, name)]:
            return found
    found = [name for name in names if fits_qualified(role, name)]
    return found or [name for name in names if degrees and role in DEGREES and fits(DEGREES[role], name)]


def axis_of(name: str) -> int | None:
    """Return 0, 1 or 2 if a column's name is a usual one for x, y or z, and otherwise None."""
    return next((at for at, axis in enumerate("xyz") if any(fits(each, name) for each in USUAL[axis])), None)


def axes_of(names: Sequence[str]) -> list[int | None]:
    """Return the axis (0, 1 or 2) that each of the column `names` stands for, or None.

    A qualified name, such as `MGA94_Easting`, counts only where its axis has no plain one.
    """
    axes = [axis_of(name) for name in names]
    for axis in {0, 1, 2} - {*axes}:
        for at, name in enumerate(names):
            if axes[at] is None and fits_qualified("xyz"[axis], name):
                axes[at] = axis
    return axes


def columns_of(table: Table) -> list[str]:
    """Return the names of a table's columns, each in a form that finds that column alone."""
    return [table.find(number) for number in range(1, len(table.names) + 1)]


def coordinate_column(table: Table, axis: str, key: str | int) -> str | int:
    """Return the column of a table that holds the coordinate `axis`, given the job's `key` for it.

    That is the key itself, unless it is just the axis's letter and a usual name, such as Easting, must stand
    in. Two such names are refused.
    """
    if key != axis or (table.has(axis) and (axis != "y" or table.has("x"))):
        return key
    names = columns_of(table)
    found = usual_columns(names, axis)
    if usual_columns(names, "from"):  # A collar does not place an interval.
        found = [name for name in found if "collar" not in name.casefold()]
    if len(found) > 1:
        cause = f"both {found[0]!r} and {found[1]!r} could be the {axis} coordinate"
        raise InputError(cause, f"Set `{axis}` to one of them.", table.path)
    if not found:
        return key
    if found[0].casefold() != axis:
        table.notes.append(f"Took column {found[0]!r} for {axis!r}.")
    return found[0]
