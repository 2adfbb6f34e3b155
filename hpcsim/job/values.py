"""The kinds of value that a job's keys take, with their limits."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from hpcsim.io.destination import expanded


def _beside_job(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value) or "\0" in str(value):
        raise ValueError("should be the name of a file, in quotes")
    return (info.context or {}).get("folder", Path.cwd()) / expanded(value)


def _column(value: Any) -> Any:
    if (isinstance(value, str) and value.strip()) or (type(value) is int and value >= 1):
        return value
    raise ValueError("should be a column's name in quotes, or its number counted from 1")


def _mark(value: Any) -> Any:
    if type(value) is str or (type(value) in (int, float) and abs(value) < 1e308):
        return value
    raise ValueError("should be a finite number or a text in quotes")


def _squarable(size: float) -> float:
    if size < 1e-30:
        raise ValueError("should be at least 1e-30")
    return size


def _window(value: Any) -> Any:
    def is_corner(corner: Any) -> bool:
        return isinstance(corner, list) and all(type(v) in (int, float) and abs(v) < 1e30 for v in corner)

    if value in ("dense", "all") or (
        isinstance(value, list) and len(value) == 2 and all(map(is_corner, value))
    ):
        return value
    raise ValueError('should be "dense", "all", or the lowest and the highest corner, as two lists')


def _increasing(pair: list[float]) -> list[float]:
    if pair[0] >= pair[1]:
        raise ValueError("should be a lower limit and then a higher one")
    return pair


def _density(value: Any) -> Any:
    numbers = list(value.values()) if isinstance(value, dict) else [value]
    if isinstance(value, str) or (numbers and all(type(n) in (int, float) and 0 < n < 1e30 for n in numbers)):
        return value
    raise ValueError("should be a positive number, a table with one per domain, or a variable's name")


def file_table(value: Any) -> Any:
    if value is False:  # TOML has no other way to take back a file that a result remembers.
        return None
    return {"file": value} if isinstance(value, str | Path) else value


File = Annotated[Path, BeforeValidator(_beside_job)]
Column = Annotated[str | int, BeforeValidator(_column)]
Mark = Annotated[float | str, BeforeValidator(_mark)]
Number = Annotated[float, Field(ge=-1e30, le=1e30)]
Length = Annotated[float, Field(gt=0, le=1e30), AfterValidator(_squarable)]
Count = Annotated[int, Field(ge=1, le=2**31 - 1)]
Neighbours = Annotated[int, Field(ge=0, le=1024)]
Lengths = Annotated[list[Length], Field(min_length=2, max_length=3)]
Counts = Annotated[list[Count], Field(min_length=2, max_length=3)]
Limits = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_increasing)]
Angles = Annotated[list[Annotated[float, Field(ge=-360, le=360)]], Field(min_length=1, max_length=3)]
TableWindow = Annotated[str | list[list[float]], BeforeValidator(_window)]
Density = Annotated[float | str | dict[str, float], BeforeValidator(_density)]
