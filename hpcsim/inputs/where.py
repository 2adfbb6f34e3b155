"""The rows of a table that `samples.where` chooses."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.formulas import Formula
from hpcsim.io.tables import Table, label_key
from hpcsim.job.schema import Samples
from hpcsim.journal import Journal, some_lines


def chosen_rows(section: Samples, table: Table, journal: Journal, is_held_back: bool = False) -> np.ndarray:
    """bool [row]. Held-back samples are often just those that it leaves out, and then all count."""
    every, name = np.ones(len(table), bool), table.path.name
    if not section.where:
        return every
    formula, columns = Formula(section.where, is_condition=True), _Columns(table, section.missing)
    if is_held_back and (lacking := [each for each in formula.names if not table.has(each)]):
        journal.warn(f"{name} has no column {lacking[0]!r} for samples.where, so all its rows are used.")
        return every
    try:
        chosen = formula.evaluate(columns)
    except InputError as error:
        remedy = f"{error.remedy} Or change samples.where, in which a text needs quotes."
        place = ", ".join(filter(None, [error.place, "for samples.where"]))
        raise InputError(error.cause, remedy, table.path, place) from None
    if not chosen.any():
        if is_held_back:
            journal.warn(f"{name}: no row meets samples.where, so all are used.")
            return every
        remedy = " ".join([*columns.doubts, "Check samples.where against the table."])
        raise InputError(f"no row meets the condition {section.where}", remedy, table.path)
    journal.note(f"{name}: samples.where keeps {chosen.sum():,} of {counted(len(table), 'row')}")
    for doubt in columns.doubts:
        journal.warn(f"{name}, samples.where: {doubt}")
    for column, is_blank in columns.blanks.items():
        if is_blank.any() and column not in columns.tested:
            journal.warn(
                f"{name}: {column} is missing in {counted(int(is_blank.sum()), 'row')} "
                f"({some_lines(table.lines[is_blank])}), of which samples.where keeps "
                f"{np.count_nonzero(is_blank & chosen):,}."
            )
    return chosen


@dataclass
class _Columns:
    table: Table
    missing: Sequence[float | str]
    blanks: dict[str, np.ndarray] = field(default_factory=dict)  # Per column that was read, bool [row].
    tested: set[str] = field(default_factory=set)  # Those whose blanks the condition provides for.
    doubts: list[str] = field(default_factory=list)

    def numbers(self, name: str) -> np.ndarray:
        values = self.table.numbers(name, kind="signed", missing=self.missing)
        self.blanks[name] = np.isnan(values)
        return values

    def texts(self, name: str) -> np.ndarray:
        labels = self.table.labels(name, missing=self.missing)
        self.blanks[name] = labels == ""
        return labels

    def is_among(self, name: str, texts: Sequence[str]) -> np.ndarray:
        """Texts match as the names of domains do."""
        if "" in texts:
            self.tested.add(name)
            with suppress(InputError):  # A column of numbers has marks of its own, such as -999.
                if not any(texts):
                    return np.isnan(self.numbers(name))
        spellings, which = np.unique(self.texts(name).astype(str), return_inverse=True)
        keys = [label_key(each) for each in spellings.tolist()]
        for text in texts:
            if text and label_key(text) not in keys:
                advice = suggest(text, filter(None, spellings.tolist()), "values")
                self.doubts.append(f"No row has {text!r} as its {name}. {advice}")
        return np.isin(keys, [label_key(text) for text in texts])[which]
