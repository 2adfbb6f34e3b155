"""Which rows win where a hole was assayed twice."""

import numpy as np

from hpcsim.errors import InputError, suggest
from hpcsim.io.tables import label_key
from hpcsim.tools.columns import given_column
from hpcsim.tools.drillholes.sheets import Sheet


def ranks(rule: str, sheet: Sheet, lengths: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Each row's rank, of which the lowest wins, and the column that tells it."""
    table, order = sheet.table, np.arange(len(lengths))
    lengths = lengths.round(6)
    plain = {"higher": 0 * order, "first": order, "last": -order, "shorter": lengths, "longer": -lengths}
    if rule in plain:
        return plain[rule], None
    if rule.startswith(("max:", "min:")):
        column = given_column(table, rule[4:].strip())
        labels = table.labels(column, missing=sheet.missing).astype(str)
        if np.char.count(labels, "-").max() >= 2:
            values = _dates(labels, sheet, column)
        else:
            values = table.numbers(column, kind="signed", missing=sheet.missing)
        return np.nan_to_num(-values if rule.startswith("max") else values, nan=np.inf), column
    name, _, listed = rule.partition("=")
    if not (name.strip() and listed.strip()):
        remedy = f"Give {', '.join(plain)}, COLUMN=BEST,NEXT, max:COLUMN or min:COLUMN."
        raise InputError(f"{rule!r} is not a rule", remedy, place="--prefer")
    column = given_column(table, name.strip())
    labels, which = np.unique(table.labels(column, missing=sheet.missing), return_inverse=True)
    keys, wanted = [*map(label_key, labels)], listed.split(",")
    found = np.full(len(keys), len(wanted))
    for rank, value in reversed([*enumerate(wanted)]):
        if label_key(value) not in keys:
            cause = f"no row has {value.strip()!r}, which --prefer names"
            raise InputError(cause, suggest(value, labels, "values"), table.path, f"column {column!r}")
        found[keys.index(label_key(value))] = rank
    return found[which], column


def _dates(labels: np.ndarray, sheet: Sheet, column: str) -> np.ndarray:
    from pandas import Timestamp, to_datetime

    dates = to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    if len(bad := np.flatnonzero(dates.isna() & (labels != ""))):
        place = f"line {sheet.table.lines[bad[0]]}, column {column!r}"
        cause = f"{str(labels[bad[0]])!r} is not a date"
        raise InputError(cause, "Write it as in 2021-03-31.", sheet.table.path, place)
    return np.array((dates - Timestamp(0, tz="UTC")).total_seconds())
