"""What the user asks of compositing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

from hpcsim.errors import InputError, by_caller, option, rounded
from hpcsim.io.tables import label_key
from hpcsim.io.tables.cells import missing_marks
from hpcsim.io.tables.numbers import Negative
from hpcsim.io.tables.reader import TableSource, source_name

ROLES = {
    "collar": ("hole", "x", "y", "z", "end", "azimuth", "dip"),
    "survey": ("hole", "depth", "azimuth", "dip"),
    "assay": ("hole", "from", "to", "rock", "azimuth", "dip"),
    "intervals": ("hole", "from", "to", "rock"),
}
_CHOICES = {
    "dip_down": ("a sign", "positive", "negative", "both"),
    "dip_from": ("what dips are measured from", "level", "vertical"),
    "negative": ("a meaning of negative grades", "detection-limit", "missing", "keep"),
    "remainders": ("what can be done with remainders", "spread", "drop", "merge"),
}


def role_options(intervals: int) -> list[str]:
    """Return the roles that --column takes, such as "x" and "survey.dip", for `intervals` interval tables."""
    tables = ROLES | {f"intervals{number}": ROLES["intervals"] for number in range(1, intervals + 1)}
    return [
        *dict.fromkeys(role for roles in ROLES.values() for role in roles),
        *(f"{table}.{role}" for table, roles in tables.items() for role in roles),
    ]


@dataclass(frozen=True)
class Compositing:
    """The checked tables and options of one compositing. `composite` describes what each means."""

    collar: TableSource
    assay: TableSource
    length: float
    survey: "TableSource | None" = None
    intervals: Sequence[TableSource] = ()
    min_length: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # By role, or by TABLE.ROLE.
    grades: Sequence[str] = ()
    codes: Sequence[str] = ()
    ignore_rock: bool = False
    dip_down: str | None = None
    dip_from: str | None = None
    negative: Negative | None = None
    unsampled: str | float | None = None
    unlogged: str | None = None
    remainders: str = "spread"
    where: str | None = None
    prefer: str | None = None
    keep_outlying: bool = False
    keep_past_end: bool = False
    missing: Sequence[str] = ()
    dialect: Mapping[str, str | None] = field(default_factory=dict)
    sheets: Mapping[str, str | int] = field(default_factory=dict)  # By table.

    def __post_init__(self) -> None:
        if unknown := self.sheets.keys() - {
            *self.sources,
            *(each.rstrip("0123456789") for each in self.sources),
        }:
            example = by_caller(shell="assay=Assays", python='{"assay": "Assays"}')
            remedy = f"Write it as in {example}, for one of {', '.join(self.sources)}."
            raise InputError(f"there is no table {min(unknown)!r}", remedy, place=option("sheet"))
        if not (math.isfinite(self.length) and self.length > 0):
            raise InputError(
                f"{rounded(self.length)} is not a length", "Give a number above 0.", place=option("length")
            )
        if not 0 <= self.shortest <= self.length:
            remedy = f"Give a number from 0 to {rounded(self.length)}, the composite length."
            raise InputError(f"{rounded(self.shortest)} is out of range", remedy, place=option("min_length"))
        for name, (noun, *choices, last) in _CHOICES.items():
            if (value := getattr(self, name)) not in (None, *choices, last):
                listed = ", ".join(f'"{each}"' for each in choices)
                raise InputError(
                    f"{value!r} is not {noun}", f'Give {listed} or "{last}".', place=option(name)
                )
        if self.unsampled not in (None, "missing") and not 0 <= self.unsampled_grade < math.inf:
            remedy = 'Give "missing", or a grade of 0 or more.'
            raise InputError(f"{self.unsampled!r} is not a grade", remedy, place=option("unsampled"))
        if self.ignore_rock and any(role.endswith("rock") for role in self.columns):
            raise InputError("a rock column is named too", "Keep one of the two.", place=option("no_rock"))
        if (rock := self.unlogged_rock) is not None:
            words, numbers = missing_marks(self.missing)
            if label_key(rock) in {"skip", *words, *(f"{number:g}" for number in numbers)}:
                remedy = 'Give a name such as "waste", or "missing" to leave that core with no type.'
                raise InputError(f"{rock!r} cannot name a rock type", remedy, place=option("unlogged"))

    @property
    def unlogged_rock(self) -> str | None:
        """The rock type that unlogged core is given, if any."""
        is_named = self.unlogged is not None and label_key(self.unlogged) != "missing"
        return str(self.unlogged).strip() if is_named else None

    @property
    def shortest(self) -> float:
        """The least assayed length that a composite needs to be kept: `min_length`, or its default."""
        if self.min_length is not None:
            return self.min_length
        return 0.0 if self.remainders == "spread" else self.length / 2

    @property
    def merge_under(self) -> float:
        """The length under which a remainder joins the composite above it, or 0 if none does."""
        return (self.shortest or self.length / 2) if self.remainders == "merge" else 0.0

    @property
    def unsampled_grade(self) -> float:
        """The grade that core with no assay is given, or NaN if it gets none."""
        try:
            return float(self.unsampled) if isinstance(self.unsampled, str | Real) else math.nan
        except ValueError:
            return math.nan

    @property
    def sources(self) -> dict[str, TableSource]:
        """The tables by their titles: collar, survey, assay, intervals1, intervals2 and so on."""
        survey = {} if self.survey is None else {"survey": self.survey}
        further = {f"intervals{number}": each for number, each in enumerate(self.intervals, 1)}
        return {"collar": self.collar, **survey, "assay": self.assay, **further}

    @property
    def files(self) -> dict[str, Path]:
        """The path of each table by its title, with a stand-in name for a DataFrame."""
        return {title: source_name(source, title) for title, source in self.sources.items()}
