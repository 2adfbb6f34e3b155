"""What the columns of a table are for, told by their usual names, when there is no job to say."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from hpcsim.errors import InputError, suggest
from hpcsim.io.tables import Table
from hpcsim.io.tables.names import first_word

_AXIS = "{0}|{0}(?:loc|location|coord|coordinate|pos|position|utm|m|pt)|(?:coord|utm|loc){0}"
_PLACED = "{0}collar|collar{0}|mid{0}|{0}mid|{0}c"
# Of each role's patterns, the earlier win.
USUAL = {
    "hole": ("bhid|dhid|(?:drill|bore)?hole(?:id|name|no|number)?|furo|sondaje|taladro|well(?:id|name)?",),
    "x": (_AXIS.format("x"), "easting", _PLACED.format("x"), "east|este|leste", "long?|longitude"),
    "y": (_AXIS.format("y"), "northing", _PLACED.format("y"), "north|norte", "lat|latitude"),
    "z": (_AXIS.format("z"), "elevation|elev|rl|cota", _PLACED.format("z")),
    "depth": ("at", "depth|md|surveydepth|distance|dist|prof|profundidade?"),
    "azimuth": ("az|azi|azm|azim|azimuth|azimute?|brg|bearing",),
    "dip": ("dip|mergulho|buzamiento", "incl?|inclination|inclinacao|inclinacion"),
    "from": ("(?:depth|samp|m)?from(?:depth|m|ft)?|de|desde",),
    "to": ("(?:depth|samp|m)?to(?:depth|m|ft)?|ate|hasta",),
    "rock": ("rock(?:type|code|name)?|lith?o?(?:logy|logia|type|code|final)?", "domain|facies|geology|zone"),
}
_BOOKKEEPING = re.compile(
    r"id|identification|index|n[or]|number|sample(?:id|no|number|east|west)?|sampid|amostra|muestra|lote"
    r"|batch|date|year|length|len|interval|comp|weights?|wt|declustering|column\d+"
)
_NUMBER = re.compile(r"[<>=\s]*[-+\u2212]?[.,]?\d[\d.,' ]*(?:[eEdD][-+]?\d+)?")


def plain_names(name: str) -> set[str]:
    """A name and its first word, without case, accents or punctuation."""
    forms = (unicodedata.normalize("NFKD", form).casefold() for form in (name, first_word(name)))
    return {re.sub(r"[\W_]", "", form) for form in forms}


def columns_of(table: Table) -> list[str]:
    return [table.find(number) for number in range(1, len(table.names) + 1)]


def given_column(table: Table, name: str) -> str:
    """A column from the command line, where its number is text too."""
    return table.find(int(name) if re.fullmatch("[0-9]{1,9}", name) and name not in table.names else name)


def usual_column(table: Table, role: str, option: str) -> str | None:
    names, patterns = columns_of(table), list(USUAL[role])
    if role == "y":  # Y may be yttrium, so the name that goes with x's comes first.
        names = [name for name in names if not re.search("pp[mb]", name.casefold())]
        if {"x", "y"} <= {*names} and "X" not in names:
            return "y"
        like_x = [y for x, y in zip(USUAL["x"], patterns, strict=True) if any(_fits(x, n) for n in names)]
        patterns = like_x + patterns
    for pattern in patterns:
        found = [name for name in names if _fits(pattern, name)]
        if len(found) > 1:
            cause = f"both {found[0]!r} and {found[1]!r} could be the {role} column"
            raise InputError(cause, f"Choose with --column {option}=NAME.", table.path)
        if found:
            return found[0]
    return None


def no_column(table: Table, role: str, option: str) -> InputError:
    names = ", ".join(map(repr, table.names[:30]))
    remedy = f"Name it with --column {option}=NAME. The columns are {names}."
    return InputError(f"no column has a usual name for {role!r}", remedy, table.path)


def grade_candidates(table: Table, taken: Sequence[str | None], missing: Sequence[str]) -> list[str]:
    """The columns that hold mostly numbers, and have neither a role nor a name such as SampleID."""
    patterns = [_BOOKKEEPING.pattern, "west", *(pattern for each in USUAL.values() for pattern in each)]
    notes, warnings, found = list(table.notes), list(table.warnings), []
    for name in columns_of(table):
        may_be_element = first_word(name) == "y" and not ({"x", "X"} & {*table.names}) - {*taken}
        if name in taken or (any(_fits(pattern, name) for pattern in patterns) and not may_be_element):
            continue
        if name.endswith("_length") and name.removesuffix("_length") in table.names:
            continue
        try:
            labels = table.labels(name, missing=missing)
        except InputError:  # Uncalculated formulas, of which the user hears when the grade is read.
            found.append(name)
            continue
        cells = [cell for cell in labels[:: len(table) // 20_000 + 1] if cell]
        if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells):
            found.append(name)
    table.notes[:], table.warnings[:] = notes, warnings  # Nobody asked for these columns as labels.
    return found


def parse_roles(pairs: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """The texts of --column ROLE=NAME."""
    roles: dict[str, str] = {}
    for pair in pairs:
        role, _, name = (part.strip() for part in pair.partition("="))
        if not name:
            raise InputError(f"{pair!r} names no column", "Write it as in x=East.", place="--column")
        if (role := role.casefold()) not in known:
            raise InputError(f"{role!r} is not a role", suggest(role, known, "roles"), place="--column")
        if roles.setdefault(role, name) != name:
            raise InputError(f"{role} is given twice", "Keep one.", place="--column")
    return roles


def check_distinct(table: Table, columns: Mapping[str, str | None]) -> None:
    roles: dict[str, str] = {}
    for role, name in columns.items():
        if name is not None and roles.setdefault(name, role) != role:
            cause = f"column {name!r} would be both {roles[name]} and {role}"
            raise InputError(cause, "Name the columns with --column ROLE=NAME.", table.path)


def in_options(text: str) -> str:
    """The reader's advice names keys of a job. Here they are options."""
    text = re.sub(r"set `missing = \[(.*?)\]`", r"give --missing \1", text)
    return re.sub(r"`(missing|separator|decimal|encoding)`", r"--\1", text)


@contextmanager
def advising_options() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.cause, in_options(error.remedy), error.file, error.place) from None


def _fits(pattern: str, name: str) -> bool:
    return any(re.fullmatch(pattern, form) for form in plain_names(name))
