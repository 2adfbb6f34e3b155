"""Reading a job from a file or a dictionary, with any overrides."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcsim.errors import InputError, as_texts, expect, override
from hpcsim.io.decoding import decode
from hpcsim.io.destination import expand_home
from hpcsim.job.gslib import is_parameter_file, translate
from hpcsim.job.origin import Key, Origin
from hpcsim.job.schema import Job
from hpcsim.job.validation import validate

JobSource = Job | Mapping[str, Any] | str | os.PathLike[str]
_MOST_BYTES = 10_000_000


def load_job(path: str | Path, overrides: Iterable[str] | Mapping[str, Any] = ()) -> Job:
    """Read and validate a job file, without reading its data.

    Parameters
    ----------
    path
        A TOML file, or a parameter file of GSLIB's sgsim.
    overrides
        A mapping from dotted keys to values, or texts such as `"simulation.seed=7"`.
    """
    tables, origin = read_tables(expand_home(path))
    return overridden(tables, overrides, origin)


def as_job(job: JobSource, samples: Path | None = None) -> Job:
    """Return the validated job of a file, a dictionary or a `Job`.

    A dictionary's paths are relative to the working folder. `samples` replaces `samples.file`.
    """
    if isinstance(job, Job):
        if samples is None:
            return job
        tables, origin = job.model_dump(mode="json", exclude_unset=True), job.origin
    elif isinstance(job, Mapping):
        tables, origin = _plain(job), Origin()
    else:
        remedy = "Give a dictionary of the job's keys, a job file's path, or what load_job returns."
        expect(str | os.PathLike, remedy, job=job)
        tables, origin = read_tables(expand_home(job))
    if samples and isinstance(section := tables.get("samples"), dict | None):
        tables["samples"] = {**(section or {}), "file": samples.absolute()}
    return validate(tables, origin)


def read_tables(path: Path) -> tuple[dict[str, Any], Origin]:
    """Parse a job file or a GSLIB parameter file, without validating it. Return its tables and origin."""
    if is_parameter_file(path):
        return translate(path)
    text = _read(path)
    try:
        return tomllib.loads(text), Origin(path, text, folder=path.absolute().parent)
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).rstrip(")").partition(" (at ")
        remedy = "Texts need straight quotes, numbers a decimal point, and Windows paths / or single quotes."
        raise InputError(f"this is not valid TOML: {cause}", remedy, path, place) from None


def overridden(tables: dict[str, Any], overrides: Iterable[str] | Mapping[str, Any], origin: Origin) -> Job:
    """Apply the `overrides` to the `tables` in place, and return the validated job."""
    settings = (
        overrides.items() if isinstance(overrides, Mapping) else map(_parse_setting, as_texts(overrides))
    )
    keys = tuple(_override(tables, name, _plain(value)) for name, value in settings)
    return validate(tables, replace(origin, overridden=keys))


def _read(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"the job file cannot be read: {error.strerror}", "Check the path.", path) from None
    if len(raw) > _MOST_BYTES:
        raise InputError("this file is too large to be a job", "Give the job's TOML file.", path)
    return decode(raw, path)[0]


def _parse_setting(setting: str) -> tuple[str, Any]:
    """Split KEY=VALUE into the key and its value, which is read as TOML or else kept as text."""
    name, equals, text = setting.partition("=")
    if not equals:
        raise InputError(
            "there is no value", "Write KEY=VALUE, as in simulation.seed=7.", place=override(setting)
        )
    try:
        return name, tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return name, text.strip()  # A shell strips the quotes from a word such as "lhs".


def _plain(value: Any) -> Any:
    """Return a copy of a value in TOML's types, since a script is apt to give tuples and numpy values."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _override(tables: dict[str, Any], name: str, value: Any) -> Key:
    """Set a dotted key in the `tables`. A number in it picks an entry of a list, counted from 1.

    Return the key as far as its first part that the tables lacked, or else all of it. Errors at or below that
    key are then blamed on the override, and not on the file.
    """
    place = override(name)
    try:
        nest: Any = tomllib.loads(re.sub(r"\[(\d+)\]", r".\1", name) + " = 0")
    except tomllib.TOMLDecodeError:
        nest = None
    if not nest:
        raise InputError("this is not a dotted key", "Write it as in simulation.seed.", place=place)
    key: list[Any] = []
    new: Key = ()
    holder: Any = tables
    while isinstance(nest, dict):
        part, nest = next(iter(nest.items()))
        if isinstance(holder, list) and part.isdecimal() and 1 <= int(part) <= len(holder):
            part = int(part) - 1
        elif not isinstance(holder, dict):
            remedy = "Set the whole value. The entries of a list are counted from 1."
            raise InputError(f"{holder!r:.80} has no entry {part!r}", remedy, place=place)
        key.append(part)
        if not new and isinstance(holder, dict) and part not in holder:
            new = tuple(key)
        if not isinstance(nest, dict):
            holder[part] = value
        else:
            holder = holder.setdefault(part, {}) if isinstance(holder, dict) else holder[part]
    return new or tuple(key)
