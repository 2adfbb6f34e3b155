"""The drill tables as the user describes them, with their columns found, and what is wrong in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcsim.errors import InputError
from hpcsim.io.tables import label_key
from hpcsim.io.tables.numbers import Kind
from hpcsim.io.tables.reader import TableSource, open_table, source_name
from hpcsim.tools.columns import check_distinct, given_column, no_column, usual_column

ROLES = {
    "collar": ("hole", "x", "y", "z", "azimuth", "dip"),
    "survey": ("hole", "depth", "azimuth", "dip"),
    "assay": ("hole", "from", "to", "rock", "azimuth", "dip"),
}
ROLE_OPTIONS = [
    *dict.fromkeys(role for roles in ROLES.values() for role in roles),
    *(f"{table}.{role}" for table, roles in ROLES.items() for role in roles),
]


@dataclass(frozen=True)
class Compositing:
    collar: TableSource
    assay: TableSource
    length: float
    survey: "TableSource | None" = None
    min_length: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # By role, or by TABLE.ROLE.
    grades: Sequence[str] = ()
    ignore_rock: bool = False
    dip_down: str | None = None  # positive, negative or both
    keep_outlying: bool = False
    missing: Sequence[str] = ()
    dialect: Mapping[str, str | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (math.isfinite(self.length) and self.length > 0):
            raise InputError(f"{self.length:g} is not a length", "Give a number above 0.", place="--length")
        if not 0 <= self.shortest <= self.length:
            remedy = f"Give a number from 0 to {self.length:g}, the composite length."
            raise InputError(f"{self.shortest:g} is out of range", remedy, place="--min-length")
        if self.dip_down not in (None, "positive", "negative", "both"):
            raise InputError(
                f"{self.dip_down!r} is not a sign",
                'Give "positive", "negative" or "both".',
                place="--dip-down",
            )
        if self.ignore_rock and {"rock", "assay.rock"} & {*self.columns}:
            raise InputError("a rock column is named too", "Keep one of the two.", place="--no-rock")

    @property
    def shortest(self) -> float:
        return self.length / 2 if self.min_length is None else self.min_length

    @property
    def files(self) -> dict[str, Path]:
        given = [name for name in ROLES if name != "survey" or self.survey is not None]
        return {name: source_name(getattr(self, name), name) for name in given}


class Sheet:
    def __init__(self, title: str, request: Compositing):
        self.title, self.missing = title, request.missing
        self.table = open_table(getattr(request, title), title, **request.dialect)
        self.options_used: set[str] = set()
        roles = [role for role in ROLES[title] if role != "rock" or not request.ignore_rock]
        if title == "assay" and "survey" in request.files:
            roles = [role for role in roles if role not in ("azimuth", "dip")]
        found = {role: self._find(role, request) for role in roles}
        optional = {"rock"} if title == "survey" else {"rock", "azimuth", "dip"}
        if found.get("azimuth") or found.get("dip"):
            optional = {"rock"}
        for role, name in found.items():
            if name is None and role not in optional:
                raise no_column(self.table, role, f"{title}.{role}")
        check_distinct(self.table, found)
        self.columns = {role: name for role, name in found.items() if name}
        self.holes = self.table.labels(self.columns["hole"], missing=self.missing)
        keys = {name: label_key(name) for name in set(self.holes)}
        self.rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.holes):
            self.rows.setdefault(keys[name], []).append(row)

    def numbers(self, role: str, kind: Kind = "signed") -> np.ndarray:
        return self.table.numbers(self.columns[role], kind=kind, missing=self.missing)

    def _find(self, role: str, request: Compositing) -> str | None:
        own = f"{self.title}.{role}"
        if own in request.columns:
            self.options_used.add(own)
            return given_column(self.table, request.columns[own])
        if role in request.columns:
            name = request.columns[role]
            shared = sum(role in roles for roles in ROLES.values()) > 1
            if not shared or self.table.has(name) or (name.isdigit() and role == "hole"):
                self.options_used.add(role)
                return given_column(self.table, name)
        return usual_column(self.table, role, own)


def read_sheets(request: Compositing) -> dict[str, Sheet]:
    sheets = {title: Sheet(title, request) for title in request.files}
    for option, name in request.columns.items():
        if not any(option in sheet.options_used for sheet in sheets.values()):
            remedy = "Check the name and that its table is given, or name the table, as in survey.dip=NAME."
            raise InputError(f"{option}={name} applies to no table", remedy, place="--column")
    return sheets


class Finding(NamedTuple):
    problem: str
    hole: str
    file: str
    line: int
    detail: str
    action: str


class Findings:
    def __init__(self) -> None:
        self.rows: list[Finding] = []

    def add(self, problem: str, sheet: Sheet, row: int, detail: str, action: str) -> None:
        table = sheet.table
        self.rows.append(
            Finding(problem, sheet.holes[row], table.path.name, int(table.lines[row]), detail, action)
        )

    def summary(self) -> list[str]:
        """A line for each kind of problem and action, with its first case."""
        kinds: dict[tuple[str, str], list[Finding]] = {}
        for finding in self.rows:
            kinds.setdefault((finding.problem, finding.action), []).append(finding)
        return [
            f"{len(rest) + 1:,} x {problem}: {action}. "
            f"First: hole {first.hole!r}, {first.file} line {first.line}, {first.detail}."
            for (problem, action), (first, *rest) in kinds.items()
        ]
