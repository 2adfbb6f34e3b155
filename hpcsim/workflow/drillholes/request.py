"""What the user asks of compositing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hpcsim.errors import InputError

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
class Request:
    collar: Path
    assay: Path
    length: float
    survey: Path | None = None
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
        if self.ignore_rock and {"rock", "assay.rock"} & {*self.columns}:
            raise InputError("a rock column is named too", "Keep one of the two.", place="--no-rock")

    @property
    def shortest(self) -> float:
        return self.length / 2 if self.min_length is None else self.min_length

    @property
    def files(self) -> dict[str, Path]:
        return {name: path for name in ROLES if (path := getattr(self, name))}
