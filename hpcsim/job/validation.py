"""Validating a job's tables, and turning the validator's findings into one message."""

from difflib import get_close_matches
from typing import Any, get_args

from pydantic import ValidationError

from hpcsim.errors import InputError, suggest
from hpcsim.job.origin import Key, Origin
from hpcsim.job.rules import check_rules
from hpcsim.job.schema import GradeVariogram, Job, Section, StructureSection, Variable

_TAGS = ("<file>", "<given>", "<word>", "<table>")  # Pydantic's names for the forms of one key.
_WORDING = {
    "dict_type": "should be a table of keys",
    "model_type": "should be a table of keys",
    "list_type": "should be a list in square brackets",
    "string_type": "should be a text in quotes",
    "float_type": "should be a number, without quotes",
    "int_type": "should be a whole number, without quotes",
    "bool_type": "should be true or false",
    "too_short": "should have {min_length} or more entries",
    "too_long": "should have at most {max_length} entries",
    "greater_than": "should be above {gt:,.10g}",
    "less_than": "should be below {lt:,.10g}",
    "greater_than_equal": "should be at least {ge:,.10g}",
    "less_than_equal": "should be at most {le:,.10g}",
}


def validate(tables: dict[str, Any], origin: Origin) -> Job:
    """Return the job of these tables, or refuse a key or a combination of keys."""
    try:
        job = Job.model_validate(tables, context={"folder": origin.folder})
    except ValidationError as error:
        raise explain(error, origin) from None
    job._origin = origin
    check_rules(job)
    return job


def explain(error: ValidationError, origin: Origin, table: Key = ()) -> InputError:
    """Return pydantic's most telling finding as an `InputError` that names the key and a remedy."""
    # A misspelt key also shows as a missing one, and the misspelling is the better clue.
    finding = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    key = (*table, *(part for part in finding["loc"] if part not in _TAGS))
    kind, given = finding["type"], finding["input"]
    if kind == "extra_forbidden":
        cause, remedy = f"unknown key {key[-1]!r}", _nearest_key(key)
    elif hasattr(given, "iloc") and kind != "missing":
        cause, remedy = "a job cannot hold a DataFrame", "Give it as the argument `samples`, or name a file."
    elif kind == "missing":
        cause, remedy = "this is required but not given", f"Add {key[-1]!r} to the job."
    else:
        wording = _WORDING.get(kind, "").format(**finding.get("ctx", {}))
        wording = wording or finding["msg"].removeprefix("Value error, ").removeprefix("Input ")
        cause, remedy = f"{given!r:.80} is not allowed here", f"It {wording}."
    return InputError(cause, remedy, origin.path, origin.place(key))


def section_in(annotation: Any) -> type[Section] | None:
    """Return the `Section` class within a key's type, such as that of `list[Wireframe] | None`."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _homes(name: str) -> list[str]:
    """Return the tables that have a key of this name."""
    tables = {f"[{title}]": section_in(field.annotation) for title, field in Job.model_fields.items()}
    del tables["[variables]"]
    tables["[variables.NAME]"], tables["[variables.NAME.variogram]"] = Variable, GradeVariogram
    tables["one of the variogram's structures"] = StructureSection
    return [title for title, section in tables.items() if section and name in section.model_fields]


def _nearest_key(key: Key) -> str:
    """Return the remedy for an unknown key: the table that it belongs in, or the nearest known key."""
    section: type[Section] = Job
    is_name = False
    for part in key[:-1]:
        if is_name or isinstance(part, int):
            is_name = False
        else:
            annotation = section.model_fields[part].annotation
            section = section_in(annotation) or section
            is_name = getattr(annotation, "__origin__", None) is dict
    name = str(key[-1])
    if (homes := _homes(name)) and not get_close_matches(name, section.model_fields, cutoff=0.8):
        return f"It belongs in {' or '.join(homes)}."
    return suggest(name, section.model_fields, "keys here")
