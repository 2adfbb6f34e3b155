"""The notes and warnings that the reading of a file leaves, and how they reach the user."""

from typing import Protocol

import numpy as np

from hpcsim.journal import Journal, Note


class Remarked(Protocol):
    """A table or a block model, with what its reader has to tell the user."""

    @property
    def notes(self) -> list[str]: ...

    @property
    def warnings(self) -> list[Note]: ...


def log_reading(journal: Journal, name: str, read: Remarked) -> None:
    """Add the notes and warnings of a table or block model to the journal, headed by its file's `name`."""
    journal.notes(name, read.notes)
    for warning in read.warnings:
        journal.add(warning.about(name))


def share_of_sum(values: np.ndarray, rows: np.ndarray) -> float:
    """Return the share that some `rows` have of the sum of the values' sizes, as of a grade's metal."""
    total = np.nansum(np.abs(values))
    return float(np.nansum(np.abs(values[rows])) / total) if total else 0.0


def shift_without(values: np.ndarray, is_dropped: np.ndarray) -> float:
    """Return by what share the mean of the known values would change if some of them were left out."""
    rest = values[np.isfinite(values) & ~is_dropped]
    if not rest.any():
        return 1.0
    return float(abs(np.nanmean(values) - rest.mean()) / np.abs(rest).mean())
