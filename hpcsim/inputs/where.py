"""The rows of a table that a condition chooses, such as `samples.where`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hpcsim.errors import InputError, counted, suggest
from hpcsim.formulas import Formula
from hpcsim.io.tables import Table, label_key
from hpcsim.io.usual_names import axis_of
from hpcsim.journal import Journal, some_lines

if TYPE_CHECKING:  # `composite` has no job, and starts sooner without it.
    from hpcsim.job.schema import Samples


def chosen_rows(
    section: "Samples", table: Table, axes: Sequence[str], journal: Journal, is_held_back: bool = False
) -> np.ndarray:
    """Return which rows of the samples' table meet `samples.where`, or all if there is no condition.

    Held-back samples are often just those that it leaves out. So all of them count if none meets it, or if
    their table lacks one of its columns.
    """
    every, name = np.ones(len(table), bool), table.path.name
    if not section.where:
        return every
    condition = Condition(section.where, "samples.where", table, section.missing, axes)
    if is_held_back and (lacking := [each for each in condition.formula.names if not table.has(each)]):
        journal.warn(
            f"{name} has no column {lacking[0]!r} for samples.where, so all its rows are used.",
            subject=name,
            answer="samples.where",
            affects=(),
            remedy="Add that column if only some rows should count.",
        )
        return every
    if is_held_back and not condition.is_met.any():
        journal.warn(
            f"{name}: no row meets samples.where, so all are used.",
            subject=name,
            answer="samples.where",
            affects=(),
            remedy="Remove the rows that should not count.",
        )
        return every
    return condition.choose(journal)


class Condition:
    """A condition on the rows of a table. Messages call it by its `title`, which is a key or an option.

    In the columns of `coordinates`, a number such as -99 is a place, and not a mark for no value.
    """

    def __init__(
        self,
        text: str,
        title: str,
        table: Table,
        missing: Sequence[float | str],
        coordinates: Sequence[str] = (),
    ):
        self.text, self.title, self.table = text, title, table
        self.columns = _Columns(table, missing, coordinates)
        try:
            self.formula = Formula(text, is_condition=True)
        except InputError as error:
            raise InputError(error.cause, error.remedy, place=title) from None

    @cached_property
    def is_met(self) -> np.ndarray:
        """A boolean for each row of the table that says whether it meets the condition."""
        try:
            return self.formula.evaluate(self.columns)
        except InputError as error:
            remedy = f"{error.remedy} Or change {self.title}, in which a text needs quotes."
            place = ", ".join(filter(None, [error.place, f"for {self.title}"]))
            raise InputError(error.cause, remedy, self.table.path, place) from None

    def choose(self, journal: Journal) -> np.ndarray:
        """Return which rows meet the condition, and tell the user of them. It is refused if none does."""
        chosen, columns, table, title = self.is_met, self.columns, self.table, self.title
        if not chosen.any():
            remedy = " ".join([*columns.doubts, f"Check {title} against the table."])
            raise InputError(f"no row meets the condition {self.text}", remedy, table.path)
        name = table.path.name
        journal.note(f"{name}: {title} keeps {chosen.sum():,} of {counted(len(table), 'row')}")
        for doubt in columns.doubts:
            journal.warn(f"{name}, {title}: {doubt}", affects=(), remedy=f"Check the spelling in {title}.")
        for column, is_blank in columns.blanks.items():
            if is_blank.any() and column not in columns.tested:
                journal.warn(
                    f"{name}: {column} is missing in {counted(int(is_blank.sum()), 'row')} "
                    f"({some_lines(table.lines[is_blank], table.path)}), of which {title} keeps "
                    f"{np.count_nonzero(is_blank & chosen):,}.",
                    subject=name,
                    affects=("grade", "metal"),
                    effect=is_blank.mean(),
                    remedy=f"Fill them in, or say in {title} what becomes of them, as with {column} == ''.",
                    topic="A condition reads cells that are empty",
                )
        return chosen


@dataclass
class _Columns:
    """A table's columns as a formula reads them, with a record of blanks and of texts that no row has."""

    table: Table
    missing: Sequence[float | str]
    coordinates: Sequence[str]
    blanks: dict[str, np.ndarray] = field(default_factory=dict)  # bool [row], for each column that was read.
    tested: set[str] = field(default_factory=set)  # The columns that the condition tests for blanks.
    doubts: list[str] = field(default_factory=list)

    def numbers(self, name: str) -> np.ndarray:
        is_coordinate = self.table.find(name) in self.coordinates or axis_of(name) == 2
        values = self.table.numbers(
            name, kind="coordinate" if is_coordinate else "signed", missing=self.missing
        )
        self.blanks[name] = np.isnan(values)
        return values

    def texts(self, name: str) -> np.ndarray:
        labels = self.table.labels(name, missing=self.missing)
        self.blanks[name] = labels == ""
        return labels

    def is_among(self, name: str, texts: Sequence[str]) -> np.ndarray:
        """Return which rows have one of the `texts` in a column. They match as the names of domains do."""
        if "" in texts:
            self.tested.add(name)
            with suppress(InputError):  # A column of numbers has marks of its own, such as -999.
                if not any(texts):
                    return np.isnan(self.numbers(name))
        spellings, which = np.unique(self.texts(name).astype(str), return_inverse=True)
        keys = [_key(each) for each in spellings.tolist()]
        known = set(keys)
        if absent := [text for text in texts if text and _key(text) not in known]:
            advice = suggest(absent[0], filter(None, spellings.tolist()), "values")
            rest = f", or {len(absent) - 6:,} more" if len(absent) > 6 else ""
            more = f" Nor has any {', '.join(map(repr, absent[1:6]))}{rest}." if len(absent) > 1 else ""
            self.doubts.append(f"No row has {absent[0]!r} as its {name}. {advice}{more}")
        return np.isin(keys, [_key(text) for text in texts])[which]


def _key(text: str) -> str:
    """Return the key that a text is matched by. A date that is stored as its midnight equals the date."""
    return label_key(re.sub(r"^(\d{4}-\d\d-\d\d)[ T]00:00:00(?:\.0+)?$", r"\1", text))
